"""The saddle point's actions straight from the games, without everyone's whole observations.

The agents still see float32 features, so the actions are those of `Views`. But with a settled
assignment each looks at its own engagement alone, and a choosing team shares one observation.
"""

from typing import Any

import numpy as np

from bddg_env._compiler import entry_point, inlined, kernel
from bddg_env._records import FIXED, NOBODY, PLAYER, VECTOR, VELOCITY, Rules, is_choosing, terms_of
from bddg_env._support import Array
from bddg_env.core._switching import Chooser, run_of
from bddg_env.rules._episodes import step_length
from bddg_env.rules._observations import observe, read_observation
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._engagement import heading_for, optimal_heading, own_evader


class SaddlePoint:
    """Acts for the agents from `first` on. Threads must not share its scratch arrays."""

    def __init__(self, settings: Settings, shape: tuple[int, ...], first: int) -> None:
        """For (games, players) of this shape."""
        rules = settings._rules
        size, n_players = (0, shape[1]) if rules.assignment == FIXED else shape
        self._rules, self._first = rules, first
        self._chooser = Chooser(rules, n_players) if size else None
        self._row = np.zeros((1, settings.observation_size), np.float32)
        self._seen = np.empty((size + 2, n_players), PLAYER)  # and two games for engagements
        self._choosing = np.empty(size, np.int64)
        self._runs = np.empty((size, n_players - rules.n_pursuers, 3))

    def write(self, all_players: Array, games: Array, out: Array) -> None:
        """Fill contiguous (games, agents, width) with vector actions."""
        rules, first, seen = self._rules, self._first, self._seen
        job: Any = all_players, games, rules, first, out, self._row, seen, self._choosing
        variant = out.dtype, rules.goal is None
        count = entry_point(_act_or_see, variant, job)(*job)
        if count and self._chooser:
            choosing = self._choosing if count == len(games) else self._choosing[:count]
            self._chooser.choose(seen, choosing, self._runs)
            job = seen, choosing, self._runs, rules, first, out
            entry_point(_act_as_chosen, variant, job)(*job)


@kernel
def _act_or_see(
    all_players: Array,
    games: Array,
    rules: Rules,
    first: int,
    out: Array,
    row: Array,
    seen: Array,
    choosing: Array,
) -> int:
    """Act where the targets are settled. List the other games as they are seen, and count them."""
    count = 0
    for g in range(len(games)):
        if is_choosing(games[g], rules):
            observe(all_players[g], True, rules, 0, row, False)
            read_observation(row[0], rules, seen[g])
            choosing[count], count = g, count + 1
            continue
        # The default step is that of the fastest pursuer, whose speed is shown in float32.
        top_speed = np.float64(np.float32(rules.radius / games[g].dt))
        dt = rules.dt if rules.dt > 0 else rules.radius / top_speed
        for k in range(out.shape[1]):
            heading = 0.0, 0.0
            if own_evader(all_players[g], rules.n_pursuers, first + k) != NOBODY:
                crew, observer = _gather_engagement(
                    all_players[g], rules.n_pursuers, first + k, seen[-1]
                )
                alone = Rules(crew, rules.radius, dt, *rules[3:])
                observe(seen[-1, : crew + 1], False, alone, observer, row, False)
                as_seen = seen[-2, : crew + 1]
                read_observation(row[0], alone, as_seen)
                heading = optimal_heading(as_seen, crew, observer, terms_of(alone), dt)
            _put(out[g, k], heading, all_players[g, first + k].target, rules)
    return count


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
def _act_as_chosen(
    seen: Array, indices: Array, runs: Array, rules: Rules, first: int, out: Array
) -> None:
    n, terms = rules.n_pursuers, terms_of(rules)
    for g in indices:
        dt = step_length(seen[g], rules)
        for k in range(out.shape[1]):
            heading, target = (0.0, 0.0), own_evader(seen[g], n, first + k)
            if target != NOBODY:
                heading = heading_for(seen[g], n, first + k, run_of(runs[g], target), terms, dt)
            _put(out[g, k], heading, seen[g, first + k].target, rules)


@inlined
def _put(action: Array, heading: tuple[float, float], target: int, rules: Rules) -> None:
    is_vector = rules.action_type in (VECTOR, VELOCITY)
    for axis in range(2):  # other kinds of action are rounded once they are encoded
        action[axis] = np.float32(heading[axis]) if is_vector else heading[axis]
    for j in range(len(action) - 2):  # the scores, and any message, which is zeros
        action[2 + j] = j == target and rules.assignment != FIXED
