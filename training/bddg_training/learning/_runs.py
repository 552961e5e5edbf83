"""Reading a run folder."""

import math
import warnings
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Any

from bddg_training._files import read_csv, read_json
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._storage import load_results
from bddg_training.evaluation._suites import Suite
from bddg_training.learning._config import TrainConfig, task_suite
from bddg_training.report._report import Report, RunReport, Training

SETTINGS = "settings.json"
_TEXT_COLUMNS = ("policy", "task", "team", "opponent", "value_is", "remarks")


class RunFolder:
    """Reads a folder of `bddg train`."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)

    def __repr__(self) -> str:
        return f"RunFolder({str(self.path)!r})"

    def read(self, key: str) -> Any:
        """An entry of settings.json."""
        if not (self.path / SETTINGS).exists():
            raise FileNotFoundError(f"{self.path} holds no run: it has no {SETTINGS}.")
        return read_json(self.path / SETTINGS, key)[key]

    def config(self) -> TrainConfig:
        """The arguments that the run began with."""
        try:
            return TrainConfig(**self.read("config"))
        except TypeError as error:
            raise ValueError(f"{self.path / SETTINGS} is damaged: {error}.") from None

    def suite(self) -> Suite:
        """The task as it was when the run began, even if its scenario file has since changed."""
        return stored_suite(self.config(), self.read("environment"))

    def checkpoints(self) -> list[Path]:
        """From the first to the latest."""
        paths = self.path.glob("checkpoints/" + "[0-9]" * 12)
        return sorted(path for path in paths if path.is_dir())

    def curve(self) -> list[dict[str, Any]]:
        """A row for each checkpoint and team, also where the checkpoint has been deleted."""
        checkpoints = self.checkpoints()
        latest = int(checkpoints[-1].name) if checkpoints else math.inf
        rows = {(row["steps"], row["team"]): row for row in self._published_curve()}
        for checkpoint in checkpoints:
            with suppress(OSError, ValueError):
                progress = read_progress(checkpoint)
                for summary in progress["validation"]:
                    row = {"steps": progress["steps"], "seconds": progress["seconds"], **summary}
                    rows[row["steps"], row["team"]] = row
        kept = (row for row in rows.values() if row["steps"] <= latest)
        return sorted(kept, key=itemgetter("steps"))

    def report(self) -> Report:
        """The page of a finished run, as in its report.html."""
        if not (self.path / "report.json").exists():
            self.config()
            raise FileNotFoundError(f"The run in {self.path} has not finished. Resume it first.")
        return run_report(self, load_results(self.path / "report.json"))

    def _published_curve(self) -> list[dict[str, Any]]:
        path = self.path / "curve.csv"
        try:
            rows = read_csv(path, text=_TEXT_COLUMNS) if path.exists() else []
            if not all("team" in row and isinstance(row.get("steps"), int) for row in rows):
                raise ValueError(f"{path} has lost its steps or teams.")
        except ValueError as error:
            warnings.warn(f"{error} Rows of deleted checkpoints are left out.", stacklevel=3)
            return []
        return rows


def run_report(run: RunFolder, evaluations: list[Evaluation]) -> Report:
    training = Training(run.read("command"), run.read("solver_use"), run.curve())
    return RunReport(evaluations, training)


def stored_suite(config: TrainConfig, environment: dict[str, Any]) -> Suite:
    if environment["scenario"]:
        return Suite(config.task, environment, size=1)
    return task_suite(config)


def read_progress(checkpoint: Path) -> dict[str, Any]:
    return read_json(checkpoint / "progress.json", "turn", "steps", "seconds", "validation")
