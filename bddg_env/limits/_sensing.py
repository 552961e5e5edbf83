"""Delay, noise and range. An agent observes nothing but its picture of the game.

A picture belongs to a viewer: the agent itself, or under a shared view any player of its team.
"""

import math

import numpy as np

from bddg_env import features
from bddg_env._compiler import inlined, kernel, shaped, store_four
from bddg_env._records import (
    BLUFFING,
    NOBODY,
    Record,
    Rules,
    at,
    can_capture,
    game_indices,
    is_choosing,
)
from bddg_env._support import Array
from bddg_env.features import LIMIT, ROSTER, ROW_SIZE
from bddg_env.limits._messages import show_messages
from bddg_env.limits._noise import gaussian, mixed
from bddg_env.limits._state import LimitState, moves, slot
from bddg_env.rules._observations import observe
from bddg_env.rules._starts import STRIDE

_NOTHING = (0.0, 0.0, 0.0, 0.0)


@inlined
def observe_through(
    state: LimitState | None,
    g: int,
    players: Array,
    game: Record,
    rules: Rules,
    first: int,
    out: Array,
) -> None:
    """Fill a row of `out` for each agent from `first` on."""
    choosing = is_choosing(game, rules)
    if state is None:
        observe(players, choosing, rules, first, out, False)
        for k in range(len(out) if rules.assignment == BLUFFING else 0):
            is_pursuer = first + k < rules.n_pursuers
            out[k, features.COIN] = game.pursuers_coin if is_pursuer else game.evaders_coin
        return
    if state.pursuers.sees_truth or state.evaders.sees_truth:  # the others' rows are replaced below
        observe(players, choosing, rules, first, out, False)
    for k in range(len(out)):
        agent, row, course = first + k, out[k], state.courses[g, first + k]
        pursuing = agent < rules.n_pursuers
        team = state.pursuers if pursuing else state.evaders
        teammates = _team(len(players), rules, pursuing)
        if not team.sees_truth:
            if k == 0 or agent == teammates.start or not team.shares_view:
                _sense(state, g, players, game, rules, pursuing, agent)
            seen, own = shaped(state.scratch, players.shape), shaped(out[k:], (1, out.shape[1]))
            observe(seen, choosing, rules, agent, own, team.hides_teammates)
            for j in range(len(seen)):
                if not seen[j].speed:
                    store_four(row, ROSTER + ROW_SIZE * j, _NOTHING, _NOTHING)
        show_messages(state, g, agent, teammates, rules, row)
        if state.shows_velocity:
            scale = players[agent].active * (1 / rules.speed_unit)
            row[features.VELOCITY_X] = course.vx * scale
            row[features.VELOCITY_Y] = course.vy * scale
        row[features.HEADING_X], row[features.HEADING_Y] = course.x, course.y
        row[features.ELAPSED] = min(game.steps * (1 / features.STEPS_UNIT), LIMIT)


@inlined
def _team(n_players: int, rules: Rules, pursuing: bool) -> range:
    return range(rules.n_pursuers) if pursuing else range(rules.n_pursuers, n_players)


@inlined
def _sense(
    state: LimitState,
    g: int,
    players: Array,
    game: Record,
    rules: Rules,
    pursuing: bool,
    viewer: int,
) -> None:
    """Fill the scratch array with the viewer's picture. One that is out of range has speed 0."""
    team, seen = (
        state.pursuers if pursuing else state.evaders,
        shaped(state.scratch, players.shape),
    )
    viewer = _team(len(seen), rules, pursuing).start if team.shares_view else viewer
    age = min(moves(game, rules), team.delay)
    move, then = (moves(game, rules) - age, shaped(state.past[slot(state, g, age), g], seen.shape))
    for i in range(len(players)):
        player, now, past = seen[i], players[i], then[i]
        player.x, player.y = (past.x, past.y) if age else (now.x, now.y)
        player.target = past.target if age else now.target
        player.active = past.active if age else now.active
        player.speed, player.weight = now.speed, now.weight
    _blur(state, state.keys[g], move, seen, rules, pursuing, viewer)
    if team.is_shown_guesses:
        _show_guesses(state.guesses[g, viewer], seen, rules.n_pursuers, viewer)
    for pursuer in seen[: rules.n_pursuers]:
        if at(seen, rules.n_pursuers + pursuer.target).speed == 0:
            pursuer.target = NOBODY


