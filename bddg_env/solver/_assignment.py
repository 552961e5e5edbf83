"""Optimal assignment by whichever method suits the size, and work for the spare pursuers."""

import math
from collections.abc import Callable
from functools import cache

from bddg_env._compiler import inlined, subroutine
from bddg_env._records import NOBODY, Geometry, can_capture
from bddg_env._support import Array
from bddg_env.goals import height_after
from bddg_env.solver._delays import explain_if_overdue
from bddg_env.solver._engagement import best_run, is_breach, single_run
from bddg_env.solver._subsets import assign_each, is_small, new_tables

TOLERANCE = 1e-4  # the share of V that may stay in doubt, where a proof would take long
_CELLS_AT_ONCE = 2**21  # Ctrl-C has to wait for a kernel


def assign_optimally(
    all_players: Array,
    indices: Array,
    n_pursuers: int,
    geometry: Geometry,
    *,
    pairs: bool = True,
    time_limit: float = math.inf,
    tolerance: float = TOLERANCE,
) -> dict[int, float]:
    """Set the targets of the games at `indices`; return the gain in doubt, where there is any.

    With `pairs=False` the caller has no use for pairs, and a large game skips their search.
    """
    if is_small(n_pursuers, n_evaders := all_players.shape[1] - n_pursuers):
        tables = new_tables(n_pursuers, n_evaders)
        at_once = _CELLS_AT_ONCE // tables.gains.size
        for first in range(0, len(indices), at_once):
            assign_each(all_players, indices[first : first + at_once], geometry, tables)
        return {}
    gaps, assign_large = {}, _large_solver()
    for g in indices:
        explain_if_overdue()
        if gap := assign_large(all_players[g], n_pursuers, geometry, pairs, time_limit, tolerance):
            gaps[g] = gap
    return gaps


@cache  # nothing can be imported once Python is shutting down
def _large_solver() -> Callable[..., float]:
    from bddg_env.solver._programs import assign_large  # HiGHS is slow to import

    return assign_large


@inlined
def count_targeting(players: Array, n_pursuers: int, target: int) -> int:
    count = 0
    for i in range(n_pursuers):
        count += players[i].target == target
    return count


@subroutine
def employ_spares(players: Array, n_pursuers: int, geometry: Geometry, everyone: bool) -> None:
    """Send spare pursuers after the evaders that cannot be stopped, in case those err.

    With `everyone`, the rest back up the crew they are best placed for. After an optimal
    assignment neither changes the value, or that assignment would not have been optimal.
    """
    for i in range(n_pursuers):
        spare = players[i]
        if spare.target != NOBODY:
            continue
        choice, best = NOBODY, (False, -n_pursuers, -math.inf)
        for target in range(len(players) - n_pursuers):
            evader = players[n_pursuers + target]
            if not can_capture(spare, evader):
                continue
            run = best_run(players, n_pursuers, target, geometry)[0]
            lost = is_breach(evader, height_after(geometry.goal, evader, run))
            if lost or everyone:
                chasers = count_targeting(players, n_pursuers, target) if lost else 0
                height = height_after(
                    geometry.goal, evader, single_run(players, i, evader, geometry)
                )
                if (lost, -chasers, height) > best:
                    choice, best = target, (lost, -chasers, height)
        spare.target = choice
