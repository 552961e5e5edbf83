"""The entries in the format of marl-eval, which has no place for a version of ours.

It needs every method of an environment on the same tasks, seeds and steps. So each board is an
environment, and so is each other choice of tasks and seeds that an entry has played.
"""

import re
from collections.abc import Iterable
from typing import Any

from bddg_training.benchmark._boards import Board, seeds_on, unused
from bddg_training.benchmark._entries import Run
from bddg_training.benchmark._protocol import SEEDS, STEPS, TASKS, VERSION

_INTERVALS = 10  # of a curve

_Coverage = tuple[tuple[str, ...], tuple[int, ...]]  # tasks, seeds


def marl_eval_tree(boards: Iterable[Board]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for board in boards:
        stem = f"bddg-{board.team}" + f"-{board.budget / 1e6:g}m" * (board.budget != STEPS)
        stem += f"-protocol-{board.protocol}" * (board.protocol != VERSION)
        named: dict[str, dict[tuple[str, int], Run]] = {}
        for name, runs in board.entries.items():
            # marl-eval refuses commas, keeps "extra" for itself, and draws names as TeX.
            plain = unused(re.sub(r"^_|[^\w .()-]", "-", name), [*named, "extra"], "-")
            named[plain] = {(run.task, run.seed): run for run in runs}
        for tasks, seeds in _coverages(board):
            suffix = f"-on-{'+'.join(tasks)}" * (tasks != TASKS)
            suffix += f"-seeds-{'+'.join(map(str, seeds))}" * (seeds != SEEDS)
            tree[stem + suffix] = {
                task: {
                    name: {f"seed_{s}": _steps(cells[task, s], board.budget) for s in seeds}
                    for name, cells in named.items()
                    if all((each, seed) in cells for each in tasks for seed in seeds)
                }
                for task in tasks
            }
    return tree


def _coverages(board: Board) -> list[_Coverage]:
    """For the protocol's seeds, and any others that an entry has, the tasks where it has them."""
    found = []
    for runs in board.entries.values():
        played = {task: tuple(run.seed for run in seeds_on(task, runs)) for task in board.tasks}
        for seeds in filter(None, (SEEDS, *played.values())):
            if tasks := tuple(task for task in board.tasks if set(seeds) <= set(played[task])):
                found.append((tasks, seeds))
    return list(dict.fromkeys(found))


def _steps(run: Run, budget: int) -> dict[str, Any]:
    """marl-eval takes more as better, and its curves begin at step 0."""
    points, curve = dict[str, Any](), run.curve or {run.steps: run.score}
    for k, steps in enumerate(range(0, budget + 1, budget // _INTERVALS), 1):
        reached = [1 - shortfall for then, shortfall in curve.items() if then <= steps]
        points[f"step_{k}"] = {"step_count": steps, "score": reached[-1:] or [0.0]}
    return points | {"absolute_metrics": {"score": [1 - run.score]}}
