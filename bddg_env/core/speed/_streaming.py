"""Observations too large for the cache go straight to memory, and leave the games in the cache.

An ordinary write first reads what it replaces, and threads compete for that traffic.
"""

import numpy as np

from bddg_env._compiler import inlined, stream_four
from bddg_env._support import Array
from bddg_env.core.speed._layouts import Layout
from bddg_env.core.speed._sharing import set_apart

_LEAST_BYTES = 2**23
_MOST_BYTES_A_GAME = 2**18


def new_draft(n_games: int, layout: Layout) -> Array:
    """Room for one game's observations where streaming pays, and for none elsewhere."""
    n_bytes = 4 * layout.n_observers * layout.n_features
    pays = n_games * n_bytes >= _LEAST_BYTES and n_bytes <= _MOST_BYTES_A_GAME
    pays &= n_bytes % 16 == 0  # features go in fours
    return set_apart(np.zeros((int(pays), layout.n_observers, layout.n_features), np.float32))


@inlined
def stream(draft: Array, out: Array) -> None:
    """Copy a game's observations. Call `finish_streams` before another thread may read them."""
    if out.ctypes.data % 16 == 0:
        for start in range(0, out.size, 4):
            stream_four(out, draft, start)
    else:  # NumPy does not promise that alignment
        for k in range(out.size):
            out.flat[k] = draft.flat[k]
