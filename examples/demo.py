"""Solve the paper's example, train a pursuer, and measure it against the value of the game."""

import tempfile
from pathlib import Path

import tyro
from rich.progress import Progress

import bddg_env
import bddg_training


def main(steps: int | None = None, runs: Path = Path("runs")) -> None:
    """Run the demo.

    Args:
        steps: Training steps. By default those of `bddg train`.
        runs: Where the run's folder goes.
    """
    print("Solving Example 1 of the paper (the first run compiles the game) ...")
    example = bddg_env.load_scenario("example-1")
    best, other = bddg_env.solve(example), bddg_env.solve(example, assignment=[1, 0])
    print(
        f"V = {best.value:.6f}, by assignment {best.assignment}. The other gives {other.value:.6f}."
    )

    runs.mkdir(exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="demo-", dir=runs))
    with Progress() as progress:
        bar = progress.add_task("Training a 1v1 pursuer with PPO")
        result = bddg_training.train(
            bddg_training.TrainConfig("1v1", steps=steps),
            folder,
            on_progress=lambda done, total, _: progress.update(bar, completed=done, total=total),
        )
    print(f"That took {result.seconds:.0f} s, with the solver's {', '.join(result.solver_use)}.")
    print(f"Learning curve and sample trajectories: {folder / 'report.png'}")

    print("\nThe shortfall is the share of its stake that a team can be made to lose. Here it is")
    print("against the optimal evader on 1,000 unseen starts, and then after a quick search:")
    for name in ("saddle-point", "held-heading", "pure-pursuit"):
        show(name, bddg_training.evaluate(name, "1v1", search="quick"))
    show("PPO, just trained", result.evaluations[0])


def show(name: str, result: bddg_training.Evaluation) -> None:
    print(f"  {name:18}{result.summary()['shortfall_against_opponent']:8.2%}   {result.verdict}")


if __name__ == "__main__":
    tyro.cli(main)
