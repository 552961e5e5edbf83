"""A board has the runs that one table compares."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bddg_training.benchmark._entries import OURS, Run, load_entries
from bddg_training.benchmark._protocol import SEEDS, STEPS, TASKS, VERSION
from bddg_training.evaluation.search import _worst_case

_MAIN = VERSION, STEPS, "pursuers"


class Board(NamedTuple):
    protocol: int
    budget: int
    team: str
    tasks: tuple[str, ...]
    entries: dict[str, list[Run]]  # by name, from the best down

    @property
    def is_main(self) -> bool:
        return (*self[:3], self.tasks) == (*_MAIN, TASKS)

    @property
    def title(self) -> str:
        if self.is_main:
            return "The ten tasks"
        words = f"{self.team.title()}, after up to {self.budget / 1e6:g} million steps"
        if self[:3] == _MAIN:
            return "Other suites"
        return words if self.protocol == VERSION else f"Protocol {self.protocol}: {words.lower()}"


def load_boards(folder: Path) -> list[Board]:
    """Of our entries and those in the folder. The benchmark's own board comes first."""
    entries = load_entries(OURS)
    for name, runs in load_entries(folder).items():
        if own := [run for run in runs if run not in entries.get(name, ())]:
            entries[unused(" ".join(name.split()), entries, " (yours)")] = own
    played = {(run.board, run.task) for runs in entries.values() for run in runs}
    tasks_of: dict[tuple[int, int, str], list[str]] = {}
    for kind, task in sorted(played, key=lambda p: (-p[0][0], p[0][1], p[0][2] == "evaders", p[1])):
        if kind != _MAIN or task not in TASKS:
            tasks_of.setdefault(kind, []).append(task)
    return [_board(kind, tasks, entries) for kind, tasks in [(_MAIN, TASKS), *tasks_of.items()]]


def _board(kind: tuple[int, int, str], tasks: Sequence[str], every: dict[str, list[Run]]) -> Board:
    def rank(name: str) -> float:
        """A task that lacks seeds counts as wholly lost, so that leaving one out gains nothing."""
        cells = (seeds_on(task, entries[name]) for task in tasks)
        return sum(worst(runs) if is_whole(runs) else 1 for runs in cells)

    entries = {
        name: own
        for name, runs in every.items()
        if (own := [run for run in runs if run.board == kind and run.task in tasks])
    }
    return Board(*kind, tuple(tasks), {name: entries[name] for name in sorted(entries, key=rank)})


def seeds_on(task: str, runs: Iterable[Run]) -> list[Run]:
    return sorted((run for run in runs if run.task == task), key=lambda run: run.seed)


def worst(seeds: Iterable[Run]) -> float:
    return max(run.score for run in seeds)


def is_whole(seeds: Sequence[Run]) -> bool:
    """Whether a task has all its seeds. A rule that was never trained needs only one."""
    is_rule = seeds and not any(run.steps for run in seeds)
    return bool(is_rule) or set(SEEDS) <= {run.seed for run in seeds}


def label(name: str, runs: Iterable[Run]) -> str:
    """The name, marked if an older search scored any of the runs."""
    is_older = any(run.search and run.search.version < _worst_case.VERSION for run in runs)
    return name + " (older search)" * is_older


def unused(name: str, taken: Iterable[str], suffix: str) -> str:
    """Case makes no difference, since marl-eval ignores it."""
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += suffix
    return name
