"""Writing a run folder, so that no stop at any moment loses finished work."""

import platform
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from bddg_env._support import check_outputs, naming_write_errors
from bddg_training._files import (
    SCRATCH,
    holding,
    move_durably,
    read_json,
    replacing,
    write_csv,
    write_json,
)
from bddg_training.learning._runs import SETTINGS, RunFolder, read_progress

_PACKAGES = ("bddg-env", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")
_RESULTS = ("policy.npz", "curve.csv", "report.png", "report.html", "report.json")
_LOCK = ".lock"
_SUCCESSOR = ".successor"  # a run with its first checkpoint, about to replace the folder's


def check_free(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        raise FileExistsError(f"{folder} is a file. Choose a folder for the run.")
    if not (folder / SETTINGS).exists():
        if any(not path.name.startswith((_LOCK, SCRATCH)) for path in folder.glob("*")):
            raise FileExistsError(f"{folder} holds other files. Choose a new or empty folder.")
    elif overwrite:
        read_json(folder / SETTINGS, "config")  # only a run of ours may be replaced
    else:
        raise FileExistsError(
            f"{folder} already holds a run. Continue it with --resume, replace it with "
            "--overwrite, or choose another folder."
        )
    check_outputs([folder / SETTINGS])


@contextmanager
def writing(folder: Path) -> Iterator["RunWriter"]:
    """The folder's only writer."""
    with holding(folder / _LOCK, 0, f"{folder} is being trained already. Wait, or stop that run."):
        yield RunWriter(folder)


class RunWriter(RunFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._replacing_with: dict[str, Any] | None = None
        for leftover in list(path.glob(f"{SCRATCH}*")):
            _remove(leftover)
        self._hand_over()

    def begin(self, settings: dict[str, Any]) -> None:
        """Start a run. One that is here already stays until the first checkpoint."""
        versions = {name: metadata.version(name) for name in _PACKAGES}
        settings = settings | {"versions": versions | {"python": platform.python_version()}}
        if (self.path / SETTINGS).exists():
            self._replacing_with = settings
        else:
            write_json(self.path / SETTINGS, settings)

    def latest_intact(self, roles: Iterable[str]) -> Path | None:
        """The checkpoint to go on from. Damaged ones after it are set aside."""
        files, checkpoints = ["policy.npz", *(f"{role}.zip" for role in roles)], self.checkpoints()
        had_some = checkpoints or any(self.path.glob("checkpoints/damaged-*"))
        if not had_some and (self.path / "policy.npz").exists():
            raise FileNotFoundError(
                f"{self.path} has a policy but no checkpoint to go on from. Restore one, or train "
                "again with --overwrite."
            )
        for checkpoint in reversed(checkpoints):
            if _is_intact(checkpoint, files):
                return checkpoint
            warnings.warn(f"{checkpoint} is damaged. Going on from before it.", stacklevel=2)
            _remove(aside := checkpoint.with_name(f"damaged-{checkpoint.name}"))
            checkpoint.rename(aside)
        return None

    @contextmanager
    def new_checkpoint(self, steps: int) -> Iterator[Path]:
        """A folder to fill, which then appears whole."""
        scratch, place = self.path / f"{SCRATCH}run", Path("checkpoints", f"{steps:012}")
        with naming_write_errors(self.path / place):
            (scratch / place).mkdir(parents=True)
            try:
                yield scratch / place
                if self._replacing_with:
                    write_json(scratch / SETTINGS, self._replacing_with)
                    move_durably(scratch, self.path / _SUCCESSOR)
                    self._replacing_with = None
                    self._hand_over()
                else:
                    (self.path / "checkpoints").mkdir(exist_ok=True)
                    move_durably(scratch / place, self.path / place)
            finally:
                _remove(scratch)
        self.publish()

    def publish(self) -> None:
        """Bring the top-level files up to the latest checkpoint."""
        with replacing(self.path / "policy.npz") as policy:
            shutil.copyfile(self.checkpoints()[-1] / "policy.npz", policy)
        write_csv(self.path / "curve.csv", self.curve())

    def _hand_over(self) -> None:
        """Let a successor replace the run, in steps that can be taken up again after a stop."""
        successor = self.path / _SUCCESSOR
        if (successor / "checkpoints").exists():
            for name in (*_RESULTS, "tensorboard", "checkpoints"):
                _remove(self.path / name)
            move_durably(successor / "checkpoints", self.path / "checkpoints")
        if (successor / SETTINGS).exists():
            move_durably(successor / SETTINGS, self.path / SETTINGS)
        _remove(successor)


def _is_intact(checkpoint: Path, archives: list[str]) -> bool:
    try:
        read_progress(checkpoint)
        for name in archives:
            with zipfile.ZipFile(checkpoint / name) as archive:
                if archive.testzip() or not archive.namelist():
                    return False
    except (EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error):
        return False
    return True


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
