"""How threads share out the blocks of a batch, without locks.

Each begins with a share of its own, so that the same games meet the same core's cache at every
step. It then helps with the others' shares, so a thread that is slow or never comes holds up none.

The caller's thread leads. Others work only between its `announce` and its `finish`, which lie in
one kernel, where Ctrl-C cannot strike. So whenever the caller runs Python, no thread is writing.
"""

import numpy as np

from bddg_env._compiler import atomic_add, give_way, inlined
from bddg_env._support import Array

LEADER = 0
_CACHE_LINE = 128  # bytes, at most. Cores that write to the same one must take turns.
_VERDICT, _FINISHED = -2, -1  # rows of a tally
_PATIENCE = 100_000  # turns to wait for a leader, who may have been interrupted on its way


def set_apart(array: Array) -> Array:
    """A copy for one thread to write to, which shares no cache line with anything else."""
    room = np.empty(array.nbytes + 2 * _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, _CACHE_LINE)
    copy[:] = array
    return copy


def new_tally(n_threads: int) -> Array:
    """Counters for one job: the claimed blocks of each thread's share, and two more."""
    return np.zeros((n_threads + 2, _CACHE_LINE // 8), np.int64)


@inlined
def announce(tally: Array, is_sound: bool) -> None:
    """The leader's word on whether to do the job."""
    atomic_add(tally[_VERDICT], 1 if is_sound else -1)


@inlined
def may_begin(tally: Array) -> bool:
    for _ in range(_PATIENCE):
        verdict = atomic_add(tally[_VERDICT], 0)
        if verdict != 0:
            return verdict > 0
        give_way()
    return False


@inlined
def claim(tally: Array, thread: int, n_blocks: int) -> int:
    """A block that no thread has yet, or `n_blocks` if none is left."""
    n_threads = len(tally) - 2
    for turn in range(n_threads):
        owner = (thread + turn) % n_threads
        block = n_blocks * owner // n_threads + atomic_add(tally[owner], 1)
        if block < n_blocks * (owner + 1) // n_threads:
            return block
    return n_blocks


@inlined
def finish(tally: Array, thread: int, n_done: int, n_blocks: int) -> None:
    """Report this thread's blocks. The leader returns once every block is reported."""
    atomic_add(tally[_FINISHED], n_done)
    while thread == LEADER and atomic_add(tally[_FINISHED], 0) < n_blocks:
        give_way()  # one block at most, which is over sooner than a sleeping core would wake
