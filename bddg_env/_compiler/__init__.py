"""How kernels are compiled and cached. Nothing here knows the game."""

from bddg_env._compiler._intrinsics import (
    atomic_add,
    finish_streams,
    give_way,
    inverse_roots,
    shaped,
    store_four,
    stream_four,
)
from bddg_env._compiler._jit import entry_point, inlined, inlined_unaliased, kernel, light_kernel
from bddg_env._compiler._notice import compile_notice

__all__ = [
    "atomic_add",
    "compile_notice",
    "entry_point",
    "finish_streams",
    "give_way",
    "inlined",
    "inlined_unaliased",
    "inverse_roots",
    "kernel",
    "light_kernel",
    "shaped",
    "store_four",
    "stream_four",
]
