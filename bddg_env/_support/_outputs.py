"""Checks of the files that a job will write, made before it starts."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


def check_outputs(outputs: Iterable[str | Path], inputs: Iterable[Path] = ()) -> None:
    """Refuse an output that cannot be written, or would replace an input or another output.

    This leaves nothing on the disk.
    """
    sources, taken = list(inputs), set()
    for path in map(Path, outputs):
        if (real := os.path.realpath(path)) in taken:
            raise ValueError(f"Two outputs would be written to {path}. Give each its own name.")
        taken.add(real)
        _check_writable(path)
        if path.exists() and any(map(path.samefile, sources)):
            raise ValueError(f"{path} is an input, which the output would replace. Choose another.")


@contextmanager
def naming_write_errors(path: Path) -> Iterator[None]:
    """The system's own errors name a scratch file, or none at all."""
    try:
        yield
    except OSError as error:
        if error.errno is None:  # one of ours, which says it all
            raise
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror}. Check the path, its permissions and the free "
            "space.",
        ) from error


def _check_writable(path: Path) -> None:
    with naming_write_errors(path):
        if path.is_dir():
            raise IsADirectoryError(f"Cannot write {path}: it is a folder. Name a file.")
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if folder.is_file():
            raise FileExistsError(f"Cannot write {path}: {folder} is a file. Choose a folder.")
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")  # a full disk may still take an empty file
