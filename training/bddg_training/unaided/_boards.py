"""The entries that may be compared with each other: those of one budget, or the first version."""

from collections.abc import Iterable
from itertools import product
from pathlib import Path

from bddg_training.unaided._entries import OURS, Entry, load_records
from bddg_training.unaided._protocol import BUDGETS, TASKS

Boards = dict[int | None, list[Entry]]  # by budget; none is empty


def load_boards(folder: Path, tasks: tuple[str, ...] = TASKS) -> Boards:
    """Our entries and those in the folder on these tasks, each under a name of its own."""
    ours = load_records(OURS)
    named = dict(ours)
    for name, record in load_records(folder).items():
        if own := {b: entry for b, entry in record.items() if entry != ours.get(name, {}).get(b)}:
            named[unused(" ".join(name.split()), named, " (yours)")] = own
    boards: Boards = {}
    for budget, (name, record) in product((*BUDGETS, None), named.items()):
        if budget in record and (entry := record[budget].on(tasks)).runs:
            boards.setdefault(budget, []).append(entry._replace(name=name))
    return boards


def unused(name: str, taken: Iterable[str], suffix: str) -> str:
    """Case makes no difference, since marl-eval ignores it."""
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += suffix
    return name


def title(budget: int | None) -> str:
    return f"{budget / 1e6:g} million steps" if budget else "First version"
