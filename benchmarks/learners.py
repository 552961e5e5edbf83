"""Trains and scores ordinary learners, for the tables of own-algorithm.md and messages.md.

Each command goes on where it was stopped, and jobs for different rows may run side by side.
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium
import torch
import tyro
from stable_baselines3 import PPO

from bddg_env._support import TEAMS
from bddg_training import Suite, evaluate, get_suite, unaided, worst_case
from bddg_training.unaided._protocol import score
from entrants import ROOT, load_ippo, train_ippo
from ledger import Ledger
from timing import print_header, print_row

DEFAULTS, MESSAGES = (Ledger(ROOT / f"benchmarks/{name}.json") for name in ("defaults", "messages"))
DEFAULT_ROWS = {  # task, the team that learns, steps
    "sb3": ("2v2", "pursuers", 300_000),
    "ippo-pursuers": ("2v2", "pursuers", 1_000_000),
    "ippo-evaders": ("2v2", "evaders", 1_000_000),
    "ippo-self-play": ("1v1", "both", 1_000_000),
}
MESSAGE_STEPS = {"2v1-spotter": 3_000_000, "3v2-apart": 2_000_000}
COLUMNS = {"searched": "Searched", "heard": "No search", "muted": "Muted", "shuffled": "Shuffled"}


def defaults(
    rows: tuple[str, ...] = tuple(DEFAULT_ROWS), seeds: tuple[int, ...] = unaided.SEEDS
) -> None:
    """SB3's PPO and examples/ippo.py with nothing changed, scored as on the leaderboard."""
    for row, seed in product(rows, seeds):
        if DEFAULTS.read(row, str(seed)):
            continue
        task, team, steps = DEFAULT_ROWS[row]
        if row == "sb3":
            model = PPO("MlpPolicy", gymnasium.make("bddg/Pursuers-v1"), seed=seed)
            policies = {team: model.learn(steps)}
        else:
            teams, options = (TEAMS, {"unaided": True}) if team == "both" else ((team,), {})
            folder = ROOT / f"runs/defaults/{row}-{seed}"
            file = _ippo_file(task, seed, steps, folder, team=team, **options)
            policies = {side: load_ippo(file, task, side, **options) for side in teams}
        scores = {side: score(policy, task, side) for side, policy in policies.items()}
        DEFAULTS.add(row, str(seed), record=scores)
    print_header("Row", "Team", "Shortfall on the searched starts by seed, %")
    for row, team in product(DEFAULT_ROWS, TEAMS):
        if runs := [run[team] for _, run in sorted(DEFAULTS.read(row).items()) if team in run]:
            print_row(row, team, _percentages(runs, "shortfall_under_search"))


def messages(
    tasks: tuple[str, ...] = tuple(MESSAGE_STEPS), seeds: tuple[int, ...] = unaided.SEEDS
) -> None:
    """What a message is worth: examples/ippo.py with and without messages, beside our agents."""
    learners = [(name, seed) for seed in seeds for name in ("ippo", "ippo without messages")]
    for task, (name, seed) in product(tasks, [("saddle-point", 0), ("silent", 0), *learners]):
        if MESSAGES.read(task, name, str(seed)):
            continue
        suite, policy = get_suite(task), name
        if (name, seed) in learners:
            suite = suite if name == "ippo" else _without_messages(suite)
            folder = ROOT / f"runs/messages/{task}/{name}-{seed}"
            file = _ippo_file(suite, seed, MESSAGE_STEPS[task], folder)
            policy = load_ippo(file, suite, "pursuers")
        figures = _shortfalls(policy, suite, talks=name in ("saddle-point", "ippo"))
        MESSAGES.add(task, name, str(seed), record=figures)
    print_header("Task", "Pursuers", *COLUMNS.values())
    for task in MESSAGE_STEPS:
        for name, by_seed in MESSAGES.read(task).items():
            runs = [run for _, run in sorted(by_seed.items())]
            print_row(f"`{task}`", name, *(_percentages(runs, key) for key in COLUMNS))


def _ippo_file(task: Any, seed: int, steps: int, folder: Path, **options: Any) -> Path:
    """The last policy of a run, which is trained unless the folder has it already."""
    if not (file := folder / "policy.pt").exists():
        folder.mkdir(parents=True, exist_ok=True)
        train_ippo(task, seed, steps, folder, **options)
        max(folder.glob("[0-9]*.pt"), key=lambda stage: int(stage.stem)).rename(file)
    return file


def _without_messages(suite: Suite) -> Suite:
    limits = suite.settings["pursuer_limits"] | {"message_size": 0}
    return replace(suite, settings={**suite.settings, "pursuer_limits": limits})


def _shortfalls(policy: Any, suite: Suite, talks: bool) -> dict[str, float]:
    """Under the full search on the first starts, and against the saddle point on all."""
    channels = ("heard", "muted", "shuffled") if talks else ("heard",)
    results = {c: evaluate(policy, suite, search="none", messages=c) for c in channels}
    assert not results["heard"].remarks
    figures = {channel: result.shortfall for channel, result in results.items()}
    return {"searched": worst_case(policy, suite, episodes=100).shortfall, **figures}


def _percentages(runs: list[dict[str, float]], key: str) -> str:
    return ", ".join(f"{100 * run[key]:.1f}" for run in runs if key in run)


if __name__ == "__main__":
    torch.set_num_threads(1)
    tyro.extras.subcommand_cli_from_dict({"defaults": defaults, "messages": messages})
