"""Writing files so that a crash never leaves half of one, and reading ours back."""

import base64
import csv
import errno
import io
import json
import os
import secrets
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from bddg_env._support import Array, naming_write_errors, whole_number

FORMAT_VERSION = 1
SCRATCH = ".partial-"
_MOST_UNPACKED = 2**31  # bytes
_WITHOUT_FLOCK = errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP  # as Lustre and NFS may answer


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A scratch path with the same suffix, which becomes `path` if all goes well."""
    path = Path(path)
    scratch = path.with_name(f"{SCRATCH}{secrets.token_hex(4)}{path.suffix}")
    with naming_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            move_durably(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def holding(path: Path, seconds: float, busy: str) -> Iterator[None]:
    """Hold the lock at `path`, or after waiting so long raise an error that begins with `busy`.

    The system frees a lock however its process ends. But on a file system without flock, the lock
    is a second file, which a killed job leaves behind.
    """
    lock: filelock.BaseFileLock = filelock.FileLock(path, fallback_to_soft=False)
    with naming_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _acquire(lock, seconds, busy)
        except OSError as error:
            if error.errno not in _WITHOUT_FLOCK:
                raise
            lock = filelock.SoftFileLock(f"{path}-held")
            _acquire(lock, seconds, f"{busy} If it has been killed, delete {lock.lock_file}.")
    try:
        yield
    finally:
        lock.release()


def _acquire(lock: filelock.BaseFileLock, seconds: float, busy: str) -> None:
    try:
        lock.acquire(timeout=seconds)
    except filelock.Timeout:
        raise BlockingIOError(busy) from None


def move_durably(source: Path, target: Path) -> None:
    """Rename a file or folder once it is on the disk, so that a power cut leaves all or nothing."""
    for path in (*source.rglob("*"), source):
        _sync(path)
    source.replace(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    if path.is_dir() and os.name == "nt":  # Windows cannot open a folder
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts have no such call
            raise
    finally:
        os.close(descriptor)


def write_json(path: str | Path, content: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1, allow_nan=False)
    with replacing(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def read_json(path: str | Path, *keys: str) -> dict[str, Any]:
    """The entries under `keys`, or without any all of them, in a file from `write_json`."""
    try:
        content = json.loads(Path(path).read_bytes())
        if whole_number("format_version", content["format_version"], 1) > FORMAT_VERSION:
            raise ValueError("its format is newer than this release; upgrade bddg-env")
        return {key: content[key] for key in keys or content}
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        cause = f"it has no key {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} cannot be read: {cause}. Use the file as bddg wrote it."
        ) from None


def pack(array: Array, dtype: str) -> str:
    """An array's numbers as text for JSON: deflated, in base 64."""
    return base64.b64encode(zlib.compress(array.astype(dtype).tobytes())).decode()


def unpack(text: str, dtype: str) -> Array:
    data = zlib.decompressobj().decompress(base64.b64decode(text), _MOST_UNPACKED)
    return np.frombuffer(data, dtype)


def write_csv(path: str | Path, rows: Iterable[Mapping[str, Any]]) -> None:
    table = [{key: _as_cell(value) for key, value in row.items()} for row in rows]
    columns = [*dict.fromkeys(key for row in table for key in row), "format_version"]
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows(row | {"format_version": FORMAT_VERSION} for row in table)


def read_csv(path: str | Path, text: Iterable[str]) -> list[dict[str, Any]]:
    """The rows of a file from `write_csv`. All but the `text` columns hold figures, or nothing."""
    try:
        rows = list(csv.DictReader(io.StringIO(Path(path).read_text("utf-8-sig"))))
        for row in rows:
            if row.popitem() != ("format_version", str(FORMAT_VERSION)):
                raise ValueError(f"its last column is not format_version {FORMAT_VERSION}")
        return [
            {
                key: cell.removeprefix("'") or None if key in text else _figure(cell)
                for key, cell in row.items()
            }
            for row in rows
        ]
    except (AttributeError, TypeError, ValueError, csv.Error) as error:
        raise ValueError(f"{path} cannot be read: {str(error).rstrip('.')}.") from None


def _figure(cell: str) -> Any:
    return json.loads(cell.lower() if cell.lower() in ("true", "false") else cell or "null")


def _as_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
