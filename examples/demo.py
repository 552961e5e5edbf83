"""Solve the paper's example, train a pursuer without the solver, and measure it with the solver."""

import tempfile
from dataclasses import replace
from pathlib import Path

import tyro
from rich.progress import Progress

import bddg_env
import bddg_training


def main(steps: int = 500_000, runs: Path = Path("runs")) -> None:
    """Run the demo.

    Args:
        steps: Training steps, for both teams together.
        runs: Where the folder with the run and the report goes.
    """
    solve_the_example()
    runs.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="demo-", dir=runs))

    print("\nThe shortfall is the share of its stake that a team can be made to lose. Here it is")
    print("against the optimal evader on 1,000 unseen starts, and then after a quick search:")
    results = []
    for name in ("saddle-point", "held-heading", "pure-pursuit"):
        results.append(bddg_training.evaluate(name, "1v1", search="quick"))
        show(results[-1])
    results.append(train_a_pursuer(folder / "ppo", steps))
    show(results[-1])

    report = folder / "report.html"
    bddg_training.Report(results[::-1], title="Four pursuers on 1v1").save(report)
    print(f"\nTo watch how each was beaten, open the report in a browser: {report}")


def solve_the_example() -> None:
    print("Solving Example 1 of the paper (the first run compiles the game) ...", flush=True)
    example = bddg_env.load_scenario("example-1")
    best, other = bddg_env.solve(example), bddg_env.solve(example, assignment=[1, 0])
    print(
        f"V = {best.value:.6f}, by assignment {best.assignment}. The other: {other.value:.6f}.",
        flush=True,
    )


def train_a_pursuer(folder: Path, steps: int) -> bddg_training.Evaluation:
    with Progress() as progress:
        bar = progress.add_task("Training both teams of 1v1 with PPO in self-play")
        run = bddg_training.train(
            bddg_training.TrainConfig("1v1", algorithm="general", steps=steps),
            folder,
            on_progress=lambda done, total, _: progress.update(bar, completed=done, total=total),
        )
    help_given = ", ".join(run.solver_use) or "none"
    print(f"That took {run.seconds:.0f} s. Help from the solver: {help_given}.")
    return replace(run.evaluations[0], policy="PPO in self-play")


def show(result: bddg_training.Evaluation) -> None:
    alone = result.summary()["shortfall_against_opponent"]
    print(f"  {result.policy:22}{alone:8.2%}   {result.verdict}", flush=True)


if __name__ == "__main__":
    tyro.cli(main)
