"""The focus of a sweep: which opponents it moves, and how it tells their states apart."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bddg_env import Games
from bddg_env._support import Array
from bddg_training.evaluation.search._cover import Leads, coordinates, places
from bddg_training.evaluation.search._moves import (
    BRANCHES,
    add_pauses,
    best_targets,
    gathering_turns,
    random_targets,
    random_turns,
    to_nearest_teammate,
)
from bddg_training.evaluation.search._plans import TARGET, TURN, true_sight


@dataclass
class Focus(ABC):
    """What one sweep varies.

    Attributes:
        team: The opponents'.
        breadth: The share of the usual number of states that the sweep keeps.
    """

    breadth: ClassVar[float] = 1
    team: str
    rng: np.random.Generator

    def background(self, best_plans: Array) -> Array:
        """The plans of the opponents that it does not move. By default, the saddle point."""
        return best_plans[:, :0]

    @abstractmethod
    def moves(self, games: Games, last: Array, planned: Array, width: int) -> Array:
        """One round's (games, moves, opponents, columns), in place of the `planned` background."""

    @abstractmethod
    def locate(self, games: Games) -> tuple[Array, Array | None]:
        """Each state's (games, axes) coordinates, and its distance from where a flaw is likely."""

    @abstractmethod
    def is_in_play(self, games: Games) -> Array:
        """For each game, whether those that it moves can still do anything."""


@dataclass
class Engagement(Focus):
    """Moves one evader, or its pursuers. The other opponents follow the best plan so far."""

    evader: int
    leads: Leads

    def background(self, best_plans: Array) -> Array:
        return best_plans.copy()

    def moves(self, games: Games, last: Array, planned: Array, width: int) -> Array:
        new = np.repeat(self._draw(games, last, width)[:, None], planned.shape[1], 1)
        new[..., TARGET] = planned[..., TARGET]
        return np.where(self._movers(games)[:, None, :, None], new, planned)

    def locate(self, games: Games) -> tuple[Array, Array | None]:
        lines = places(true_sight(games, "evaders")[:, self.evader], games.settings)
        return coordinates(lines), self.leads.distances(lines) if self.leads else None

    def is_in_play(self, games: Games) -> Array:
        return games.active[:, games.settings.n_pursuers + self.evader]

    def _draw(self, games: Games, last: Array, width: int) -> Array:
        return random_turns(last, width, self.rng)

    def _movers(self, games: Games) -> Array:
        """(games, opponents): the evader itself, or else its pursuers and the idle ones."""
        if self.team == "evaders":
            return np.tile(np.arange(games.settings.n_evaders) == self.evader, (len(games), 1))
        targets = best_targets(games) if games.choosing.any() else games.assignments
        return (targets == self.evader) | (targets < 0)


class Pausing(Engagement):
    """They also stand still. It is a sweep of its own, since pauses crowd out useful turns."""

    breadth = 0.5

    def _draw(self, games: Games, last: Array, width: int) -> Array:
        moves = super()._draw(games, last, width)
        add_pauses(moves, games.settings, self.rng)
        return moves


class Retargeting(Engagement):
    """The pursuers also choose other targets, which voids the best plan so far."""

    def background(self, best_plans: Array) -> Array:
        return best_plans[:, :0]

    def moves(self, games: Games, last: Array, planned: Array, width: int) -> Array:
        moves = super().moves(games, last, planned, width)
        moves[..., TARGET] = random_targets(games, last[..., TARGET], self.rng)[:, None]
        return moves


class Teamwork(Focus):
    """Moves all opponents at once. From each state two moves gather them."""

    breadth = 0.5  # Those moves lead straight to a meeting, so few states are enough.

    def moves(self, games: Games, last: Array, planned: Array, width: int) -> Array:
        new = random_turns(last, width, self.rng)
        if games.settings.can_stand_still:
            add_pauses(new, games.settings, self.rng)
        gathering = np.flatnonzero(np.arange(len(games)) % BRANCHES >= BRANCHES - 2)
        new[gathering, :, TURN] = gathering_turns(games.branch(gathering), self.team, self.rng)
        return np.repeat(new[:, None], planned.shape[1], axis=1)

    def locate(self, games: Games) -> tuple[Array, Array | None]:
        """By the two who are closest: their offset, and the first sight line of each."""
        offsets = to_nearest_teammate(games, self.team)
        distances = np.where(offsets == 0, np.inf, np.abs(offsets))
        pair, rows = np.sort(distances.argsort(kind="stable")[:, :2]), np.arange(len(games))
        seen, offset = true_sight(games, self.team), offsets[rows, pair[:, 0]]
        lines = [places(seen[rows, member], games.settings)[0] for member in pair.T]
        angle, length = np.angle(offset), np.abs(offset) / games.settings.units[0]
        points = np.column_stack([np.cos(angle), np.sin(angle), np.log(length + 0.01), *lines])
        return points.astype(np.float32), distances.min(axis=1)

    def is_in_play(self, games: Games) -> Array:
        return games.running
