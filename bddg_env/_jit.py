"""Compilation with Numba, cached on disk wherever some folder is writable."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent


def _source_digest() -> str:
    # Numba notices edits to a kernel's own file only, not to the files of the kernels it calls.
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    compiled = (source for source in sources if b"_jit import" in source or b"numba" in source)
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _PACKAGE / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        yield user_cache


def _writable_cache() -> str:
    name = f"bddg-{_source_digest()}"
    for root in _cache_roots():
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return str(root / name)
    return ""


_CACHE = _writable_cache()


def _compile(function: _Function, **options: bool) -> _Function:
    users_cache, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        jit = numba.njit(cache=bool(_CACHE), nogil=True, error_model="numpy", **options)
        return jit(function)
    finally:
        numba.config.CACHE_DIR = users_cache


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so needs no reference counting."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


def inlined(function: _Function) -> _Function:
    """Compile a kernel that is copied into its callers, since a call would cost more than it."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)
