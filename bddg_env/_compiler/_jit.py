"""Numba's decorators, with the options that all compiled code shares.

With NUMBA_DISABLE_JIT=1 they leave every function as plain Python, for a debugger.
"""

import contextlib
import functools
import gc
import hashlib
import inspect
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, typeof_impl

from bddg_env._compiler._cache import read_entry, write_entry

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ENTRY_POINTS: dict[tuple[Any, object], Callable[..., Any]] = {}
# Compiled code allocates nothing, so it can do without reference counts, which are slow.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
_WITH_DTYPE = np.ndarray, np.void
_SCALARS = {bool, int, float, type(None)}
_compiling = threading.RLock()


def _sources(folder: Traversable) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.is_file() and entry.name.endswith(".py"):
            yield entry.read_bytes()


# Numba misses an edit to any file but a kernel's own, so the cache goes by all of them.
_SOURCES = hashlib.sha256(b"".join(_sources(resources.files("bddg_env")))).hexdigest()


@functools.cache
def code_digest(module: str) -> str:
    """Of all that a module's kernels can call: `bddg_env`, and the module's own folder."""
    package = module.rpartition(".")[0]
    if not package or package.partition(".")[0] == "bddg_env":
        return _SOURCES
    own = b"".join(_sources(resources.files(package)))
    return hashlib.sha256(_SOURCES.encode() + own).hexdigest()


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, once for each set of argument types, and cache it."""
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # as in compiled code

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return entry_point(call, tuple(map(_type_key, arguments)), arguments)(*arguments)

    overload(call, jit_options=_OPTIONS, strict=False)(lambda *types: function)  # for other kernels
    return cast(_Function, call)


class _Callee(functools.partial[Any]):
    """A plain function to Python, and a compiled one to compiled code.

    Numba's `register_jitable` would compile it anew for each kind of caller.
    """

    inlines: bool

    @functools.cached_property
    def compiled(self) -> Any:
        options = _OPTIONS | {"forceinline": self.inlines, "no_cpython_wrapper": True}
        return numba.njit(**options)(self.func)


typeof_impl.register(_Callee)(lambda callee, context: numba.typeof(callee.compiled))


def _callee(function: _Function, inlines: bool) -> _Function:
    callee = _Callee(function)
    callee.inlines = inlines
    return cast(_Function, functools.update_wrapper(callee, function))


def subroutine(function: _Function) -> _Function:
    """Let compiled code call a function."""
    return _callee(function, inlines=False)


def inlined(function: _Function) -> _Function:
    """A `subroutine` that is copied into its callers, where their constants can simplify it."""
    return _callee(function, inlines=True)


def merged(function: _Function) -> _Function:
    """A large `inlined` function, which is compiled only as a part of its caller.

    Numba optimises a function once more at every level of callers, and this spares one level.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


def by_type(function: _Function, *, if_none: Any, otherwise: Any) -> _Function:
    """In compiled code, a call of `function` goes straight to the form for its first argument."""

    @overload(function, jit_options=_OPTIONS | {"forceinline": True}, strict=False)
    def choose(*types: Any) -> Any:
        return inspect.unwrap(if_none if types[0] == numba.none else otherwise)

    return function


def entry_point(function: Any, variant: object, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel without a look at the arguments' types, which can take longer than a step.

    Nothing is checked, so all calls of one `variant` must have arguments of the same types.
    """
    if (compiled := _ENTRY_POINTS.get((function, variant))) is None:
        if numba.config.DISABLE_JIT:
            return function
        signature = tuple(map(numba.typeof, arguments))
        with _compiling, _collector_paused():
            compiled = _dispatcher(function.__wrapped__, signature).compile(signature)
        _ENTRY_POINTS[function, variant] = compiled
    return compiled


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes so many objects that the garbage collector would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _type_key(argument: Any) -> object:
    """All that decides Numba's type of an argument. It is far quicker to find than that type."""
    if isinstance(argument, _WITH_DTYPE):
        return type(argument), argument.dtype, argument.ndim, argument.flags.num
    if isinstance(argument, tuple):
        kinds = tuple(map(type, argument))
        return type(argument), kinds if _SCALARS.issuperset(kinds) else (*map(_type_key, argument),)
    return type(argument)


@functools.cache
def _dispatcher(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    """Numba's object for a kernel, with the code for this signature if the cache could give it.

    Numba's own cache files are not safe to share, so it gets a copy in a folder of its own.
    """
    compiler = numba.__version__, numba.config.OPT, numba.config.BOUNDSCHECK, sys.version
    facts = code_digest(function.__module__), function.__module__, signature, compiler
    name = f"{function.__qualname__}-{hashlib.sha256(str(facts).encode()).hexdigest()[:16]}"
    dispatcher = None
    with (
        contextlib.suppress(OSError, RuntimeError),  # no folder is writable, or the disk is full
        tempfile.TemporaryDirectory(prefix="bddg-") as scratch,
    ):
        dispatcher = _caching_in(scratch, function)
        # Numba ignores the folder that it is given if the package is in a zip file.
        if (folder := Path(dispatcher.stats.cache_path)).is_relative_to(scratch):
            for file, content in read_entry(name).items():
                (folder / file).write_bytes(content)
            dispatcher.compile(signature)
            if dispatcher.stats.cache_misses:
                write_entry(name, {file.name: file.read_bytes() for file in folder.iterdir()})
    if dispatcher and dispatcher.signatures:
        return dispatcher
    return numba.njit(nogil=True, **_OPTIONS)(function)


def _caching_in(folder: str, function: Callable[..., Any]) -> Any:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
