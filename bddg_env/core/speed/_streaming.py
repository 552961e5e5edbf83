"""Observations too large for the cache go straight to memory, and leave the games in the cache.

An ordinary write first reads what it replaces. That traffic is what held two threads back.
"""

import numpy as np

from bddg_env._compiler import inlined, stream_four
from bddg_env._support import Array
from bddg_env.core.speed._sharing import set_apart

_LEAST_BYTES = 2**23
_MOST_BYTES_A_GAME = 2**18
_NO_DRAFT = np.empty((0, 0), np.float32)


def new_draft(observations: Array) -> Array:
    """Room for one thread to write a game's observations first. Empty if streaming does not pay."""
    pays = observations.nbytes >= _LEAST_BYTES and observations[0].nbytes <= _MOST_BYTES_A_GAME
    is_aligned = pays and observations.ctypes.data % 16 == 0
    return set_apart(observations[0]) if is_aligned else _NO_DRAFT


@inlined
def stream(draft: Array, out: Array) -> None:
    for start in range(0, out.size, 4):  # features come in fours
        stream_four(out, draft, start)
