"""Entries: a method's scores for each task, seed and team, and their files."""

import math
import re
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from bddg_agents import TeamPolicy
from bddg_env import Settings
from bddg_env._support import TEAMS, one_of, whole_number
from bddg_training._files import read_json, write_json
from bddg_training._progress import progress_bar
from bddg_training.evaluation._suites import get_suite
from bddg_training.unaided._protocol import FIGURES, SEEDS, STEPS, TASKS, score

OURS = Path(__file__).parent

Cell = tuple[str, str, int]  # task, team, seed


class Entry(NamedTuple):
    name: str
    about: str
    steps: int
    scores: dict[Cell, dict[str, float]]

    def by_seed(self, task: str, team: str, figure: str = "worst_case_gap") -> dict[int, float]:
        rows = sorted(self.scores.items())
        return {cell[2]: row[figure] for cell, row in rows if cell[:2] == (task, team)}


def enter(
    name: str,
    policy: str | Callable[..., Any],
    folder: str | Path,
    *,
    steps: int,
    about: str = "",
    tasks: Iterable[str] = TASKS,
    seeds: Iterable[int] = SEEDS,
) -> Path:
    """Score a method as both teams, into `folder`/entries/`name`.json.

    Scores that the file has for other tasks or seeds are kept.

    Args:
        policy: A path or name in which {task}, {team} and {seed} are filled in, or a function that
            takes those three by name and returns any policy that `evaluate` accepts.
        steps: The steps of games that one run took.
        about: How the method was trained.
    """
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}", name):
        raise ValueError(f"Name the entry with up to 40 letters, digits and . _ -, not {name!r}.")
    if whole_number("steps", steps, 1) > STEPS:
        raise ValueError(f"The budget is {STEPS:,} steps a run, not {steps:,}. Stop at the budget.")
    path = Path(folder, "entries", f"{name}.json")
    if path.parent.resolve() != OURS.resolve() / "entries" and name in load_entries(OURS):
        raise ValueError(f"One of our entries is named {name}. Choose another name.")
    entry = _load(path) if path.exists() else Entry(name, about, steps, {})
    if entry.steps != steps:
        raise ValueError(f"{path} holds runs of {entry.steps:,} steps. Choose another name.")
    entry = entry._replace(about=about or entry.about)
    tasks = [one_of("task", task, TASKS) for task in ([tasks] if isinstance(tasks, str) else tasks)]
    seeds = [whole_number("Each seed", seed, 0) for seed in seeds]
    if len(seeds) > 1 and not callable(policy) and "{seed}" not in str(policy):
        raise ValueError("One policy is one seed. Put {seed} in its path, or list a single seed.")
    cells = product(tasks, TEAMS, seeds)
    policies = {cell: _unaided_policy(policy, *cell) for cell in cells}  # fails before the work
    if not policies:
        raise ValueError("List one or more tasks and seeds.")
    with progress_bar(f"Scoring {name}", len(policies)) as bar:
        for (task, team, seed), found in policies.items():
            entry.scores[task, team, seed] = score(found, task, team)
            _save(path, entry)
            bar.update()
    return path


def load_entries(folder: Path) -> dict[str, Entry]:
    return {path.stem: _load(path) for path in sorted(folder.glob("entries/[!.]*.json"))}


def _unaided_policy(source: str | Callable[..., Any], task: str, team: str, seed: int) -> Any:
    if callable(source):
        policy = source(task=task, team=team, seed=seed)
    else:
        policy = str(source).replace("{task}", task).replace("{team}", team)
        policy = policy.replace("{seed}", str(seed))
    player = TeamPolicy(policy, Settings.from_arguments(**get_suite(task).settings), team)
    if player.solver_use:
        raise ValueError(
            f"{player.label} had help from the solver ({', '.join(player.solver_use)}). Train with "
            "--unaided, or on bddg_training.unaided.training_settings(task)."
        )
    return policy


def _save(path: Path, entry: Entry) -> None:
    runs = [
        {"task": task, "team": team, "seed": seed, **figures}
        for (task, team, seed), figures in sorted(entry.scores.items())
    ]
    write_json(path, {"about": entry.about, "steps": entry.steps, "runs": runs})


def _load(path: Path) -> Entry:
    about, steps, runs = read_json(path, "about", "steps", "runs").values()
    try:
        scores = {
            (
                one_of("task", run["task"], TASKS),
                one_of("team", run["team"], TEAMS),
                whole_number("seed", run["seed"], 0),
            ): {figure: run[figure] for figure in FIGURES}
            for run in runs
        }
        if not all(math.isfinite(value) for row in scores.values() for value in row.values()):
            raise ValueError("a figure is not finite")
        if len(scores) < len(runs) or not runs:
            raise ValueError("it must list each run once")
        return Entry(path.stem, str(about), whole_number("steps", steps, 1, STEPS), scores)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). Use the file as bddg wrote it.") from None
