"""What a message is worth: examples/ippo.py with and without them, beside our agents.

It goes on where it was stopped, and jobs for different tasks or seeds may run side by side.
"""

import time
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import torch
import tyro

from bddg_training import Suite, evaluate, get_suite, unaided, worst_case
from entrants import ROOT, load_ippo, train_ippo
from ledger import Ledger
from timing import print_header, print_row

LEDGER = Ledger(Path(__file__).with_suffix(".json"))
STEPS = {"2v1-spotter": 3_000_000, "3v2-apart": 2_000_000}
LEARNERS = ("ippo", "ippo without messages")
COLUMNS = {"searched": "Searched", "heard": "No search", "muted": "Muted", "shuffled": "Shuffled"}


def without_messages(suite: Suite) -> Suite:
    limits = suite.settings["pursuer_limits"] | {"message_size": 0}
    return replace(suite, settings={**suite.settings, "pursuer_limits": limits})


def scored(policy: Any, suite: Suite, talks: bool) -> dict[str, float]:
    """Shortfalls under the full search on the first starts, and against the saddle point on all."""
    channels = ("heard", "muted", "shuffled") if talks else ("heard",)
    results = {c: evaluate(policy, suite, search="none", messages=c) for c in channels}
    assert not results["heard"].remarks
    figures = {channel: result.shortfall for channel, result in results.items()}
    return {"searched": worst_case(policy, suite, episodes=100).shortfall, **figures}


def learned(task: str, suite: Suite, seed: int, folder: Path) -> Any:
    if not (folder / "policy.pt").exists():
        folder.mkdir(parents=True, exist_ok=True)
        train_ippo(suite, seed, STEPS[task], folder)
        max(folder.iterdir(), key=lambda file: int(file.stem)).rename(folder / "policy.pt")
    return load_ippo(folder / "policy.pt", suite, "pursuers")


def main(tasks: tuple[str, ...] = tuple(STEPS), seeds: tuple[int, ...] = unaided.SEEDS) -> None:
    """Train and score what is missing, and print the table of all that has been scored."""
    torch.set_num_threads(1)
    rows = [("saddle-point", 0), ("silent", 0), *((n, s) for s in seeds for n in LEARNERS)]
    for task, (name, seed) in product(tasks, rows):
        if LEDGER.read(task, name, str(seed)):
            continue
        suite, policy, began = get_suite(task), name, time.process_time()
        if name in LEARNERS:
            suite = suite if name == "ippo" else without_messages(suite)
            policy = learned(task, suite, seed, ROOT / f"runs/messages/{task}/{name}-{seed}")
        figures = scored(policy, suite, talks=name in ("saddle-point", "ippo"))
        figures["cpu_seconds"] = round(time.process_time() - began)
        LEDGER.add(task, name, str(seed), record=figures)
    print_header("Task", "Pursuers", *COLUMNS.values())
    for task in STEPS:
        for name, by_seed in LEDGER.read(task).items():
            runs = [run for _, run in sorted(by_seed.items())]
            cells = (", ".join(f"{100 * r[key]:.1f}" for r in runs if key in r) for key in COLUMNS)
            print_row(f"`{task}`", name, *cells)


if __name__ == "__main__":
    tyro.cli(main)
