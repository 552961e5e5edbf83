"""Results go to the kind of file that its name asks for."""

from collections.abc import Callable, Iterable
from pathlib import Path

from bddg_env._support import check_outputs
from bddg_training._files import write_csv
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._storage import write_results
from bddg_training.report._report import Report, listed
from bddg_training.report._tables import write_latex, write_markdown

_WRITERS: dict[str, Callable[[str | Path, list[Evaluation]], None]] = {
    ".html": lambda path, evaluations: Report(evaluations).save(path),
    ".json": write_results,
    ".csv": lambda path, evaluations: write_csv(path, (e.summary() for e in evaluations)),
    ".tex": write_latex,
    ".md": write_markdown,
}


def check_results_path(path: str | Path) -> None:
    """Raise a ValueError or an OSError unless `save_results` can write this file."""
    if Path(path).suffix.lower() not in _WRITERS:
        kinds = ".html, .json, .csv, .tex or .md"
        raise ValueError(f"Cannot write results to {path}. End the name in {kinds}.")
    check_outputs([path])


def save_results(path: str | Path, evaluations: Evaluation | Iterable[Evaluation]) -> None:
    """Write an .html `Report`, a .csv of the summaries, or a .json with every episode as well.

    A .tex or .md file gets a table of methods by tasks. There, results with the same name, task and
    team count as the seeds of one method.
    """
    check_results_path(path)
    _WRITERS[Path(path).suffix.lower()](path, listed(evaluations))
