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
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, serialize

_PACKAGE = Path(__file__).parent.parent
_WITHOUT_KERNELS = {"envs", "jax", "torchrl"}
_SEAL_BYTES = 32


class KernelCache(caching.NullCache):
    """A file for each signature of a kernel. A damaged one is compiled and written again."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if not (path := self._path(signature, context.codegen())):
            return None
        try:
            content = path.read_bytes()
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
        scratch = path.with_name(f"partial-{secrets.token_hex(8)}")
        with contextlib.suppress(OSError):  # a full disk only costs the next process some time
            try:
                scratch.write_bytes(_seal(path, payload) + payload)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        key = hashlib.sha256(f"{signature} {codegen.magic_tuple()}".encode()).hexdigest()[:24]
        folder = _folder()
        return folder and folder / f"{self._name}-{key}.kernel"


def _seal(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _build_digest() -> str:
    tools = sys.version, numba.__version__, llvmlite.__version__
    digest = hashlib.sha256(f"{tools} {numba.config.BOUNDSCHECK} {numba.config.OPT}".encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        if path.relative_to(_PACKAGE).parts[0] not in _WITHOUT_KERNELS:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


# Taken on import: the sources may be replaced while this process still runs the old ones.
_FOLDER_NAME = f"bddg-{_build_digest()}"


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
        folder = root / _FOLDER_NAME
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None
