"""The moves that a sweep tries from the states that it has kept."""

import numpy as np

from bddg_env import Games
from bddg_env._support import Array

BRANCHES = 6  # moves from each state

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly round the circle
_NUDGE = 0.4  # radians
_SADDLE_SHARE = 0.1  # of the kept states, the best, from which one move is the saddle point's
_CHANGE_OF_MIND = 0.15  # the chance in each round that switching pursuers take new targets


def movers(games: Games, opposing: str, evader: int) -> Array:
    """(games, opponents): the evader itself, or else its pursuers and the idle ones."""
    if opposing == "evaders":
        return np.tile(np.arange(games.settings.n_evaders) == evader, (len(games), 1))
    targets = _best_targets(games) if games.choosing.any() else games.assignments
    return (targets == evader) | (targets < 0)


def random_turns(last: Array, width: int, rng: np.random.Generator) -> Array:
    """Turns for (games, opponents), whose games come by start, `width` each, the best first.

    Half go on much as in the `last` move, since a far state takes a steady course to reach.
    """
    places = np.arange(len(last)) % width
    offsets = rng.random((len(last) // width, last.shape[1])).repeat(width, axis=0)
    anew = 2 * np.pi * ((_GOLDEN * places[:, None] + offsets) % 1)
    nudged = rng.normal(last, _NUDGE)
    turns = np.where(rng.random((len(last), 1)) < 0.5, nudged, anew)
    turns[(places % BRANCHES == 0) & (places < _SADDLE_SHARE * width)] = 0
    return turns


def random_targets(games: Games, last: Array, rng: np.random.Generator) -> Array:
    """Those of the `last` move, or now and then the best with two swapped or one changed."""
    changing = games.choosing & ((games.steps == 0) | (rng.random(len(games)) < _CHANGE_OF_MIND))
    if not changing.any():
        return last
    targets, rows = _best_targets(games), np.arange(len(games))
    a, b = rng.integers(games.settings.n_pursuers, size=(2, len(games)))
    swaps, other = rng.random(len(games)) < 0.5, rng.integers(games.settings.n_evaders, size=len(a))
    new_a = np.where(swaps, targets[rows, b], other)
    targets[rows, b] = np.where(swaps, targets[rows, a], targets[rows, b])
    targets[rows, a] = new_a
    targets[(games.steps > 0) & (rng.random(len(games)) < 0.5)] = -1  # the feint is over
    return np.where(changing[:, None], 1 + targets, last)


def _best_targets(games: Games) -> Array:
    targets = games.action_format.decode(games.optimal_actions("pursuers"))[1]
    assert targets is not None
    return targets
