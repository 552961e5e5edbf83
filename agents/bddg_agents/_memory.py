"""The parts of the saddle point's memory."""

import math
from typing import NamedTuple

from bddg_env._support import Array


class Memory(NamedTuple):
    """A contiguous (K, memory_size) array, and where each part begins. A needless one is empty.

    First come the `Safeguard`'s promise and each pursuer's first target. The properties are views
    of the other parts.
    """

    numbers: Array
    n_players: int
    targets_start: int
    log_start: int
    teammates_start: int
    tracks_start: int

    @property
    def move_log(self) -> Array:
        """(K, entries, players, 2) of the `DeadReckoning`."""
        return self._part(self.log_start, self.teammates_start, self.n_players, 2)

    @property
    def teammates(self) -> Array:
        """(K, pursuers, 3): their offsets and speeds, as a `RollCall` has told them."""
        return self._part(self.teammates_start, self.tracks_start, 3)

    @property
    def tracks(self) -> Array:
        """(K, players, columns) of the opponents, for `filter_rosters`."""
        size = self.numbers.shape[1]
        return self._part(self.tracks_start, size, (size - self.tracks_start) // self.n_players)

    def _part(self, start: int, stop: int, *shape: int) -> Array:
        count = (stop - start) // math.prod(shape)
        return self.numbers[:, start:stop].reshape(len(self.numbers), count, *shape)
