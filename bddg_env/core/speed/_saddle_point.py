"""The saddle point's actions straight from the games, as `Views` finds them from observations.

The agents still see float32 features, so the actions are the same. But with a settled assignment
each looks at its own engagement alone, and where pursuers choose a game is solved once for all.
"""

import numpy as np

from bddg_env import features
from bddg_env._compiler import call_directly, inlined, kernel
from bddg_env._records import FIXED, NOBODY, PLAYER, VECTOR, Rules, can_capture
from bddg_env._support import Array
from bddg_env.core._views import LEAST_GAIN, read_heading, recover, switch_if_it_gains
from bddg_env.rules._observations import observe
from bddg_env.solver._assignment import employ_spares
from bddg_env.solver._crews import capture_bonus, gain_at
from bddg_env.solver._engagement import best_run, heading_for, own_evader
from bddg_env.solver._geometry import Run, depth, reach, threat_to
from bddg_env.solver._subsets import Tables, add_evader, assign_by_subsets, is_small, new_tables


class SaddlePoint:
    """Acts for the agents from `first` on, in one game at a time, so threads must not share it."""

    def __init__(self, rules: Rules, n_players: int, first: int) -> None:
        self._rules, self._first = rules, first
        self._players = np.zeros((2, n_players), PLAYER)
        self._row = np.empty((1, features.size(n_players)), np.float32)
        sizes = rules.n_pursuers, n_players - rules.n_pursuers
        self.covers_choices = rules.assignment == FIXED or is_small(*sizes)
        chooses = rules.assignment != FIXED and self.covers_choices
        self._room = (np.empty((sizes[1], 3)), new_tables(*sizes)) if chooses else ()

    def write(self, teams: Array, games: Array, out: Array) -> None:
        """Fill contiguous (games, agents, width) with vector actions.

        Games whose pursuers are choosing are left out, unless this `covers_choices`.
        """
        arguments = teams, games, self._rules, self._first, out, self._players, self._row
        call_directly(_act_as_assigned, out.dtype, *arguments)
        if self._room:
            call_directly(_act_and_choose, out.dtype, *arguments, *self._room)


@kernel
def _act_as_assigned(
    teams: Array,
    games: Array,
    rules: Rules,
    first: int,
    out: Array,
    room: Array,
    row: Array,
) -> None:
    for g in range(len(games)):
        if games[g].choosing:
            continue
        for k in range(out.shape[1]):
            heading = 0.0, 0.0
            if own_evader(teams[g], rules.n_pursuers, first + k) != NOBODY:
                crew, observer = _gather_engagement(teams[g], rules.n_pursuers, first + k, room[0])
                alone = Rules(crew, *rules[1:])
                observe(room[0, : crew + 1], False, alone, observer, row)
                heading = read_heading(row[0], alone, room[1, : crew + 1])
            _put(out[g, k], heading, teams[g, first + k].target, rules)


@inlined
def _gather_engagement(players: Array, n_pursuers: int, agent: int, out: Array) -> tuple[int, int]:
    """Make a game of the agent's engagement. Returns its crew's size and the agent's index."""
    target, crew, place = own_evader(players, n_pursuers, agent), 0, NOBODY
    for i in range(n_pursuers):
        if players[i].target == target:
            out[crew] = players[i]
            out[crew].target = 0
            crew, place = crew + 1, crew if i == agent else place
    out[crew] = players[n_pursuers + target]
    return crew, crew if place == NOBODY else place


@kernel
def _act_and_choose(
    teams: Array,
    games: Array,
    rules: Rules,
    first: int,
    out: Array,
    room: Array,
    row: Array,
    runs: Array,
    tables: Tables,
) -> None:
    n, seen, optimal = rules.n_pursuers, room[0], room[1]
    for g in range(len(games)):
        if not games[g].choosing:
            continue
        observe(teams[g], True, rules, 0, row)
        recover(row[0], rules, seen)
        _find_runs(seen, rules, runs)
        if _may_gain(seen, rules, runs, tables):
            for i in range(len(seen)):
                optimal[i] = seen[i]
            assign_by_subsets(optimal, rules.radius, tables)
            if _differ(seen[:n], optimal):
                switch_if_it_gains(seen, optimal, rules)
                _find_runs(seen, rules, runs)
        if _has_spare(seen[:n]):
            employ_spares(seen, n, rules.radius, True)
            _find_runs(seen, rules, runs)
        for k in range(out.shape[1]):
            heading, target = (0.0, 0.0), own_evader(seen, n, first + k)
            if target != NOBODY:
                heading = heading_for(seen, n, first + k, _run(runs, target))
            _put(out[g, k], heading, seen[first + k].target, rules)


@kernel
def _find_runs(players: Array, rules: Rules, runs: Array) -> None:
    for j in range(len(runs)):
        if players[rules.n_pursuers + j].active:
            runs[j, 0], runs[j, 1], runs[j, 2] = best_run(
                players, rules.n_pursuers, j, rules.radius
            )[0]


@inlined
def _run(runs: Array, target: int) -> Run:
    return Run(runs[target, 0], runs[target, 1], runs[target, 2])


@inlined
def _may_gain(players: Array, rules: Rules, runs: Array, tables: Tables) -> bool:
    """No crew beats its first interception of an evader's present run, as in `switching_bounds`."""
    n, in_force, crews = rules.n_pursuers, 0.0, tables.crews
    bonus = capture_bonus(players, n)
    for j in range(len(runs)):
        evader, run, count = players[n + j], _run(runs, j), 0
        if evader.active:
            in_force += max(gain_at(evader.weight, evader.y - depth(run), bonus), 0.0)
        for i in range(n):
            if can_capture(players[i], evader):
                length = reach(threat_to(evader, players[i]), rules.radius, run.ux, run.uy)
                crews[count].gain = gain_at(evader.weight, evader.y + run.uy * length, bonus)
                crews[count].first, crews[count].second, count = i, NOBODY, count + 1
        add_evader(j, crews[:count], tables.gains, tables.taken)
    enough = in_force + LEAST_GAIN / 2 * rules.length_unit * rules.weight_unit
    may_gain = False
    for gain in tables.gains[-1]:
        may_gain |= gain > enough
    return may_gain


@inlined
def _differ(pursuers: Array, others: Array) -> bool:
    differ = False
    for i in range(len(pursuers)):
        differ |= pursuers[i].target != others[i].target
    return differ


@inlined
def _has_spare(pursuers: Array) -> bool:
    has_spare = False
    for pursuer in pursuers:
        has_spare |= pursuer.active and pursuer.target == NOBODY
    return has_spare


@inlined
def _put(action: Array, heading: tuple[float, float], target: int, rules: Rules) -> None:
    for axis in range(2):  # other kinds of action are rounded once they are encoded
        action[axis] = np.float32(heading[axis]) if rules.action_type == VECTOR else heading[axis]
    for j in range(len(action) - 2):
        action[2 + j] = j == target
