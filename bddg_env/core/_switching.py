"""How optimal pursuers choose their targets, wherever they may.

They keep the targets in force unless the optimal assignment gains, and then employ their spares.
"""

import numpy as np

from bddg_env._compiler import entry_point, inlined, kernel
from bddg_env._geometry import StraightRun, reach, threat_to
from bddg_env._records import NOBODY, PLAYER, Rules, can_capture, geometry_of
from bddg_env._support import Array
from bddg_env.core._scratch import scratch_from
from bddg_env.goals import height_after
from bddg_env.solver._assignment import assign_optimally, employ_spares
from bddg_env.solver._crews import capture_bonus, gain_at
from bddg_env.solver._engagement import appraise, best_run
from bddg_env.solver._subsets import Tables, add_evader, assign_by_subsets, is_small, new_tables

# Less than this, in the observation's units, may be rounding error and is no reason to switch.
LEAST_GAIN = 1e-6
_CELLS_AT_ONCE = 2**21  # Ctrl-C has to wait for a kernel


class Chooser:
    """Chooses targets, one game at a time. Threads must not share its scratch arrays."""

    def __init__(self, rules: Rules, n_players: int) -> None:
        self._rules, self._sizes = rules, (rules.n_pursuers, n_players - rules.n_pursuers)
        self._solved = np.zeros(n_players, PLAYER)  # the last game, which teammates see alike

    def choose(self, all_players: Array, indices: Array, runs: Array) -> None:
        """Set these games' targets, and (games, evaders, 3) `runs` to the best against them."""
        rules = self._rules
        if is_small(*self._sizes):
            done, tables = 0, scratch_from(new_tables, *self._sizes)
            while done < len(indices):
                job = all_players, indices, done, runs, rules, self._solved, tables
                done = entry_point(_choose_in_small_games, type(rules.goal), job)(*job)
            return
        for g in indices:
            if not _are_alike(all_players[g], self._solved):
                game = all_players[[g]]
                geometry = geometry_of(rules)
                assign_optimally(game, np.zeros(1, np.int64), rules.n_pursuers, geometry)
                self._solved = game[0]
            _find_runs(all_players[g], rules, runs[g])
            _settle(all_players[g], self._solved, rules, runs[g])


@kernel
def _choose_in_small_games(
    all_players: Array,
    indices: Array,
    done: int,
    runs: Array,
    rules: Rules,
    solved: Array,
    tables: Tables,
) -> int:
    """Go on with the next of the games, and return how many are done."""
    stop = min(done + _CELLS_AT_ONCE // tables.gains.size, len(indices))
    while done < stop:
        g, end = indices[done], done + 1
        players = all_players[g]
        while end < stop and _are_same(players, all_players[indices[end]]):  # as teammates see it
            end += 1
        _find_runs(players, rules, runs[g])
        may_gain = _may_gain(players, rules, runs[g], tables)
        if may_gain and not _are_alike(players, solved):
            for i in range(len(players)):
                solved[i] = players[i]
            assign_by_subsets(solved, geometry_of(rules), tables)
        _settle(players, solved if may_gain else players, rules, runs[g])
        for other in indices[done + 1 : end]:
            for i in range(rules.n_pursuers):
                all_players[other, i].target = players[i].target
            for j in range(runs.shape[1]):
                runs[other, j, 0], runs[other, j, 1], runs[other, j, 2] = run_of(runs[g], j)
        done = end
    return stop


@kernel
def _settle(players: Array, optimal: Array, rules: Rules, runs: Array) -> None:
    """Switch to the optimal targets if that gains, employ the spares, and keep `runs` true."""
    n, differ, has_spare = rules.n_pursuers, False, False
    for i in range(n):
        differ |= players[i].target != optimal[i].target
    switches = differ and _gain(players, optimal, rules) > _least_gain(rules)
    for i in range(n):
        if switches:
            players[i].target = optimal[i].target
        has_spare |= players[i].active and players[i].target == NOBODY
    if has_spare:
        employ_spares(players, n, geometry_of(rules), True)
    if switches or has_spare:
        _find_runs(players, rules, runs)


@inlined
def _gain(players: Array, optimal: Array, rules: Rules) -> float:
    n, geometry = rules.n_pursuers, geometry_of(rules)
    penalty = capture_bonus(players, n, rules.goal)
    return appraise(optimal, n, geometry, penalty) - appraise(players, n, geometry, penalty)


@inlined
def _least_gain(rules: Rules) -> float:
    return LEAST_GAIN * rules.length_unit * rules.weight_unit


@inlined
def _may_gain(players: Array, rules: Rules, runs: Array, tables: Tables) -> bool:
    """A bound that spares most steps the solver.

    No crew beats its first interception of an evader's present run, as in `switching_bounds`.
    """
    n, in_force, crews = rules.n_pursuers, 0.0, tables.crews
    bonus = capture_bonus(players, n, rules.goal)
    for j in range(len(runs)):
        evader, run, count = players[n + j], run_of(runs, j), 0
        if evader.active:
            in_force += max(
                gain_at(evader.weight, height_after(rules.goal, evader, run), bonus), 0.0
            )
        for i in range(n):
            if can_capture(players[i], evader):
                length = reach(threat_to(evader, players[i], geometry_of(rules)), run.ux, run.uy)
                height = height_after(rules.goal, evader, StraightRun(run.ux, run.uy, length))
                crews[count].gain = gain_at(evader.weight, height, bonus)
                crews[count].first, crews[count].second, count = i, NOBODY, count + 1
        add_evader(j, crews[:count], tables.gains, tables.taken)
    may_gain = False
    for gain in tables.gains[-1]:
        may_gain |= gain > in_force + _least_gain(rules) / 2
    return may_gain


@kernel
def _find_runs(players: Array, rules: Rules, runs: Array) -> None:
    for j in range(len(runs)):
        if players[rules.n_pursuers + j].active:
            run = best_run(players, rules.n_pursuers, j, geometry_of(rules))[0]
            runs[j, 0], runs[j, 1], runs[j, 2] = run


@inlined
def run_of(runs: Array, target: int) -> StraightRun:
    return StraightRun(runs[target, 0], runs[target, 1], runs[target, 2])


@inlined
def _are_same(players: Array, others: Array) -> bool:
    same = _are_alike(players, others)
    for i in range(len(players)):
        same &= players[i].target == others[i].target
    return same


@kernel
def _are_alike(players: Array, others: Array) -> bool:
    """Whether two games differ in nothing but their targets."""
    alike = True
    for i in range(len(players)):
        a, b = players[i], others[i]
        alike &= a.x == b.x and a.y == b.y and a.speed == b.speed
        alike &= a.weight == b.weight and a.active == b.active
    return alike
