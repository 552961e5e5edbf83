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

    print("\nShare of V lost against the optimal evader on 1,000 unseen starts,")
    print("and against the worst evader that a quick search finds on the first of them:")
    print(f"  {'':14}{'value gap':>10}{'worst case':>12}")
    for name in ("saddle-point", "PPO", "held-heading", "pure-pursuit"):
        is_learned = name == "PPO"
        gaps = (
            result.evaluations[0]
            if is_learned
            else bddg_training.evaluate(name, "1v1", search="quick")
        )
        print(f"  {name:14}{gaps.relative_gap:z10.2%}{gaps.worst_case.relative_gap:z12.2%}")

    print("Without the solver's help the game is much harder: see `bddg leaderboard`.")
    print(f"\nLearning curve and sample trajectories: {folder / 'report.png'}")


if __name__ == "__main__":
    tyro.cli(main)
