"""The general learner: trials of changes to its recipe, and the policies that ship.

Finished work is kept. Results go to general.json as they come.
"""

import itertools
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import torch
import tyro

from bddg_agents.learned._files import GENERAL
from bddg_env._support import TEAMS
from bddg_training import TrainConfig, evaluate, get_suite, unaided, worst_case
from bddg_training._files import replacing
from bddg_training._policy_files import save_policy
from bddg_training.learning._config import task_settings
from bddg_training.learning._general import GeneralLearner, Recipe
from leaderboard import kept_policy
from ledger import Ledger
from timing import print_header, print_row

RESULTS = Ledger(Path(__file__).with_suffix(".json"))
TRIAL_STEPS = 1_000_000
# On validation starts, and far less than the leaderboard's search.
PLAYED, SEARCHED, EFFORT = 1000, 10, 0.5


def changed(**changes: Any) -> type[GeneralLearner]:
    return type("Changed", (GeneralLearner,), {"recipe": replace(Recipe(), **changes)})


class TeamCredit(GeneralLearner):
    def _credit(self, advantages: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        return super()._credit(advantages.sum(-1, keepdim=True).expand_as(advantages), targets)


VARIANTS = {
    "recipe": GeneralLearner,
    "own-starts-only": changed(games=250, boxes=()),
    "no-small-boxes": changed(games=160, boxes=Recipe().boxes[2:]),
    "team-credit": TeamCredit,
    "no-random-choices": changed(random_choices=0),
    "hold-1": changed(hold=1),
    "hold-4": changed(hold=4),
    "no-halving": changed(halvings=()),
    "one-epoch": changed(epochs=1),
}


def print_trials() -> None:
    kinds = ("against_saddle_point", "under_search")
    columns = list(itertools.product(TEAMS, kinds))
    print_header("Shortfall, %", *(f"{team} {kind}" for team, kind in columns))
    for command, record in RESULTS.read("trials").items():
        print_row(command, *(f"{100 * record[team][kind]:.2f}" for team, kind in columns))


def ship(tasks: tuple[str, ...] = unaided.TASKS) -> None:
    """Make the leaderboard's seed 0 of the larger budget the policy named general."""
    for task in tasks:
        with replacing(GENERAL / f"{task}.npz") as shipped:
            shutil.copyfile(
                kept_policy("general", max(unaided.BUDGETS), task, TEAMS[0], 0), shipped
            )


def trials(
    folder: Path = Path("runs/general/trials"),
    variants: tuple[str, ...] = tuple(VARIANTS),
    tasks: tuple[str, ...] = ("3v2-committed",),
    seeds: tuple[int, ...] = (100,),
) -> None:
    """Train variants of the recipe, and score them on validation starts."""
    for seed, task, variant in itertools.product(seeds, tasks, variants):
        command = f"general.py trials --variants {variant} --tasks {task} --seeds {seed}"
        if command in RESULTS.read("trials"):
            continue
        if not (file := folder / f"{variant}-{task}-seed{seed}.npz").exists():
            config = TrainConfig(task, algorithm="general", steps=TRIAL_STEPS, seed=seed)
            train_bare(config, file, VARIANTS[variant])
        RESULTS.add("trials", command, record={"steps": TRIAL_STEPS} | validated(file, task))
    print_trials()


def train_bare(
    config: TrainConfig, file: Path, kind: type[GeneralLearner] = GeneralLearner
) -> None:
    """The policy of that `bddg train`, without the time for its checkpoints and its report."""
    learner = kind(config, task_settings(config))
    torch.set_num_threads(1)
    learner.start(None)
    turns = learner.turns(config.steps)
    for turn in range(turns):
        learner.take_turn(turn / turns)
    notes = {"command": config.command, "solver_use": learner.solver_use}
    save_policy(file, learner.networks(), learner.task, steps=turns * learner.turn_steps, **notes)


def validated(policy: Path, task: str) -> dict[str, Any]:
    suite, record = get_suite(task), {}
    for team in TEAMS:
        plain = evaluate(policy, suite.validation(PLAYED), team, search="none")
        worst = worst_case(policy, suite.validation(SEARCHED), team, effort=EFFORT)
        record[team] = {"against_saddle_point": plain.shortfall, "under_search": worst.shortfall}
    return record | {"starts": PLAYED, "search": asdict(worst.search)}


if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"ship": ship, "trials": trials})
