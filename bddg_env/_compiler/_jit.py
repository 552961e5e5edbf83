"""Compilation with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.compiler import Compiler

from bddg_env._compiler._cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENTRY_POINTS: dict[tuple[Any, object], Callable[..., Any]] = {}


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """Compile a kernel that is copied into its callers, and that Python never calls."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def inlined_unaliased(function: _Function) -> _Function:
    """`inlined`, for arguments that never overlap. A write to one then leaves the rest known."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, pipeline_class=_Unaliased)


def call_directly(function: Any, variant: object, *arguments: Any) -> Any:
    """Call a kernel without Numba's look at the types, which can take longer than a step.

    Nothing is checked, so all calls of one `variant` must have arguments of the same types.
    """
    try:
        entry = _ENTRY_POINTS[function, variant]
    except KeyError:
        entry = function.compile(tuple(map(numba.typeof, arguments)))
        _ENTRY_POINTS[function, variant] = entry
    return entry(*arguments)


class _Unaliased(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return _refuse
    jit = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    dispatcher = jit(function)
    dispatcher._cache = KernelCache(f"{function.__module__}.{function.__qualname__}")
    return dispatcher


def _refuse(*_: Any) -> None:
    raise OSError("bddg-env runs only compiled. Unset the variable NUMBA_DISABLE_JIT.")
