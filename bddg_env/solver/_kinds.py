"""A large game with its identical players merged, as formations have many of them."""

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._crews import CREW, list_crews


class Kinds:
    """One player stands for all who are identical. Crews of kinds may be taken several times.

    Attributes:
        sizes: How many players each kind has: the pursuers' kinds, then the evaders'.
    """

    def __init__(
        self, players: Array, n_pursuers: int, radius: float, bonus: float, notes: Array
    ) -> None:
        columns = [players[name] for name in ("x", "y", "speed", "weight", "active")]
        traits = np.column_stack([np.arange(len(players)) >= n_pursuers, *columns])
        _, firsts, self._kind_of, self.sizes = np.unique(
            traits, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self._kind_of, self._players = self._kind_of.ravel(), players.take(firsts)
        self._n, self._n_pursuers = int((firsts < n_pursuers).sum()), n_pursuers
        self._notes = notes.take(firsts[self._n :] - n_pursuers, 0).take(firsts[: self._n], 1)
        self._radius, self._bonus = radius, bonus

    def merged(self, crews: Array) -> Array:
        """Single pursuers' crews, as crews of kinds."""
        crews = crews.copy()
        crews["first"] = self._kind_of[crews["first"]]
        crews["target"] = self._kind_of[self._n_pursuers + crews["target"]] - self._n
        return crews

    def dealt(self, crews: Array) -> Array:
        """The targets of the game's own pursuers, from crews of kinds."""
        waiting = [np.flatnonzero(self._kind_of == k).tolist() for k in range(len(self.sizes))]
        targets = np.full(self._n_pursuers, NOBODY)
        for *members, kind in self.members(crews).tolist():
            target = waiting[kind].pop(0) - self._n_pursuers
            targets[[waiting[member].pop(0) for member in members if member != NOBODY]] = target
        return targets

    def members(self, crews: Array) -> Array:
        """(crews, 3): the kinds of each crew's two pursuers and of its evader."""
        return np.column_stack([crews["first"], crews["second"], self._n + crews["target"]])

    def profitable(self, prices: Array, floor: float, most: int) -> tuple[Array, float, bool]:
        """Each evader's best few crews whose profit at these prices exceeds `floor`.

        Also the bound on the total gain that the prices give, and whether any list was cut short.
        """
        crews, counts = np.zeros((len(self._notes), most), CREW), np.empty(len(self._notes), int)
        game = self._players, self._radius, self._bonus
        _list_all(*game, prices, floor, self._notes, crews, counts)
        is_found = np.arange(most) < counts[:, None]
        excess = (crews["profit"] - prices[self._n :, None]).max(axis=1, initial=0, where=is_found)
        bound = self.sizes @ prices + self.sizes[self._n :] @ excess
        return crews.ravel().compress(is_found.ravel()), bound, bool(is_found[:, -1].any())


@kernel
def _list_all(
    players: Array,
    radius: float,
    bonus: float,
    prices: Array,
    floor: float,
    notes: Array,
    crews: Array,
    counts: Array,
) -> None:
    for j in range(len(notes)):
        least = prices[notes.shape[1] + j] + floor
        counts[j] = list_crews(players, j, radius, bonus, prices, least, notes[j], crews[j])
