"""Trains our structured entry, scores it, and writes the leaderboard into docs/.

Finished runs are kept, interrupted ones resume, and what is entered already is not scored again.
"""

import shutil
from itertools import product
from pathlib import Path

import tyro

from bddg_agents.learned._files import SHIPPED
from bddg_training import TrainConfig, unaided
from bddg_training.unaided._entries import OURS, load_records
from bddg_training.unaided._protocol import budget_for
from learning import ROOT, finished_run


def main(
    folder: Path = Path("runs/unaided"),
    seeds: tuple[int, ...] = unaided.SEEDS,
    tasks: tuple[str, ...] = unaided.TASKS,
    steps: int = unaided.STEPS,
    rescore: bool = False,
    ship: bool = False,
) -> None:
    """Enter `bddg train --unaided`.

    Args:
        steps: Of each run. With any but a whole budget, nothing is written outside the folder.
        rescore: Also score the runs that are entered already, as after a change to the search.
        ship: Make seed 0 the policy named unaided.
    """
    is_real = steps in unaided.BUDGETS
    name, board = ("unaided", OURS) if is_real else ("smoke-unaided", folder)
    for seed, task in product(seeds, tasks):
        entry = load_records(board).get(name, {}).get(budget_for(steps))
        if entry and seed in entry.seeds(task) and not (rescore or ship):
            continue
        config = TrainConfig(steps=steps, seed=seed, unaided=True)
        run = finished_run(config, folder / f"{steps}-{seed}")
        if ship and is_real and seed == 0:
            shutil.copyfile(run.path / "policy.npz", SHIPPED["unaided"])
        about = "bddg train --unaided. One run of each seed plays all five tasks."
        entered = {"about": about, "tasks": [task], "seeds": [seed], "track": "structured"}
        unaided.enter(name, run.path, board, steps=steps, **entered)
        unaided.publish(ROOT / "docs/leaderboard" if is_real else folder)


if __name__ == "__main__":
    tyro.cli(main)
