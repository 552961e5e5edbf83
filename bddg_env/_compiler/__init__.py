"""How kernels are compiled and cached. Nothing here knows the game."""

from bddg_env._compiler._cache import read_entry, write_entry
from bddg_env._compiler._intrinsics import inverse_roots, shaped, store_four
from bddg_env._compiler._jit import (
    by_type,
    code_digest,
    entry_point,
    inlined,
    kernel,
    merged,
    subroutine,
)
from bddg_env._compiler._notice import compile_notice, is_terminal

__all__ = [
    "by_type",
    "code_digest",
    "compile_notice",
    "entry_point",
    "inlined",
    "inverse_roots",
    "is_terminal",
    "kernel",
    "merged",
    "read_entry",
    "shaped",
    "store_four",
    "subroutine",
    "write_entry",
]
