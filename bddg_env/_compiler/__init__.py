"""How kernels are compiled and cached. Nothing here knows the game."""

from bddg_env._compiler._intrinsics import atomic_add, store_four, stream_four
from bddg_env._compiler._jit import call_directly, inlined, inlined_unaliased, kernel

__all__ = [
    "atomic_add",
    "call_directly",
    "inlined",
    "inlined_unaliased",
    "kernel",
    "store_four",
    "stream_four",
]
