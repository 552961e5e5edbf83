"""How threads share out the blocks of a batch, without locks.

Each begins with a share of its own, so that the same games meet the same core's cache at every
step. It then helps with the others' shares, so that a slow thread holds up none.
"""

import numpy as np

from bddg_env._compiler import atomic_add, inlined
from bddg_env._support import Array

_CACHE_LINE = 128  # bytes, at most. Cores that write to the same one must take turns.


def set_apart(array: Array) -> Array:
    """A copy for one thread to write to, which shares no cache line with anything else."""
    room = np.empty(array.nbytes + 2 * _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, _CACHE_LINE)
    copy[:] = array
    return copy


def new_tally(n_threads: int) -> Array:
    """Rows that count the claimed blocks of each thread's share, and then the finished ones."""
    return np.zeros((n_threads + 1, _CACHE_LINE // 8), np.int64)


@inlined
def claim(tally: Array, thread: int, n_blocks: int) -> int:
    """A block that no thread has yet, or `n_blocks` if none is left."""
    n_threads = len(tally) - 1
    for turn in range(n_threads):
        owner = (thread + turn) % n_threads
        block = n_blocks * owner // n_threads + atomic_add(tally[owner], 1)
        if block < n_blocks * (owner + 1) // n_threads:
            return block
    return n_blocks


@inlined
def wait_for_all(tally: Array, n_finished: int, n_blocks: int) -> None:
    """Report this thread's finished blocks, and return once every block is reported."""
    atomic_add(tally[-1], n_finished)
    while atomic_add(tally[-1], 0) < n_blocks:
        pass  # one block at most, which is over sooner than a sleeping core would wake
