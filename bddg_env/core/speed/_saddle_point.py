"""The saddle point's actions, computed from the games without building every observation.

The actions must equal those of `Views.optimal_actions`, which sees the game through float32
features. So the players still pass through an observation here, but through a small one:

- Where the targets are settled, an agent observes only its engagement: one evader and its pursuers.
- Where the pursuers may still choose, one observation of the whole game serves all agents.
"""

from typing import Any

import numpy as np

from bddg_env._compiler import entry_point, inlined, kernel
from bddg_env._records import (
    BLUFFING,
    FIXED,
    NOBODY,
    PLAYER,
    VECTOR,
    VELOCITY,
    Rules,
    geometry_of,
    is_choosing,
)
from bddg_env._support import TEAMS, Array
from bddg_env.core._carrier import optimal_choices
from bddg_env.core._switching import Chooser, run_of
from bddg_env.rules._episodes import step_length
from bddg_env.rules._observations import observe, read_observation
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._engagement import heading_for, optimal_heading, own_evader


class SaddlePoint:
    """Acts for the agents from index `first` on, in games whose players have this `shape`.

    Kernels allocate nothing, so this object holds their scratch arrays. Threads must not share it.
    """

    def __init__(self, settings: Settings, shape: tuple[int, ...], first: int) -> None:
        self._rules, self._first, n_players = settings._rules, first, shape[1]
        self._row = np.zeros((1, settings.observation_size), np.float32)  # one observation
        self._engagement = np.empty((2, n_players), PLAYER)  # as it is, and as it is observed
        # The rest is only for games in which the pursuers choose.
        n_games = shape[0] if settings.pursuers_choose else 0
        self._chooser = Chooser(self._rules, n_players) if n_games else None
        self._choosing = np.empty(n_games, np.int64)  # the indices of those games
        self._seen = np.empty((n_games, n_players), PLAYER)  # their players, as observed
        self._runs = np.empty((n_games, settings.n_evaders, 3))  # each evader's best straight run

    def write(self, all_players: Array, games: Array, out: Array) -> None:
        """Fill `out`, a contiguous array of (games, agents, width), with vector actions."""
        rules, first, seen, choosing = self._rules, self._first, self._seen, self._choosing
        variant = out.dtype, rules.goal is None
        job: Any = (
            all_players,
            games,
            rules,
            first,
            out,
            self._row,
            self._engagement,
            seen,
            choosing,
        )
        n_choosing = entry_point(_act_where_settled, variant, job)(*job)
        if n_choosing and rules.assignment == BLUFFING:  # nobody moves in this step
            choosing = choosing[:n_choosing]
            coins = np.column_stack([games[f"{team}_coin"][choosing] for team in TEAMS])
            choices = optimal_choices(seen[choosing], coins, rules)[:, first:][:, : out.shape[1]]
            out[choosing] = choices[..., None] == np.arange(-2, out.shape[2] - 2)
        elif n_choosing and self._chooser:
            choosing = choosing[:n_choosing]
            self._chooser.choose(seen, choosing, self._runs)
            job = seen, choosing, self._runs, rules, first, out
            entry_point(_act_as_chosen, variant, job)(*job)


@kernel
def _act_where_settled(
    all_players: Array,
    games: Array,
    rules: Rules,
    first: int,
    out: Array,
    row: Array,
    engagement: Array,
    seen: Array,
    choosing: Array,
) -> int:
    """Write the actions of the games whose targets are settled, and count the other games.

    Each other game's index goes into `choosing`, and its observed players go into `seen`.
    """
    n_choosing = 0
    for g in range(len(games)):
        players = all_players[g]
        if is_choosing(games[g], rules):
            observe(players, True, rules, 0, row, False)
            read_observation(row[0], rules, seen[g])
            choosing[n_choosing] = g
            n_choosing += 1
            continue
        # An agent works out the default step length from the top speed, which it sees in float32.
        top_speed = np.float64(np.float32(rules.radius / games[g].dt))
        dt = rules.dt if rules.dt > 0 else rules.radius / top_speed
        for k in range(out.shape[1]):
            heading = _settled_heading(players, first + k, rules, dt, row, engagement)
            _write_action(out[g, k], heading, players[first + k].target, rules)
    return n_choosing


@inlined
def _settled_heading(
    players: Array, agent: int, rules: Rules, dt: float, row: Array, engagement: Array
) -> tuple[float, float]:
    """Copy the agent's engagement into a game of its own, and solve that game as it is observed."""
    target = own_evader(players, rules.n_pursuers, agent)
    if target == NOBODY:
        return 0.0, 0.0
    copied, n_crew, observer = engagement[0], 0, NOBODY
    for i in range(rules.n_pursuers):
        if players[i].target == target:
            if i == agent:
                observer = n_crew
            copied[n_crew] = players[i]
            copied[n_crew].target = 0
            n_crew += 1
    copied[n_crew] = players[rules.n_pursuers + target]
    if observer == NOBODY:  # the agent is the evader
        observer = n_crew
    small_rules = Rules(n_crew, rules.radius, dt, *rules[3:])
    observed = engagement[1, : n_crew + 1]
    observe(copied[: n_crew + 1], False, small_rules, observer, row, False)
    read_observation(row[0], small_rules, observed)
    return optimal_heading(observed, n_crew, observer, geometry_of(rules), dt)


@kernel
def _act_as_chosen(
    seen: Array, choosing: Array, runs: Array, rules: Rules, first: int, out: Array
) -> None:
    """Write the actions of the games in `choosing`, once `Chooser` has set targets and runs."""
    n, geometry = rules.n_pursuers, geometry_of(rules)
    for g in choosing:
        dt = step_length(seen[g], rules)
        for k in range(out.shape[1]):
            heading, target = (0.0, 0.0), own_evader(seen[g], n, first + k)
            if target != NOBODY:
                heading = heading_for(seen[g], n, first + k, run_of(runs[g], target), geometry, dt)
            _write_action(out[g, k], heading, seen[g, first + k].target, rules)


@inlined
def _write_action(action: Array, heading: tuple[float, float], target: int, rules: Rules) -> None:
    """The heading, then a score of 1 for the target, and zeros for other scores and a message."""
    # An angle or a discrete action is encoded from the heading later, and is rounded only then.
    is_vector = rules.action_type in (VECTOR, VELOCITY)
    for axis in range(2):
        action[axis] = np.float32(heading[axis]) if is_vector else heading[axis]
    for j in range(len(action) - 2):
        action[2 + j] = j == target and rules.assignment != FIXED
