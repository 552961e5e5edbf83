"""A large game with its identical players merged, as formations have many of them."""

import numpy as np

from bddg_env._records import NOBODY, Geometry
from bddg_env._support import Array

_PRECISION = 1e-13  # of the total gain, which is as far as its sums can be trusted


class Kinds:
    """One player stands for all who are identical. Crews of kinds may be taken several times.

    Attributes:
        sizes: How many players each kind has: the pursuers' kinds, then the evaders'.
        game: One player of each kind, the geometry and the bonus, as kernels take them.
        notes: (evaders' kinds, pursuers' kinds)
        most_gain: No assignment gains more.
        rounding: Total gains that are closer than this count as equal.
    """

    def __init__(
        self, players: Array, n_pursuers: int, geometry: Geometry, bonus: float, notes: Array
    ) -> None:
        columns = [players[name] for name in ("x", "y", "speed", "weight", "active")]
        traits = np.column_stack([np.arange(len(players)) >= n_pursuers, *columns])
        _, firsts, kind_of, self.sizes = np.unique(
            traits, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self._kind_of, self._n_pursuers = kind_of.ravel(), n_pursuers
        self.n = int((firsts < n_pursuers).sum())
        self.game, self.bonus = (players.take(firsts), geometry, bonus), bonus
        places = (firsts[self.n :, None] - n_pursuers) * n_pursuers + firsts[: self.n]
        self.notes = notes.take(places)
        self.most_gain = bonus * (np.count_nonzero(players["weight"]) + 0.5)
        self.rounding = _PRECISION * self.most_gain

    def merged(self, crews: Array) -> Array:
        """Single pursuers' crews, as crews of kinds."""
        crews = crews.copy()
        crews["first"] = self._kind_of[crews["first"]]
        crews["target"] = self._kind_of[self._n_pursuers + crews["target"]] - self.n
        return crews

    def dealt(self, crews: Array) -> Array:
        """The targets of the game's own pursuers, from crews of kinds."""
        waiting: list[list[int]] = [[] for _ in self.sizes]
        for player, kind in enumerate(self._kind_of.tolist()):
            waiting[kind].append(player)
        targets = np.full(self._n_pursuers, NOBODY)
        for *members, kind in self.members(crews).tolist():
            target = waiting[kind].pop(0) - self._n_pursuers
            for member in members:
                if member != NOBODY:
                    targets[waiting[member].pop(0)] = target
        return targets

    def members(self, crews: Array) -> Array:
        """(crews, 3): the kinds of each crew's two pursuers and of its evader."""
        return np.column_stack([crews["first"], crews["second"], self.n + crews["target"]])

    def left_by(self, crews: Array) -> Array:
        """How many players of each kind these crews leave free; negative if they take too many."""
        members = self.members(crews)
        return self.sizes - np.bincount(members[members != NOBODY], minlength=len(self.sizes))