@kernel
def sense_starts(
    state: LimitState, starts: Array, indices: Array, viewers: Array, rules: Rules
) -> None:
    """Turn (games, viewers, players) starts of the next episodes into first pictures of them."""
    for k in range(len(indices)):
        for v, viewer in enumerate(viewers):
            key = state.keys[indices[k]] + STRIDE
            _blur(state, key, 0, starts[k, v], rules, viewer < rules.n_pursuers, viewer)


@inlined
def _blur(
    state: LimitState,
    episode_key: np.uint64,
    move: int,
    seen: Array,
    rules: Rules,
    pursuing: bool,
    viewer: int,
) -> None:
    """Hide the players that are out of range, and add noise to the other opponents."""
    team = state.pursuers if pursuing else state.evaders
    teammates = _team(len(seen), rules, pursuing)
    if team.obscures_opponents:
        key = mixed(np.uint32(episode_key >> np.uint64(32)), np.uint32(move))
        lookers = teammates if team.shares_view else range(viewer, viewer + 1)
        first_draw = 0 if team.shares_view else 2 * len(seen) * (1 + viewer)
        for j in _team(len(seen), rules, not pursuing):
            opponent, noise = seen[j], _least_noise(state.limits, seen, lookers, seen[j])
            if noise == math.inf:
                _hide(opponent, at(seen, viewer))
            elif noise:
                opponent.x += noise * gaussian(key, first_draw + 2 * j)
                opponent.y += noise * gaussian(key, first_draw + 2 * j + 1)
    if team.hides_teammates:
        reach = at(state.limits, viewer).teammate_range
        for i in teammates:
            if i != viewer and not _is_within(at(seen, viewer), seen[i], reach):
                _hide(seen[i], at(seen, viewer))


@inlined
def _least_noise(limits: Array, seen: Array, lookers: range, opponent: Record) -> float:
    """Among the lookers that have the opponent in range; infinite if none has."""
    noise = math.inf
    for i in lookers:
        if _is_within(at(seen, i), opponent, at(limits, i).sensing_range):
            noise = min(noise, at(limits, i).noise)
    return noise


@inlined
def _is_within(looker: Record, other: Record, reach: float) -> bool:
    """A range of 0 shows nobody, even on the same spot."""
    return ((other.x - looker.x) ** 2 + (other.y - looker.y) ** 2 <= reach**2) & (reach > 0)


@inlined
def _show_guesses(guesses: Array, seen: Array, n: int, viewer: int) -> None:
    """Without a guess that can still be true, a pursuer chases the nearest that it can catch."""
    for i in range(n):
        if i == viewer:
            continue
        pursuer, guess = seen[i], guesses[i]
        pursuer.target, least = NOBODY, math.inf
        for j in range(len(seen) - n if pursuer.active else 0):
            evader = seen[n + j]
            square = (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2
            rank = -1.0 if j == guess else square
            if guess != NOBODY and can_capture(pursuer, evader) and rank < least:
                pursuer.target, least = j, rank


@inlined
def _hide(player: Record, viewer: Record) -> None:
    """It stands on the viewer, where it cannot even change how the others are rounded."""
    player.x, player.y, player.speed, player.weight = viewer.x, viewer.y, 0.0, 0.0
    player.target, player.active = NOBODY, False


@kernel
def read_beliefs(
    state: LimitState, all_players: Array, games: Array, rules: Rules, viewer: int, out: Array
) -> None:
    for g in game_indices(0, len(games)):
        _sense(state, g, all_players[g], games[g], rules, viewer < rules.n_pursuers, viewer)
        for i, player in enumerate(state.scratch):
            out[g, i, 0], out[g, i, 1] = (player.x, player.y) if player.speed else (np.nan, np.nan)
