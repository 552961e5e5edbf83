"""How kernels are compiled and cached. Nothing here knows the game."""

from bddg_env._compiler._intrinsics import inverse_roots, shaped, store_four
from bddg_env._compiler._jit import by_type, entry_point, inlined, kernel, merged, subroutine
from bddg_env._compiler._notice import compile_notice, is_terminal

__all__ = [
    "by_type",
    "compile_notice",
    "entry_point",
    "inlined",
    "inverse_roots",
    "is_terminal",
    "kernel",
    "merged",
    "shaped",
    "store_four",
    "subroutine",
]
