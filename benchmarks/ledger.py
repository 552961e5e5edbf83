"""A benchmark's results, kept in a JSON file as they come. Jobs may write to it side by side."""

from pathlib import Path
from typing import Any

import filelock

from bddg_training._files import read_json, write_json

_LOCK = Path(__file__).parent.parent / "runs" / ".ledger.lock"


class Ledger:
    """Nested dicts, in which a row of keys leads to a record."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self, *keys: str) -> dict[str, Any]:
        """Empty if nothing is there yet."""
        return _below(self._content(), keys)

    def add(self, *keys: str, record: dict[str, Any]) -> None:
        _LOCK.parent.mkdir(exist_ok=True)
        with filelock.FileLock(_LOCK):
            content = self._content()
            _below(content, keys).update(record)
            write_json(self._path, content)

    def _content(self) -> dict[str, Any]:
        return read_json(self._path) if self._path.exists() else {}


def _below(content: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    for key in keys:
        content = content.setdefault(key, {})
    return content
