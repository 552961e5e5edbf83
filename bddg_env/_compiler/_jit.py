"""Compilation with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from bddg_env._compiler._bodies import Style
from bddg_env._compiler._kernel import Kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENTRY_POINTS: dict[tuple[Any, object], Callable[..., Any]] = {}


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function, Style())


def light_kernel(function: _Function) -> _Function:
    """A `kernel` that a first use waits for, and that full optimisation would hardly speed up."""
    return _compile(function, Style(is_light=True))


def inlined(function: _Function) -> _Function:
    """Compile a kernel that is copied into its callers, and that Python never calls."""
    return _compile(function, Style(is_inlined=True))


def inlined_unaliased(function: _Function) -> _Function:
    """`inlined`, for arguments that never overlap. A write to one then leaves the rest known."""
    return _compile(function, Style(is_inlined=True, is_unaliased=True))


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


def _compile(function: Callable[..., Any], style: Style) -> Any:
    return _refuse if numba.config.DISABLE_JIT else Kernel(function, style)


def _refuse(*_: Any) -> None:
    raise OSError("bddg-env runs only compiled. Unset the variable NUMBA_DISABLE_JIT.")
