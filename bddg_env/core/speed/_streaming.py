"""Observations too large for the cache go straight to memory, and leave the games in the cache.

An ordinary write first reads what it replaces, and threads compete for that traffic.
"""

import numpy as np

from bddg_env._compiler import inlined, stream_four
from bddg_env._records import Rules
from bddg_env._support import Array
from bddg_env.core.speed._sharing import set_apart
from bddg_env.rules._observations import observe

_LEAST_BYTES = 2**23
_MOST_BYTES_A_GAME = 2**18


def new_draft(n_games: int, n_observers: int, n_features: int) -> Array | None:
    """Room for one thread to write a game's observations first, where streaming pays."""
    n_bytes = 4 * n_observers * n_features
    if n_games * n_bytes < _LEAST_BYTES or n_bytes > _MOST_BYTES_A_GAME:
        return None
    return set_apart(np.zeros((n_observers, n_features), np.float32))


@inlined
def stream(
    players: Array, choosing: bool, rules: Rules, first_agent: int, draft: Array, out: Array
) -> None:
    """`observe`, by way of the draft."""
    if draft.shape != out.shape:  # also tells the compiler that what it knows of one holds for both
        raise RuntimeError("The draft was made for other observations.")
    observe(players, choosing, rules, first_agent, draft)
    if out.ctypes.data % 16 == 0:
        for start in range(0, out.size, 4):  # features come in fours
            stream_four(out, draft, start)
    else:  # NumPy does not promise that alignment
        for k in range(out.size):
            out.flat[k] = draft.flat[k]
