"""Delay, noise and range. A team has one picture of the game, and observes nothing but that."""

import math

import numpy as np

from bddg_env._compiler import inlined, kernel, shaped, store_four
from bddg_env._records import NOBODY, Record, Rules, at, can_capture, is_choosing
from bddg_env._support import Array
from bddg_env.features import ELAPSED, HEADING_X, HEADING_Y, LIMIT, ROSTER, ROW_SIZE, STEPS_UNIT
from bddg_env.limits._noise import gaussian, mixed
from bddg_env.limits._stage import Stage, Team, moves, slot
from bddg_env.rules._observations import observe
from bddg_env.rules._starts import STRIDE

_NOTHING = (0.0, 0.0, 0.0, 0.0)


@inlined
def observe_through(
    stage: Stage | None, g: int, players: Array, game: Record, rules: Rules, first: int, out: Array
) -> None:
    """Fill a row of `out` for each agent from `first` on."""
    if stage is None:
        observe(players, is_choosing(game, rules), rules, first, out)
        return
    split = min(max(rules.n_pursuers - first, 0), len(out))
    if split > 0:
        _show(stage, g, players, game, rules, True, first, out[:split])
    if split < len(out):
        _show(stage, g, players, game, rules, False, first + split, out[split:])
    for row in range(len(out)):
        course = stage.courses[g, first + row]
        out[row, HEADING_X], out[row, HEADING_Y] = course.x, course.y
        out[row, ELAPSED] = min(game.steps * (1 / STEPS_UNIT), LIMIT)


@inlined
def _show(
    stage: Stage,
    g: int,
    players: Array,
    game: Record,
    rules: Rules,
    pursuing: bool,
    first: int,
    out: Array,
) -> None:
    team = stage.pursuers if pursuing else stage.evaders
    if not team.delay and not team.noise and team.square_range == math.inf:
        observe(players, is_choosing(game, rules), rules, first, out)
        return
    _sense(stage, g, players, game, rules, pursuing)
    seen = shaped(stage.scratch, players.shape)
    observe(seen, is_choosing(game, rules), rules, first, out)
    for j in _opponents(len(seen), rules, pursuing):
        if not seen[j].speed:
            for row in range(len(out)):
                store_four(out[row], ROSTER + ROW_SIZE * j, _NOTHING, _NOTHING)


@inlined
def _opponents(n_players: int, rules: Rules, pursuing: bool) -> range:
    return range(rules.n_pursuers, n_players) if pursuing else range(rules.n_pursuers)


@inlined
def _sense(
    stage: Stage, g: int, players: Array, game: Record, rules: Rules, pursuing: bool
) -> None:
    """Fill the scratch array with the players as one team senses them.

    An opponent that is out of range has speed 0.
    """
    team, seen = stage.pursuers if pursuing else stage.evaders, shaped(stage.scratch, players.shape)
    age = min(moves(game, rules), team.delay)
    move, then = moves(game, rules) - age, stage.past[slot(stage, g, age), g]
    for i in range(len(players)):
        player, trace = seen[i], then[i]
        player.x, player.y = trace.x, trace.y
        player.target, player.active = trace.target, trace.active
        player.speed, player.weight = players[i].speed, players[i].weight
    _blur(team, stage.keys[g], move, seen, rules, pursuing)
    if stage.solver_assigns and not pursuing and (team.noise or team.square_range < math.inf):
        _show_guesses(stage.guesses[g], seen, rules.n_pursuers)
    for pursuer in seen[: rules.n_pursuers]:
        if at(seen, rules.n_pursuers + pursuer.target).speed == 0:
            pursuer.target = NOBODY


@kernel
def sense_starts(stage: Stage, starts: Array, indices: Array, rules: Rules, pursuing: bool) -> None:
    """Turn the starts of these games' next episodes into a team's first pictures of them."""
    team = stage.pursuers if pursuing else stage.evaders
    for k in range(len(indices)):
        _blur(team, stage.keys[indices[k]] + STRIDE, 0, starts[k], rules, pursuing)


@inlined
def _blur(
    team: Team, episode_key: np.uint64, move: int, seen: Array, rules: Rules, pursuing: bool
) -> None:
    """Hide the opponents that are out of range, and add noise to the others."""
    key = mixed(np.uint32(episode_key >> np.uint64(32)), np.uint32(move))
    for j in _opponents(len(seen), rules, pursuing):
        opponent, is_in_range = seen[j], False
        for i in _opponents(len(seen), rules, not pursuing):
            square = (opponent.x - seen[i].x) ** 2 + (opponent.y - seen[i].y) ** 2
            is_in_range |= square <= team.square_range
        if not is_in_range:
            _hide(opponent, seen[0 if pursuing else rules.n_pursuers])
        elif team.noise:
            opponent.x += team.noise * gaussian(key, 2 * j)
            opponent.y += team.noise * gaussian(key, 2 * j + 1)


@kernel
def _show_guesses(guesses: Array, seen: Array, n_pursuers: int) -> None:
    """Without a guess that can still be true, a pursuer chases the nearest that it can catch."""
    for i in range(n_pursuers):
        pursuer, guess = seen[i], guesses[i]
        pursuer.target, least = NOBODY, math.inf
        for j in range(len(seen) - n_pursuers):
            evader = seen[n_pursuers + j]
            square = (evader.x - pursuer.x) ** 2 + (evader.y - pursuer.y) ** 2
            rank = -1.0 if j == guess else square
            if guess != NOBODY and can_capture(pursuer, evader) and rank < least:
                pursuer.target, least = j, rank


@inlined
def _hide(opponent: Record, teammate: Record) -> None:
    """It stands on a teammate, where it cannot even change how the others are rounded."""
    opponent.x, opponent.y, opponent.speed, opponent.weight = teammate.x, teammate.y, 0.0, 0.0
    opponent.target, opponent.active = NOBODY, False


@kernel
def read_beliefs(
    stage: Stage, all_players: Array, games: Array, rules: Rules, pursuing: bool, out: Array
) -> None:
    for g in range(len(games)):
        _sense(stage, g, all_players[g], games[g], rules, pursuing)
        for i, player in enumerate(stage.scratch):
            out[g, i, 0], out[g, i, 1] = (player.x, player.y) if player.speed else (np.nan, np.nan)
