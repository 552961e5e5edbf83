"""Trains our unaided entry, scores it, and writes the leaderboard into docs/.

Finished runs are kept and interrupted ones resume. The policy that we ship is that of seed 0.
"""

import shutil
from pathlib import Path

import tyro

from bddg_agents.learned._files import SHIPPED
from bddg_training import TrainConfig, unaided
from learning import ROOT, finished_run

SEEDS = (0, 1, 2, 3, 4)


def main(folder: Path = Path("runs/unaided"), seeds: tuple[int, ...] = SEEDS) -> None:
    for seed in seeds:
        run = finished_run(TrainConfig(seed=seed, unaided=True), folder / str(seed))
        if seed == 0:
            shutil.copyfile(run.path / "policy.npz", SHIPPED["unaided"])
        unaided.enter(
            "unaided",
            str(run.path),
            Path(unaided.__file__).parent,
            steps=run.curve()[-1]["steps"],
            about="bddg train --unaided. One run of each seed plays all five tasks.",
            seeds=[seed],
        )
    unaided.publish(ROOT / "docs/leaderboard")


if __name__ == "__main__":
    tyro.cli(main)
