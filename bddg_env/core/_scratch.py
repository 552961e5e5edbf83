"""Scratch arrays for kernels, which take longer to make than a small game takes to solve."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

_Scratch = TypeVar("_Scratch")


def scratch_from(make: Callable[[int, int], _Scratch], n_pursuers: int, n_evaders: int) -> _Scratch:
    """What `make` gave this thread for these team sizes. Ask anew for each call of a kernel."""
    scratch: _Scratch = _made(make, n_pursuers, n_evaders, threading.get_ident())
    return scratch


@lru_cache(32)
def _made(make: Callable[[int, int], Any], n_pursuers: int, n_evaders: int, thread: int) -> Any:
    return make(n_pursuers, n_evaders)
