"""Random starts, from a generator that gives the same numbers on every machine."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bddg_env._checks import LARGEST, finite_array
from bddg_env._jit import inlined, kernel
from bddg_env._records import NOBODY, Array, Record
from bddg_env._scenario import per_evader_weights
from bddg_env.solver._assignment import Assigner, count_targeting

_Range: TypeAlias = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Starts:
    """The uniform ranges, each `(low, high)`, from which starts are drawn.

    Attributes:
        x: For everyone. By default (0, 20), widening with the square root of M beyond 10 evaders.
        evader_weights: One weight per evader, or one for all.
        holdable: Keep only starts where optimal pursuers capture every evader that counts,
            or, if they are outnumbered, one each.
        cooperative: Keep only starts where optimal play sends a pair after some evader.
    """

    x: _Range | None = None
    pursuer_y: _Range = (0.0, 5.0)
    evader_y: _Range = (6.0, 14.0)
    pursuer_speeds: _Range = (1.0, 1.2)
    evader_speeds: _Range = (0.5, 0.85)
    evader_weights: float | tuple[float, ...] = 1.0
    holdable: bool = True
    cooperative: bool = False

    def __post_init__(self) -> None:
        floors = {"x": -LARGEST, "pursuer_y": -LARGEST, "evader_y": 0.0}
        floors |= {"pursuer_speeds": 1 / LARGEST, "evader_speeds": 1 / LARGEST}
        for name, floor in floors.items():
            if name == "x" and self.x is None:
                continue
            span = finite_array(name, getattr(self, name))
            if span.shape != (2,) or not floor <= span[0] <= span[1]:
                raise ValueError(
                    f"{name} must be (low, high) with {floor:g} <= low <= high, "
                    f"not {getattr(self, name)!r:.100}."
                )
            object.__setattr__(self, name, tuple(span.tolist()))
        weights = finite_array("evader_weights", self.evader_weights)
        plain = tuple(weights.tolist()) if weights.ndim else float(weights)
        object.__setattr__(self, "evader_weights", plain)


def player_ranges(starts: Starts, n_pursuers: int, n_evaders: int) -> Array:
    """(players, 4, 2): the low and high of each player's x, y, speed and weight."""
    # Widening any faster would leave a large team with gaps that it can rarely hold.
    x = starts.x or (0.0, 20 * math.sqrt(max(n_evaders, 10) / 10))
    weights = per_evader_weights(starts.evader_weights, n_evaders)
    pursuer = [x, starts.pursuer_y, starts.pursuer_speeds, (0.0, 0.0)]
    evaders = [[x, starts.evader_y, starts.evader_speeds, (w, w)] for w in weights]
    return np.array([pursuer] * n_pursuers + evaders)


class StartSampler:
    """Draws starts until they pass the filters, leaving the optimal targets set."""

    def __init__(self, starts: Starts, n_pursuers: int, n_evaders: int, assigner: Assigner) -> None:
        self._ranges = player_ranges(starts, n_pursuers, n_evaders)
        self._assigner, self._n_pursuers = assigner, n_pursuers
        counted = int(np.count_nonzero(self._ranges[:, 3, 0]))
        self._captures = min(n_pursuers, counted) if starts.holdable else 0
        self._cooperative = bool(starts.cooperative)
        self._pairs = self._captures < n_pursuers
        self._patience = min(20_000, max(20, 1_000_000 // (n_pursuers * n_evaders)))

    def draw(self, teams: Array, games: Array, indices: Array) -> None:
        pending, failures = indices.copy(), 0
        while len(pending):
            _draw(teams, games, pending, self._ranges)
            self._assigner.assign(teams, pending, pairs=self._pairs)
            left = _keep_rejected(
                teams, pending, self._n_pursuers, self._captures, self._cooperative
            )
            failures = failures + left if left == len(pending) else 0
            if failures > self._patience:
                raise ValueError(
                    f"None of {failures:,} random starts was holdable (and cooperative, if asked). "
                    "Favour the pursuers in the ranges of `starts`, or turn its filters off."
                )
            pending = pending[:left]


@inlined
def _scramble(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@kernel
def seed_games(games: Array, indices: Array, seeds: Array) -> None:
    for k in range(len(indices)):
        games[indices[k]].rng = _scramble(seeds[k])


@inlined
def _uniform(game: Record, span: Array) -> float:
    game.rng += np.uint64(0x9E3779B97F4A7C15)
    return span[0] + (span[1] - span[0]) * ((_scramble(game.rng) >> np.uint64(11)) * 2.0**-53)


@kernel
def _draw(teams: Array, games: Array, indices: Array, ranges: Array) -> None:
    for g in indices:
        for i in range(len(ranges)):
            player = teams[g, i]
            player.x = _uniform(games[g], ranges[i, 0])
            player.y = _uniform(games[g], ranges[i, 1])
            player.speed = _uniform(games[g], ranges[i, 2])
            player.weight, player.target, player.active = ranges[i, 3, 0], NOBODY, True


@kernel
def _keep_rejected(
    teams: Array, indices: Array, n_pursuers: int, least_captures: int, needs_pair: bool
) -> int:
    """Move the games that fail the filters to the front of `indices`, and count them."""
    rejected = 0
    for g in indices:
        captures, has_pair = 0, False
        for target in range(teams.shape[1] - n_pursuers):
            crew = count_targeting(teams[g], n_pursuers, target)
            captures, has_pair = captures + (crew > 0), has_pair or crew > 1
        if captures < least_captures or (needs_pair and not has_pair):
            indices[rejected] = g
            rejected += 1
    return rejected
