"""A sweep over tasks and seeds as Ray tasks, summarised by rliable."""

import tyro
from rliable import metrics

import bddg_training


def main(steps: int | None = None, address: str | None = None) -> None:
    """Train pursuers on two tasks with two seeds.

    Args:
        steps: For each run. By default those of `bddg train`.
        address: Of a Ray cluster. By default Ray runs on this machine.
    """
    config = bddg_training.TrainConfig(steps=steps)
    runs = bddg_training.sweep(
        config, "runs/sweep", tasks=["1v1", "2v2"], seeds=[0, 1], address=address
    )
    scores = bddg_training.score_matrix(runs)
    print(f"Interquartile mean of {scores.shape} scores: {metrics.aggregate_iqm(scores):.4f}")


if __name__ == "__main__":
    tyro.cli(main)
