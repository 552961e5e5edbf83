"""Results go to the kind of file that its name asks for."""

from collections.abc import Callable, Iterable
from pathlib import Path

from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._storage import write_results, write_summaries
from bddg_training.report._report import Report, listed

_WRITERS: dict[str, Callable[[str | Path, list[Evaluation]], None]] = {
    ".html": lambda path, evaluations: Report(evaluations).save(path),
    ".json": write_results,
    ".csv": write_summaries,
}


def check_results_path(path: str | Path) -> None:
    """Raise a ValueError unless `save_results` knows this kind of file."""
    if Path(path).suffix.lower() not in _WRITERS:
        raise ValueError(f"Cannot write results to {path}. End the name in .html, .json or .csv.")


def save_results(path: str | Path, evaluations: Evaluation | Iterable[Evaluation]) -> None:
    """Write an .html `Report`, a .csv of the summaries, or a .json with every episode as well."""
    check_results_path(path)
    _WRITERS[Path(path).suffix.lower()](path, listed(evaluations))
