"""The value of the game and the play that reaches it."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._records import Geometry, assign
from bddg_env._support import Array, non_negative, positive, target_list
from bddg_env.scenarios._causes import fast_evaders, small_field, warn
from bddg_env.scenarios._scenario import Scenario, players_of
from bddg_env.scenarios._variants import check_bluff
from bddg_env.scenarios._zone import goal_of
from bddg_env.solver._assignment import TOLERANCE, assign_optimally
from bddg_env.solver._crews import capture_bonus
from bddg_env.solver._delays import explaining_delay
from bddg_env.solver._engagement import describe
from bddg_env.solver._mixed import all_assignments, equilibria, payoff_matrices
from bddg_env.solver._solution import MixedSolution, SolutionBatch


def solve(
    scenario: Scenario,
    capture_radius: float = 0.0,
    assignment: Sequence[int] | Array | None = None,
    *,
    time_limit: float | None = None,
    tolerance: float = TOLERANCE,
    carrier: str | None = None,
) -> Any:
    """Solve a scenario: fewest breaches first, then the largest payoff.

    It returns a `Solution`, which is exact if `optimal`; or with a carrier, a `MixedSolution`.

    A pursuer is never assigned to an evader that is at least as fast. Where there are such pairs,
    V is the value of the game under that restriction. This warns if such an evader gets through,
    and if the whole field is smaller than the capture radius.

    Args:
        scenario: The start.
        capture_radius: 0 is the paper's point capture; environments default to 0.2.
        assignment: Price this assignment (an evader or -1 per pursuer) instead of the best one.
        time_limit: Seconds for the assignment of a large game. If they run out, this warns and
            returns the best assignment found, with `optimal=False` and bounds on the optimum.
        tolerance: Where the proof for a large game would take long, the search may end once the
            breaches are proved fewest and `value_bound` is within this share of the value. It
            then returns `optimal=False`. With 0 it always goes on to a proof.
        carrier: With "hidden", only one evader counts, and the evaders secretly pick which.
    """
    if carrier is not None:
        if assignment is not None:
            raise ValueError(
                "With a hidden carrier, the solution's payoffs price every assignment."
            )
        return _solve_mixed(scenario, non_negative("capture_radius", capture_radius), carrier)
    return solve_batch(
        [scenario], capture_radius, assignment, time_limit=time_limit, tolerance=tolerance
    )[0]


def solve_batch(
    scenarios: Iterable[Scenario],
    capture_radius: float = 0.0,
    assignment: Sequence[int] | Array | None = None,
    *,
    time_limit: float | None = None,
    tolerance: float = TOLERANCE,
) -> SolutionBatch:
    """`solve` for many scenarios with the same team sizes. The time limit is per scenario."""
    radius = non_negative("capture_radius", capture_radius)
    seconds = math.inf if time_limit is None else positive("time_limit", time_limit)
    if (tolerance := non_negative("tolerance", tolerance)) >= 1:
        raise ValueError(f"tolerance is a share of the value, so must be below 1, not {tolerance}.")
    all_players, n, m = stack_players(scenarios := list(scenarios))
    if any(scenario.zone != scenarios[0].zone for scenario in scenarios):
        limits: Any = {"time_limit": time_limit, "tolerance": tolerance}
        parts = [vars(solve_batch([each], radius, assignment, **limits)) for each in scenarios]
        return SolutionBatch(*(np.concatenate([part[key] for part in parts]) for key in parts[0]))
    geometry = geometry_for(scenarios[0], radius)
    indices, gaps = np.arange(len(all_players)), {}
    targets = None if assignment is None else target_list(assignment, n, m)
    if targets is None:
        with explaining_delay(n, m, "solve"):
            gaps = assign_optimally(
                all_players, indices, n, geometry, time_limit=seconds, tolerance=tolerance
            )
    else:
        impose(all_players, indices, np.array(targets))
    solutions = _describe(all_players, n, geometry)
    warn(small_field(all_players, n, radius, scenarios[0].zone))
    warn(fast_evaders(all_players, n, targets, solutions.breached))
    for g, gap in gaps.items():
        _loosen_bounds(solutions, g, gap, capture_bonus(all_players[g], n, geometry.goal))
    if any(gap > tolerance * solutions.value[g] * (1 + 1e-9) for g, gap in gaps.items()):
        warnings.warn(
            f"The time limit of {seconds:g} s ended the search, so the assignment may not be "
            "optimal. See value_bound and breach_bound, or raise time_limit.",
            RuntimeWarning,
            stacklevel=2,
        )
    return solutions


def _solve_mixed(scenario: Scenario, radius: float, carrier: str) -> MixedSolution:
    all_players, n, m = stack_players([scenario])
    check_bluff(carrier, n, m, scenario.evader_weights)
    warn(small_field(all_players, n, radius, scenario.zone))
    warn(fast_evaders(all_players, n, None))
    job = all_players, n, geometry_for(scenario, radius), 0.0
    value, *probabilities = (array[0] for array in equilibria(*job))
    return MixedSolution(
        float(value), all_assignments(n, m), payoff_matrices(*job)[0], *probabilities
    )


def geometry_for(scenario: Scenario, radius: float) -> Geometry:
    return Geometry(radius, goal_of(scenario.zone), None)


def stack_players(scenarios: Iterable[Scenario]) -> tuple[Array, int, int]:
    """The players of many scenarios, one row each, and the team sizes that they share."""
    scenarios = list(scenarios)
    for scenario in scenarios:
        if not isinstance(scenario, Scenario):
            raise TypeError(
                f"Expected a Scenario, not {scenario!r:.100}. Read a file with load_scenario()."
            )
    sizes = {(scenario.n_pursuers, scenario.n_evaders) for scenario in scenarios}
    if len(sizes) != 1:
        raise ValueError(
            f"Give one or more scenarios, all with the same team sizes; found {sorted(sizes)}."
        )
    n, m = sizes.pop()
    return players_of(scenarios), n, m


@kernel
def impose(all_players: Array, indices: Array, targets: Array) -> None:
    """Put one given assignment in force in the games at `indices`."""
    for g in indices:
        for i in range(len(targets)):
            assign(all_players[g], len(targets), i, targets[i])


def _describe(all_players: Array, n_pursuers: int, geometry: Geometry) -> SolutionBatch:
    weights = all_players["weight"][:, n_pursuers:]
    outcomes = np.full((*weights.shape, 4), np.nan)
    headings, gradient = np.zeros((2, *all_players.shape, 2))
    describe(all_players, n_pursuers, geometry, outcomes, headings, gradient)
    value = np.nansum(weights * outcomes[..., 3], axis=1)
    breached = np.isnan(outcomes[..., 3]) & (weights > 0)
    return SolutionBatch(
        value=value,
        breaches=breached.sum(axis=1),
        assignment=all_players["target"][:, :n_pursuers].astype(np.int64),
        breached=breached,
        aimpoints=outcomes[..., :2],
        capture_times=outcomes[..., 2],
        headings=headings,
        gradient=gradient,
        optimal=np.ones(len(all_players), bool),
        breach_bound=breached.sum(axis=1),
        value_bound=value.copy(),
    )


def _loosen_bounds(solutions: SolutionBatch, g: int, gap: float, bonus: float) -> None:
    value = solutions.value[g]
    solutions.optimal[g] = False
    solutions.breach_bound[g] = max(solutions.breaches[g] - (value + gap) // bonus, 0)
    solutions.value_bound[g] = min(value + gap, bonus / 2)
