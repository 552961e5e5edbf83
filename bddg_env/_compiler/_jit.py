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
    return _compile(function, pipeline_class=_Packed)


def inlined(function: _Function) -> _Function:
    """Compile a kernel that is copied into its callers, and that Python never calls."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, pipeline_class=_Inlined)


def inlined_unaliased(function: _Function) -> _Function:
    """`inlined`, for arguments that never overlap. A write to one then leaves the rest known."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, pipeline_class=_Unaliased)


def entry_point(function: Any, variant: object, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel, compiled, without Numba's look at the types, which can take longer than a step.

    Nothing is checked, so all calls of one `variant` must have arguments of the same types.
    """
    try:
        return _ENTRY_POINTS[function, variant]
    except KeyError:
        if function is _refuse:
            _refuse()
        entry = function.compile(tuple(map(numba.typeof, arguments)))
        return _ENTRY_POINTS.setdefault((function, variant), entry)


def call_directly(function: Any, *arguments: Any) -> Any:
    """Call the `entry_point` of a kernel whose arguments always have the same types."""
    entry = _ENTRY_POINTS.get((function, None)) or entry_point(function, None, arguments)
    return entry(*arguments)


class _Packed(Compiler):
    """Lets LLVM do like operations, such as those on x and y, in one instruction."""

    def compile_extra(self, function: Any) -> Any:
        # Numba has only a global switch for this, but compiles one function at a time.
        before, numba.config.SLP_VECTORIZE = numba.config.SLP_VECTORIZE, 1
        try:
            return super().compile_extra(function)
        finally:
            numba.config.SLP_VECTORIZE = before


class _Inlined(Compiler):
    """Optimises for size, which leaves loops whole for the caller that knows their lengths."""

    def define_pipelines(self) -> Any:
        context = self.state.targetctx = self.state.targetctx.subtarget()
        declare = context.declare_function

        def declare_small(module: Any, description: Any) -> Any:
            function = declare(module, description)
            function.attributes.add("optsize")
            return function

        context.declare_function = declare_small
        return super().define_pipelines()


class _Unaliased(_Inlined):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return _refuse
    jit = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    dispatcher = jit(function)
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def _refuse(*_: Any) -> None:
    raise OSError("bddg-env runs only compiled. Unset the variable NUMBA_DISABLE_JIT.")
