"""A run folder: settings, checkpoints that appear whole or not at all, and reports."""

import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from bddg_training._files import read_json, replacing, write_csv, write_json
from bddg_training.evaluation._suites import Suite, get_suite
from bddg_training.learning._config import TrainConfig

_PACKAGES = ("bddg-env", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")
_OUR_FILES = ("policy.npz", "curve.csv", "report.png", "report.json")


class RunFolder:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._settings = self.path / "settings.json"

    def check_free(self, overwrite: bool) -> None:
        if self.path.is_file():
            raise FileExistsError(f"{self.path} is a file. Choose a folder for the run.")
        if self._settings.exists() and not overwrite:
            raise FileExistsError(
                f"{self.path} already holds a run. Continue it with --resume, replace it with "
                "--overwrite, or choose another folder."
            )
        if self._settings.exists():
            read_json(self._settings, "config")  # only a run of ours may be replaced
        elif self.path.exists() and any(self.path.iterdir()):
            raise FileExistsError(f"{self.path} holds other files. Choose a new or empty folder.")

    def create(self, config: TrainConfig, details: dict[str, Any]) -> None:
        for folder in ("checkpoints", "tensorboard"):
            shutil.rmtree(self.path / folder, ignore_errors=True)
        for name in _OUR_FILES:
            (self.path / name).unlink(missing_ok=True)
        versions = {name: metadata.version(name) for name in _PACKAGES}
        versions["python"] = platform.python_version()
        write_json(self._settings, {"config": asdict(config), **details, "versions": versions})

    def read(self, key: str) -> Any:
        if not self._settings.exists():
            raise FileNotFoundError(f"{self.path} holds no run: it has no settings.json.")
        return read_json(self._settings, key)[key]

    def config(self) -> TrainConfig:
        try:
            return TrainConfig(**self.read("config"))
        except TypeError as error:
            raise ValueError(f"{self._settings} is damaged: {error}.") from None

    def suite(self) -> Suite:
        """The task as it was when the run began, even if its scenario file has since changed."""
        name, settings = self.config().task, self.read("environment")
        return Suite(name, settings, size=1) if settings["scenario"] else get_suite(name)

    def checkpoints(self) -> list[Path]:
        return sorted((self.path / "checkpoints").glob("[0-9]*"))

    def progress(self, checkpoint: Path) -> dict[str, Any]:
        return read_json(checkpoint / "progress.json", "turn", "steps", "seconds", "validation")

    def curve(self) -> list[dict[str, Any]]:
        """A row for each checkpoint and team."""
        return [
            {"steps": progress["steps"], "seconds": progress["seconds"], **summary}
            for progress in map(self.progress, self.checkpoints())
            for summary in progress["validation"]
        ]

    @contextmanager
    def new_checkpoint(self, steps: int) -> Iterator[Path]:
        scratch = self.path / "checkpoints" / "partial"
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(parents=True)
        yield scratch
        scratch.rename(scratch.with_name(f"{steps:012}"))
        self.publish()

    def publish(self) -> None:
        """Bring the top-level files up to the latest checkpoint."""
        with replacing(self.path / "policy.npz") as policy:
            shutil.copyfile(self.checkpoints()[-1] / "policy.npz", policy)
        write_csv(self.path / "curve.csv", self.curve())
