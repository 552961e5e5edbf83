"""Trains the shipped policies again with `bddg train`, and replaces their files.

`pretrained` does not come from `bddg train`, so pretrain.py makes it.
"""

import shutil
import tempfile
from pathlib import Path
from typing import Literal

import tyro

from bddg_env._support import TEAMS
from bddg_training import TrainConfig, train

SHIPPED = Path(__file__).parent.parent / "agents/bddg_agents/learned"
V0_TASKS = ("1v1", "2v1", "2v2", "3v2", "5v3", "2v2-committed", "3v3-committed")
GENERAL_STEPS = {
    **dict.fromkeys(("1v1-disc", "2v1-delayed", "2v1-noisy"), 1_000_000),
    **dict.fromkeys(("2v1-shortsighted", "3v2-disc", "3v2-polygon"), 4_000_000),
    **dict.fromkeys(("1v1", "2v1-turning", "2v2-switching"), 10_000_000),
    **dict.fromkeys(("2v2-committed", "3v2-committed", "5v3-committed"), 10_000_000),
}
RUNS = {  # by policy, and then by file
    "pretrained-v0": {
        f"v0/{task}-{team}.npz": TrainConfig(task, team, reward="shaped")
        for task in V0_TASKS
        for team in TEAMS
    },
    "general": {
        f"general/{task}.npz": TrainConfig(task, algorithm="general", steps=steps)
        for task, steps in GENERAL_STEPS.items()
    },
    "unaided": {"unaided.npz": TrainConfig("1v1", unaided=True)},
}


def main(
    policy: Literal["pretrained-v0", "general", "unaided"],
    /,
    tasks: tuple[str, ...] = (),
    out: Path = SHIPPED,
) -> None:
    """Train one policy's files, by default for all its tasks."""
    for name, config in RUNS[policy].items():
        if tasks and config.task not in tasks:
            continue
        print(config.command, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            train(config, folder, search="none")
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(Path(folder, "policy.npz"), out / name)


if __name__ == "__main__":
    tyro.cli(main)
