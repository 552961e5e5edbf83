"""The parts of the saddle point's memory."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from bddg_env._support import Array


class Memory(NamedTuple):
    """Views of one (K, memory_size) array. A part that a game does not need is empty."""

    promise: Array  # (K, size) of the `Safeguard`
    first_targets: Array  # (K, pursuers) as they were chosen first
    move_log: Array  # (K, entries, players, 2) of the `DeadReckoning`
    teammates: Array  # (K, pursuers, 3): their offsets and speeds, as a `RollCall` has told them
    tracks: Array  # (K, players, columns) of the opponents, for `filtered`

    @classmethod
    def within(cls, memory: Array, shapes: Sequence[tuple[int, ...]]) -> "Memory":
        """From the shape of each part for one agent."""
        parts, first = [], 0
        for shape in shapes:
            stop = first + math.prod(shape)
            parts.append(memory[:, first:stop].reshape(len(memory), *shape))
            first = stop
        return cls(*parts)
