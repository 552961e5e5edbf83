"""Random starts, from a generator that gives the same numbers on every machine."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from bddg_env._compiler import inlined, kernel
from bddg_env._records import NOBODY, Geometry, Goal, Record, assign
from bddg_env._support import Array
from bddg_env.goals import start_at
from bddg_env.scenarios._limits import PER_PLAYER
from bddg_env.scenarios._settings import Settings
from bddg_env.scenarios._starts import Starts, player_ranges
from bddg_env.solver._assignment import assign_optimally, count_targeting
from bddg_env.solver._bounds import bounds
from bddg_env.solver._engagement import worth

STRIDE = np.uint64(0x9E3779B97F4A7C15)  # from one state of a stream to the next


class Draws(NamedTuple):
    """What kernels need of `Starts`."""

    ranges: Array
    least_captures: int
    needs_pair: bool
    previous_alike: Any = None  # for each player, the last before it that it may trade places with


class StartSampler:
    """Draws starts until they pass the filters, leaving the optimal targets set."""

    def __init__(self, settings: Settings, starts: Starts) -> None:
        n_pursuers, n_evaders = settings.n_pursuers, settings.n_evaders
        ranges = player_ranges(starts, n_pursuers, n_evaders, settings.zone)
        counted = int(np.count_nonzero(ranges[:, 3, 0]))
        captures = min(n_pursuers, counted) if starts.holdable else 0
        alike = _previous_alike(settings, ranges[:, 3, 0]) if starts.ordered else []
        self.draws = Draws(ranges, captures, bool(starts.cooperative), np.array(alike, np.int64))
        self._n_pursuers, self._geometry = n_pursuers, settings._geometry
        self._pairs, self._tight = captures < n_pursuers, bool(starts.tight)
        self._patience = min(20_000, max(300, 1_000_000 // (n_pursuers * n_evaders)))
        self._hides_carrier = bool(settings.carrier)
        self.has_succeeded = False

    def draw(self, all_players: Array, games: Array, indices: Array) -> None:
        pending, failures = indices.copy(), 0
        while len(pending):
            _place_each(all_players, games, pending, self.draws, self._geometry.goal)
            left = self._reject(all_players, pending)
            self.has_succeeded |= left < len(pending)
            failures = failures + left if left == len(pending) else 0
            if failures > self._patience:
                self._give_up_or_warn(failures)
                failures = 0
            pending = pending[:left]

    def solve(self, all_players: Array, indices: Array) -> None:
        """Give the optimal targets to starts that were not drawn. A hidden carrier needs none."""
        if not self._hides_carrier:
            assign_optimally(all_players, indices, self._n_pursuers, self._geometry)

    def _reject(self, all_players: Array, pending: Array) -> int:
        """Move the games that fail the filters to the front of `pending`, and count them."""
        n, geometry = self._n_pursuers, self._geometry
        if self._hides_carrier:
            is_filtered = self.draws.least_captures > 0
            return _keep_unstoppable(all_players, pending, n, geometry) if is_filtered else 0
        assign_optimally(all_players, pending, n, geometry, pairs=self._pairs)
        drawn = pending.copy() if self._tight else pending
        left = _keep_rejected(all_players, pending, n, self.draws)
        for g in np.setdiff1d(drawn, pending[:left]) if self._tight else ():
            low, high = bounds(all_players[g], n, geometry)
            pending[left], left = g, left + (high > low)
        return left

    def _give_up_or_warn(self, failures: int) -> None:
        """Ranges that have given a start will give another, so training never fails on bad luck."""
        cure = "Favour the pursuers in the ranges of `starts`, or turn its filters off."
        if not self.has_succeeded:
            raise ValueError(
                f"None of {failures:,} random starts was holdable (and passed the other filters, "
                f"if any). {cure}"
            )
        warnings.warn(f"Resets are slow, as few random starts are holdable. {cure}", stacklevel=2)


def _previous_alike(settings: Settings, weights: Array) -> list[int]:
    n, targets = settings.n_pursuers, settings.assignment
    roles = [NOBODY] * len(weights)
    if not isinstance(targets, str):  # then each evader that is a target has a crew of its own
        roles = [*targets, *(j if j in targets else NOBODY for j in range(settings.n_evaders))]
    traits = zip(roles, weights, *map(settings.player_limits, PER_PLAYER), strict=True)
    previous, last_of_kind = [], dict[Any, int]()
    for i, own in enumerate(traits):
        previous.append(last_of_kind.get((i < n, own), NOBODY))
        last_of_kind[i < n, own] = i
    return previous


@inlined
def _scramble(state: Any) -> Any:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


def seed_games(games: Array, indices: Array, seeds: Array) -> None:
    games["rng"][indices] = _scramble(seeds)


@inlined
def _uniform(game: Record, span: Array) -> float:
    game.rng += STRIDE
    return span[0] + (span[1] - span[0]) * _fraction(game.rng)


@inlined
def _fraction(state: np.uint64) -> float:
    return (_scramble(state) >> np.uint64(11)) * 2.0**-53


@inlined
def place(players: Array, game: Record, draws: Draws, goal: Goal) -> None:
    chance = _fraction(~game.rng)  # beside the stream, which so stays the same for every goal
    for i in range(len(draws.ranges)):
        player, ranges = players[i], draws.ranges[i]
        player.x = _uniform(game, ranges[0])
        player.y = _uniform(game, ranges[1])
        player.speed = _uniform(game, ranges[2])
        player.weight, player.target, player.active = ranges[3, 0], NOBODY, True
    _sort_by_x(players, draws.previous_alike)
    for player in players:
        player.x, player.y = start_at(goal, player.x, player.y, chance)


@inlined
def _sort_by_x(players: Array, previous_alike: Array) -> None:
    """An insertion sort within each kind of player."""
    for newest in range(len(previous_alike)):
        i = newest
        while previous_alike[i] != NOBODY and players[previous_alike[i]].x > players[i].x:
            a, b, i = players[i], players[previous_alike[i]], previous_alike[i]
            a.x, a.y, a.speed, b.x, b.y, b.speed = b.x, b.y, b.speed, a.x, a.y, a.speed


@inlined
def passes(players: Array, n_pursuers: int, draws: Draws) -> bool:
    """Whether a start with optimal targets is holdable and cooperative, as far as it must be."""
    captures, has_pair = 0, False
    for target in range(len(players) - n_pursuers):
        crew = count_targeting(players, n_pursuers, target)
        captures, has_pair = captures + (crew > 0), has_pair or crew > 1
    return captures >= draws.least_captures and (has_pair or not draws.needs_pair)


@kernel
def _place_each(all_players: Array, games: Array, indices: Array, draws: Draws, goal: Goal) -> None:
    for g in indices:
        place(all_players[g], games[g], draws, goal)


@kernel
def _keep_rejected(all_players: Array, indices: Array, n_pursuers: int, draws: Draws) -> int:
    rejected = 0
    for g in indices:
        if not passes(all_players[g], n_pursuers, draws):
            indices[rejected] = g
            rejected += 1
    return rejected


@kernel
def _keep_unstoppable(all_players: Array, indices: Array, n: int, geometry: Geometry) -> int:
    """Reject the games with an evader that even all pursuers together cannot stop."""
    rejected = 0
    for g in indices:
        players = all_players[g]
        for target in range(len(players) - n):
            for i in range(n):
                assign(players, n, i, target)
            if worth(players, n, target, geometry, 0.0) <= 0:
                indices[rejected] = g
                rejected += 1
                break
    return rejected


@kernel
def toss_coins(games: Array, indices: Array) -> None:
    for g in indices:
        games[g].pursuers_coin = _coin(games[g])
        games[g].evaders_coin = _coin(games[g])


@inlined
def _coin(game: Record) -> float:
    """It has so few bits that float32 cannot round it up to 1."""
    game.rng += STRIDE
    return np.floor(_fraction(game.rng) * 2**24) * 2.0**-24
