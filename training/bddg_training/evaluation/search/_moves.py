"""The moves that a sweep tries from the states that it has kept.

Moves are (games, opponents, columns), with the columns of a plan. Games come by start, `width` of
each: `BRANCHES` from each kept state, the best state first.
"""

import numpy as np

from bddg_env import Games, Settings
from bddg_env._support import Array
from bddg_training.evaluation.search._plans import HOLD, PAUSE, TURN

BRANCHES = 6  # moves from each state

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly round the circle
_NUDGE = 0.4  # radians
_SADDLE_SHARE = 0.1  # of the kept states, the best, from which one move is the saddle point's
_PAUSES = (0, 1, HOLD, HOLD)  # Each opponent draws its steps, so that one may pause alone.
_CHANGE_OF_MIND = 0.15  # the chance in each round that switching pursuers take new targets


def random_turns(last: Array, width: int, rng: np.random.Generator) -> Array:
    """Moves in which each opponent turns on its own.

    Half go on much as in the `last` move, since a far state takes a steady course to reach.
    """
    moves, places = np.zeros_like(last), np.arange(len(last)) % width
    offsets = rng.random((len(last) // width, last.shape[1])).repeat(width, axis=0)
    anew = 2 * np.pi * ((_GOLDEN * places[:, None] + offsets) % 1)
    nudged = rng.normal(last[..., TURN], _NUDGE)
    moves[..., TURN] = np.where(rng.random((len(last), 1)) < 0.5, nudged, anew)
    moves[(places % BRANCHES == 0) & (places < _SADDLE_SHARE * width)] = 0
    return moves


def add_pauses(moves: Array, settings: Settings, rng: np.random.Generator) -> None:
    """Make the second move from each state a pause, in place of its turn, and slow the third."""
    pausing = moves[1::BRANCHES]
    pausing[..., PAUSE] = rng.choice(_PAUSES, pausing.shape[:2])
    pausing[..., TURN] *= pausing[..., PAUSE] == 0
    if settings.action_type == "velocity":
        slowing = moves[2::BRANCHES]
        slowing[..., PAUSE] = -rng.random(slowing.shape[:2])


def gathering_turns(games: Games, team: str, rng: np.random.Generator) -> Array:
    """(games, opponents): turns by which each heads for a meeting with its nearest teammate.

    They meet some way ahead on a common course, so those who have met go on together.
    """
    offsets, agents = to_nearest_teammate(games, team), games.settings.team(team)
    best = games.action_format.decode(games.optimal_actions(team))[0].view(complex)[..., 0]
    courses = np.angle(best.sum(axis=1, keepdims=True)) + rng.normal(size=(len(games), 1))
    strides = HOLD * games.speeds[:, agents] * games.dt[:, None]
    ahead = rng.random((len(games), 1)) ** 2 * (np.abs(offsets) + 2 * strides)
    return np.angle(offsets / 2 + ahead * np.exp(1j * courses)) - np.angle(best + (best == 0))


def to_nearest_teammate(games: Games, team: str) -> Array:
    """(games, teammates): each one's offset as a complex number; 0 if either has finished."""
    agents = games.settings.team(team)
    points, active = games.positions.view(complex)[:, agents, 0], games.active[:, agents]
    offsets = points[:, None] - points[..., None]
    is_pair = active[:, None] & active[..., None] & ~np.eye(points.shape[1], dtype=bool)
    nearest = np.where(is_pair, np.abs(offsets), np.inf).argmin(axis=2, keepdims=True)
    return np.take_along_axis(offsets * is_pair, nearest, axis=2)[..., 0]


def random_targets(games: Games, last: Array, rng: np.random.Generator) -> Array:
    """Those of the `last` move, or now and then the best with two swapped or one changed."""
    changing = games.choosing & ((games.steps == 0) | (rng.random(len(games)) < _CHANGE_OF_MIND))
    if not changing.any():
        return last
    targets, rows = best_targets(games), np.arange(len(games))
    a, b = rng.integers(games.settings.n_pursuers, size=(2, len(games)))
    swaps, other = rng.random(len(games)) < 0.5, rng.integers(games.settings.n_evaders, size=len(a))
    new_a = np.where(swaps, targets[rows, b], other)
    targets[rows, b] = np.where(swaps, targets[rows, a], targets[rows, b])
    targets[rows, a] = new_a
    targets[(games.steps > 0) & (rng.random(len(games)) < 0.5)] = -1  # the feint is over
    return np.where(changing[:, None], 1 + targets, last)


def best_targets(games: Games) -> Array:
    targets = games.action_format.decode(games.optimal_actions("pursuers"))[1]
    assert targets is not None
    return targets
