"""A board's tables, as rows of text with the header first."""

from collections.abc import Callable, Iterable
from typing import Any

from bddg_training.benchmark._boards import Board, is_whole, label, seeds_on, worst
from bddg_training.benchmark._entries import Run
from bddg_training.benchmark._protocol import VERSION
from bddg_training.evaluation._audit import Best, best_of
from bddg_training.evaluation._exactness import EXACT
from bddg_training.evaluation._suites import get_suite

Rows = list[list[str]]

BASELINES = {"known": "Best known policy", "rule": "Best simple rule"}
_DETAILS = {  # by the figures' names in each protocol
    "shortfall_against_opponent": "Without the search",
    "shortfall_against_saddle_point": "Without the search",
    "shortfall_from_choice": "From the choice",
    "worst_case_breach_rate": "Breaches under the search",
    "breach_rate": "Breaches without it",
}


def baseline(kind: str, board: Board, task: str) -> Best | None:
    """The audit's figure, if it can be compared with the board's."""
    is_alike = (board.protocol, board.team) == (VERSION, "pursuers")
    return best_of(kind, get_suite(task).name) if is_alike else None


def headline(board: Board) -> Rows:
    """The worst seed on each task, below the audit's figures."""
    rows = [["Entry", *(task + "*" * is_bounded(board, task) for task in board.tasks), "Mean"]]
    for kind, words in BASELINES.items():
        if any(bests := [baseline(kind, board, task) for task in board.tasks]):
            cells = [_estimated(best, task) for best, task in zip(bests, board.tasks, strict=True)]
            rows.append([words, *cells, _mean([best and best.shortfall for best in bests])])
    for name, runs in board.entries.items():
        by_task = [seeds_on(task, runs) for task in board.tasks]
        mean = _mean([worst(seeds) if is_whole(seeds) else None for seeds in by_task])
        rows.append([label(name, runs), *map(_worst_seed, by_task), mean])
    return rows if board.is_main else [row[:-1] for row in rows]


def is_bounded(board: Board, task: str) -> bool:
    """Whether V is known not to be exact."""
    runs = (run for runs in board.entries.values() for run in seeds_on(task, runs))
    return any(run.value_is not in (EXACT, None) for run in runs)


def methods(board: Board) -> Rows:
    columns: dict[str, Callable[[list[Run]], str]] = {
        "Help from the solver": solver_use,
        "Steps a run": lambda runs: f"{max(run.steps for run in runs):,}",
        "Method": lambda runs: _latest(run.about for run in runs),
        "Track": lambda runs: _latest(run.track for run in runs),
        "Remarks": lambda runs: "; ".join(sorted({note for run in runs for note in run.remarks})),
    }
    body = [
        [name, *(words(runs) for words in columns.values())] for name, runs in board.entries.items()
    ]
    return _without_empty_columns([["Entry", *columns], *body])


def solver_use(runs: Iterable[Run]) -> str:
    return ", ".join(sorted({use for run in runs for use in run.solver_use})) or "none declared"


def by_seed(board: Board) -> Rows:
    rows = [["Task", "Entry", "Seeds", "Scores", "95% interval", *_DETAILS.values()]]
    for task in board.tasks:
        for name, runs in board.entries.items():
            if seeds := seeds_on(task, runs):
                figures = max(seeds, key=lambda run: run.score).figures
                ends = [
                    figures[key] for key in ("shortfall_low", "shortfall_high") if key in figures
                ]
                row = [task, name, ", ".join(str(run.seed) for run in seeds)]
                row += [
                    ", ".join(percent(run.score) for run in seeds),
                    " to ".join(map(percent, ends)),
                ]
                rows.append(row + [percent(figures.get(key)) for key in _DETAILS])
    return _without_empty_columns(rows)


def percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:z.1f}"


def _worst_seed(seeds: list[Run]) -> str:
    return percent(worst(seeds)) + " (seeds missing)" * (not is_whole(seeds)) if seeds else ""


def _estimated(best: Best | None, task: str) -> str:
    if not best:
        return ""
    return percent(best.shortfall) + f" ({best.starts} starts)" * (
        best.starts < get_suite(task).size
    )


def _mean(shares: list[Any]) -> str:
    """Only of a whole row."""
    return "" if None in shares else percent(sum(shares) / len(shares))


def _latest(texts: Iterable[str | None]) -> str:
    return ["", *filter(None, texts)][-1]


def _without_empty_columns(rows: Rows) -> Rows:
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return [list(row) for row in zip(*columns, strict=True)]
