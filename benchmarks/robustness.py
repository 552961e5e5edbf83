"""The worst-case gaps of docs/results.md, and the time and yield of the search."""

import time
from pathlib import Path

from tyro.extras import SubcommandApp

import bddg_training
from bddg_training import evaluate, worst_case
from timing import machine, pin, print_header, print_row

app = SubcommandApp()


@app.command
def table(
    policy: str = "pretrained",
    episodes: int = 1000,
    seed: int = 0,
    tasks: tuple[str, ...] = tuple(bddg_training.suite_names()),
) -> None:
    """A policy's gaps by the full search, as pursuers / as evaders."""
    keys = {
        "Worst-case gap, %": "worst_case_relative_gap",
        "At the time limit, %": "worst_case_relative_gap_at_time_limit",
        "Its breaches, %": "worst_case_breach_rate",
        "Value gap, %": "relative_gap",
    }
    print_header("Suite", *keys, "Largest single gap")
    for task in tasks:
        summaries = [
            evaluate(policy, task, team, search="full", episodes=episodes, seed=seed).summary()
            for team in ("pursuers", "evaders")
        ]
        cells = [" / ".join(f"{100 * s[key]:z.3f}" for s in summaries) for key in keys.values()]
        print_row(task, *cells, " / ".join(f"{s['worst_case_worst_gap']:z.2g}" for s in summaries))


@app.command
def effort() -> None:
    """On one core: the full search on 2v2, and how a weak policy's figure grows with effort."""
    pin(1)
    print(machine())
    worst_case("pretrained-v0", episodes=1, effort=0.1)  # compiles
    print_header("Policy", "Starts", "Effort", "Worst-case gap by seed, %", "Seconds")
    rows = [("pretrained", "2v2", "pursuers", 1000, 1, 1)]
    rows += [("pretrained-v0", "2v1", "evaders", 100, level, 3) for level in (0.25, 0.5, 1, 2)]
    for policy, task, team, episodes, level, seeds in rows:
        began = time.perf_counter()
        gaps = [
            worst_case(policy, task, team, episodes=episodes, effort=level, seed=seed).relative_gap
            for seed in range(seeds)
        ]
        seconds = f"{(time.perf_counter() - began) / seeds:.0f}"
        listed = ", ".join(f"{100 * gap:.3g}" for gap in gaps)
        print_row(f"`{policy}`, {task} {team}", f"{episodes:,}", level, listed, seconds)


@app.command
def picture(out: Path = Path("docs/images/witness.png")) -> None:
    """The worst of the first ten 2v1 starts for the `pretrained-v0` evaders."""
    result = worst_case("pretrained-v0", "2v1", "evaders", episodes=10)
    episode = result.witnesses[result.episodes["gap"].argmax()].replay("pretrained-v0")
    bddg_training.save_regret_figure(out, episode)
    print(episode)


if __name__ == "__main__":
    app.cli()
