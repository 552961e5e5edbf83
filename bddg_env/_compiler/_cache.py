"""The cache that all jobs on a machine or a cluster share. An entry is a few named files.

Each entry is one zip archive, which appears whole or not at all, and has a checksum for each file.
So a cache that is shared, damaged, full or read-only can cost the work again, and nothing else.
"""

import contextlib
import secrets
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numba
import platformdirs


def read_entry(name: str) -> dict[str, bytes]:
    """The entry's files by their names. Empty if no folder has the entry undamaged."""
    for folder in _folders():
        # Damage raises many kinds of error, depending on where in the archive it is.
        with contextlib.suppress(Exception), zipfile.ZipFile(folder / f"{name}.zip") as archive:
            return {Path(member).name: archive.read(member) for member in archive.namelist()}
    return {}


def write_entry(name: str, files: Mapping[str, bytes]) -> None:
    """Keep the files in the first folder that takes them, if any does."""
    for folder in _folders():
        scratch = folder / f".partial-{secrets.token_hex(8)}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                with zipfile.ZipFile(scratch, "x") as archive:
                    for member, content in files.items():
                        archive.writestr(member, content)
                scratch.replace(folder / f"{name}.zip")
            finally:
                scratch.unlink(missing_ok=True)
            return


def _folders() -> list[Path]:
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "bddg-env")]
    return [Path(__file__).parent / "__pycache__", platformdirs.user_cache_path("bddg-env")]
