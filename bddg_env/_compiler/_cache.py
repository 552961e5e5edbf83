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
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from bddg_env._compiler._fingerprints import fingerprint

_PACKAGE = Path(__file__).parent.parent
_OPTIONS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "DEBUGINFO_DEFAULT")
_SEAL_BYTES = 32


class KernelCache(caching.NullCache):
    """A file for each signature of a kernel. A damaged one is compiled and written again."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if not (path := self._path(signature, context.codegen())):
            return None
        try:
            content = path.read_bytes() if path.is_file() else b""  # a pipe would never end
        except OSError:
            return None
        seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != _seal(path, payload):
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not (path := self._path(signature, compiled.codegen)):
            return
        payload = serialize.dumps(compiled._reduce())
        scratch = _scratch_file(path.parent)
        with contextlib.suppress(OSError):  # a full disk only costs the next process some time
            try:
                scratch.write_bytes(_seal(path, payload) + payload)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        if not ((folder := _folder()) and (code := fingerprint(self._kernel, signature))):
            return None
        name = f"{self._kernel.py_func.__module__}.{self._kernel.py_func.__qualname__}"
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        options = [getattr(numba.config, option) for option in _OPTIONS]
        key = hashlib.sha256(f"{code} {tools} {options} {codegen.magic_tuple()}".encode())
        return folder / f"{name}-{key.hexdigest()[:24]}.kernel"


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
