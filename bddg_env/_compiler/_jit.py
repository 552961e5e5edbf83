"""Numba's decorators, with the options that all compiled code shares.

With NUMBA_DISABLE_JIT=1 they leave every function as plain Python, for a debugger.
"""

import hashlib
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENTRY_POINTS: dict[tuple[Any, object], Callable[..., Any]] = {}
# Compiled code allocates nothing, so it can do without reference counts, which are slow.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.is_file() and entry.name.endswith(".py"):
            yield entry.read_bytes()


_DIGEST = hashlib.sha256(b"".join(_sources(resources.files("bddg_env")))).hexdigest()[:12]


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and cache the result."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # as in compiled code
    # Numba names its cache files after the function, and misses edits to any other source file.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(nogil=True, **_OPTIONS)(function)


def subroutine(function: _Function) -> _Function:
    """Let compiled code call a function."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: _Function) -> _Function:
    """A `subroutine` that is copied into its callers, where their constants can simplify it."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def merged(function: _Function) -> _Function:
    """A large `inlined` function, which is compiled only as a part of its caller.

    Numba optimises a function once more at every level of callers, and this spares one level.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def by_type(function: _Function, *, if_none: Any, otherwise: Any) -> _Function:
    """In compiled code, a call of `function` goes straight to the form for its first argument."""

    @overload(function, jit_options=_OPTIONS | {"forceinline": True}, strict=False)
    def choose(*types: Any) -> Any:
        return if_none if types[0] == numba.none else otherwise

    return function


def entry_point(function: Any, variant: object, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel without Numba's look at the arguments' types, which takes longer than a step.

    Nothing is checked, so all calls of one `variant` must have arguments of the same types.
    """
    if (compiled := _ENTRY_POINTS.get((function, variant))) is None:
        if numba.config.DISABLE_JIT:
            return function
        compiled = function.compile(tuple(map(numba.typeof, arguments)))
        _ENTRY_POINTS[function, variant] = compiled
    return compiled
