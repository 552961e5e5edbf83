"""The entries in the format of marl-eval, which has no place for a version of ours.

It needs every method of an environment on the same tasks, seeds and steps. So each team on each
board is an environment, and so is each other choice of tasks and seeds that an entry has played.
"""

import re
from itertools import product
from typing import Any

from bddg_env._support import TEAMS
from bddg_training.unaided._boards import Boards, unused
from bddg_training.unaided._entries import Entry, ScoredRun
from bddg_training.unaided._protocol import SEEDS, STEPS, TASKS

_INTERVALS = 10  # of a curve

_Coverage = tuple[tuple[str, ...], tuple[int, ...]]  # tasks, seeds


def marl_eval_tree(boards: Boards) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for (budget, entries), team in product(boards.items(), TEAMS):
        stem = f"bddg-{team}" + (f"-{budget / 1e6:g}m" if budget and budget != STEPS else "")
        named = _plainly_named(entries)
        for tasks, seeds in _coverages(entries, team):
            suffix = f"-on-{'+'.join(tasks)}" * (tasks != TASKS)
            suffix += f"-seeds-{'+'.join(map(str, seeds))}" * (seeds != SEEDS)
            if not budget and (suffix or stem in tree):
                suffix = f"-first-version{suffix}"
            tree[stem + suffix] = {
                task: {
                    name: {f"seed_{s}": _steps(entry.runs[task, team, s], budget) for s in seeds}
                    for name, entry in named.items()
                    if set(product(tasks, [team], seeds)) <= set(entry.runs)
                }
                for task in tasks
            }
    return tree


def _plainly_named(entries: list[Entry]) -> dict[str, Entry]:
    """marl-eval refuses commas, keeps "extra" for itself, and draws names as TeX."""
    named: dict[str, Entry] = {}
    for entry in entries:
        name = re.sub(r"^_|[^\w .()-]", "-", entry.name)
        named[unused(name, [*named, "extra"], "-")] = entry
    return named


def _coverages(entries: list[Entry], team: str) -> list[_Coverage]:
    """For the protocol's seeds, and any others that an entry has, the tasks where it has them."""
    found = []
    for entry in entries:
        played = {task: tuple(entry.by_seed(task, team)) for task in TASKS}
        for seeds in filter(None, (SEEDS, *played.values())):
            if tasks := tuple(task for task in TASKS if set(seeds) <= set(played[task])):
                found.append((tasks, seeds))
    return list(dict.fromkeys(found))


def _steps(run: ScoredRun, budget: int | None) -> dict[str, Any]:
    """marl-eval takes more as better, and its curves begin at step 0."""
    if not budget:
        last = {"score": [1 - run.score["worst_case_gap"]]} | {k: [v] for k, v in run.score.items()}
        return {"step_1": {"step_count": run.steps, **last}, "absolute_metrics": last}
    points: dict[str, Any] = {}
    for k, steps in enumerate(range(0, budget + 1, budget // _INTERVALS), 1):
        reached = [1 - shortfall for then, shortfall in run.curve if then <= steps]
        points[f"step_{k}"] = {"step_count": steps, "score": reached[-1:] or [0.0]}
    return points | {"absolute_metrics": {"score": [1 - run.score["shortfall"]]}}
