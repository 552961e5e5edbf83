"""Writing files so that a crash never leaves half of one, and reading ours back."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bddg_env._support import decode_text, whole_number

FORMAT_VERSION = 1


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A scratch path with the same suffix, which becomes `path` if all goes well."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".partial-{os.getpid()}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: str | Path, content: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1, allow_nan=False)
    with replacing(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def read_json(path: str | Path, *keys: str) -> dict[str, Any]:
    """The entries under `keys` in a file from `write_json`."""
    try:
        content = json.loads(decode_text(Path(path).read_bytes()))
        if whole_number("format_version", content["format_version"], 1) > FORMAT_VERSION:
            raise ValueError("its format is newer than this release; upgrade bddg-env")
        return {key: content[key] for key in keys}
    except (KeyError, RecursionError, TypeError, ValueError) as error:
        cause = f"it has no key {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} cannot be read: {cause}. Use the file as bddg wrote it."
        ) from None


def write_csv(path: str | Path, rows: Iterable[Mapping[str, Any]]) -> None:
    table = [
        {**{key: _as_cell(value) for key, value in row.items()}, "format_version": FORMAT_VERSION}
        for row in rows
    ]
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(table[0]))
        writer.writeheader()
        writer.writerows(table)


def _as_cell(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading quote."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
