"""Compiled kernels on disk, wherever some folder is writable.

Numba's own cache numbers its files in a shared index, which two processes can cross, and misses
edits to the kernels that a kernel calls. Here a file is named after all that decides its content.
"""

import contextlib
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import serialize

from bddg_env._compiler._fingerprints import compiler_fingerprint, fingerprint

_PACKAGE = Path(__file__).parent.parent
_OPTIONS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE")
_SEAL_BYTES = 32
_Product = TypeVar("_Product")
Types = tuple[Any, ...]


def cached(
    kernel: Any, arguments: Types, suffix: str, make: Callable[[Types], _Product]
) -> _Product:
    """`make(arguments)`, from its file if there is one. A damaged one is written again."""
    path = _path(kernel, arguments, suffix)
    if path and (payload := _read(path)):
        return pickle.loads(payload)
    product = make(arguments)
    if path:
        _write(path, serialize.dumps(product))
    return product


def _path(kernel: Any, arguments: Types, suffix: str) -> Path | None:
    if not ((folder := _folder()) and (code := fingerprint(kernel, arguments))):
        return None
    name = f"{kernel.py_func.__module__}.{kernel.py_func.__qualname__}"
    tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    options = [getattr(numba.config, option) for option in _OPTIONS]
    processor = kernel.targetctx.codegen().magic_tuple()
    key = hashlib.sha256(f"{code} {compiler_fingerprint()} {tools} {options} {processor}".encode())
    return folder / f"{name}-{key.hexdigest()[:24]}.{suffix}"


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes() if path.is_file() else b""  # a pipe would never end
    except OSError:
        return None
    seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
    return payload if seal == _seal(path, payload) else None


def _write(path: Path, payload: bytes) -> None:
    scratch = _scratch_file(path.parent)
    with contextlib.suppress(OSError):  # a full disk only costs the next process some time
        try:
            scratch.write_bytes(_seal(path, payload) + payload)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _scratch_file(folder: Path) -> Path:
    return folder / f"partial-{secrets.token_hex(8)}"


def _roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _PACKAGE / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    if user_cache.is_absolute():
        yield user_cache


@cache
def _folder() -> Path | None:
    for root in _roots():
        with contextlib.suppress(OSError):
            folder = root.absolute() / "bddg-kernels"
            folder.mkdir(parents=True, exist_ok=True)
            probe = _scratch_file(folder)  # tempfile would retry almost for ever on Windows
            probe.touch()
            probe.unlink(missing_ok=True)
            return folder
    return None
