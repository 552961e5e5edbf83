"""Trains and scores ordinary learners, for the tables of the manual.

Each command goes on where it was stopped, and jobs for different rows may run side by side.
"""

import runpy
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
import tyro
from bddg_training.unaided._protocol import score
from stable_baselines3 import PPO

from bddg_env._support import TEAMS
from bddg_training import Suite, evaluate, get_suite, unaided, worst_case
from bddg_training.figures._figures import panels, set_title
from entrants import ROOT, load_ippo, train_ippo
from ledger import Ledger
from timing import print_header, print_row

DEFAULTS, MESSAGES, CHOICE, ORDER, BLUFF = (
    Ledger(ROOT / f"benchmarks/{name}.json")
    for name in ("defaults", "messages", "choice", "order", "bluff")
)
DEFAULT_ROWS = {  # task, the team that learns, steps
    "sb3": ("2v2", "pursuers", 300_000),
    "ippo-pursuers": ("2v2", "pursuers", 1_000_000),
    "ippo-evaders": ("2v2", "evaders", 1_000_000),
    "ippo-self-play": ("1v1", "both", 1_000_000),
}
MESSAGE_STEPS = {"2v1-spotter": 3_000_000, "3v2-apart": 2_000_000}
BLUFF_RULES = {
    "saddle-point": "saddle-point",
    "a fixed choice": "least-distance",
    "uniform": "random",
}
BLUFF_METHODS, BLUFF_TASKS = (
    ("self-play", "regularised", "fictitious-play"),
    ("1v2-bluff", "2v3-bluff"),
)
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
        is_moot = (task, name) == ("3v2-apart", "ippo without messages")  # ippo sends none there
        if is_moot or MESSAGES.read(task, name, str(seed)):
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


def choice(seeds: tuple[int, ...] = unaided.SEEDS) -> None:
    """examples/choice.py with nothing changed, beside the simple rules for choosing targets."""
    example = runpy.run_path(str(ROOT / "examples/choice.py"))
    tasks, rules = example["Args"].score_on, ("nearest-target", "left-to-right", "least-distance")
    for name, seed in [*product(rules, [0]), *product(("independent", "in-turn"), seeds)]:
        if CHOICE.read(name, str(seed)):
            continue
        if name in rules:
            results = [evaluate(name, task) for task in tasks]
        else:
            results = example["main"](example["Args"](chooser=name, seed=seed))
        CHOICE.add(name, str(seed), record={r.task: r.shortfall for r in results})
    print_header("Chooser", *tasks)
    for name, by_seed in CHOICE.read().items():
        if isinstance(by_seed, dict):
            runs = [run for _, run in sorted(by_seed.items())]
            print_row(name, *(_percentages(runs, f"{task}-v0") for task in tasks))


def order(seeds: tuple[int, ...] = unaided.SEEDS) -> None:
    """What ordered starts are worth to the pursuers of examples/ippo.py in self-play."""
    tasks = "2v2-committed-v0", "2v2-committed-v1"
    for seed, task in product(seeds, tasks):
        if not ORDER.read(task, str(seed)):
            file = _ippo_file(task, seed, 1_000_000, ROOT / f"runs/order/{task}-{seed}")
            result = evaluate(load_ippo(file, task, "pursuers"), task)
            figures = {"shortfall": result.shortfall, "choice": result.shortfall_from_choice}
            ORDER.add(task, str(seed), record=figures | {"basis": result.basis})
    print_header("Suite", "Shortfall", "From the choice")
    for task in tasks:
        runs = [run for _, run in sorted(ORDER.read(task).items())]
        print_row(f"`{task}`", *(_percentages(runs, key) for key in ("shortfall", "choice")))


def bluff(seeds: tuple[int, ...] = unaided.SEEDS) -> None:
    """examples/bluff.py with nothing changed, beside simple rules. It also draws the curves."""
    example, tasks = runpy.run_path(str(ROOT / "examples/bluff.py")), (*BLUFF_TASKS, "3v4-bluff")
    one_step = partial(evaluate, hand_over="choice")
    for task, (name, agent) in product(tasks, BLUFF_RULES.items()):
        if not BLUFF.read(task, name, "0"):
            BLUFF.add(task, name, "0", record={"shortfall": one_step(agent, task).shortfall})
    for seed, task, method in product(seeds, BLUFF_TASKS, BLUFF_METHODS):
        if BLUFF.read(task, method, str(seed)):
            continue
        curve, validation = [], get_suite(task).validation()
        for games, teams in example["train"](example["Args"](task, method, seed)):
            curve.append((games, one_step(teams["pursuers"].act, validation).shortfall))
        shortfall = one_step(teams["pursuers"].act, task).shortfall
        BLUFF.add(task, method, str(seed), record={"shortfall": shortfall, "curve": curve})
    print_header("Pursuers", *tasks)
    for name in (*BLUFF_RULES, *BLUFF_METHODS):
        runs = ([run for _, run in sorted(BLUFF.read(task, name).items())] for task in tasks)
        print_row(name, *(_percentages(each, "shortfall") for each in runs))
    _draw_bluffs()


def _draw_bluffs() -> None:
    with panels(ROOT / "docs/images/bluff.png", 1, 2, (4.6, 3.6)) as both:
        for axes, task in zip(both, BLUFF_TASKS, strict=True):
            for k, method in enumerate(BLUFF_METHODS):
                for seed, run in BLUFF.read(task, method).items():
                    games, shortfalls = np.transpose(run["curve"])
                    style = {"color": f"C{k}", "linestyle": ("-", "--", "-.")[k]}
                    axes.plot(games / 1e6, 100 * shortfalls, label=method * (seed == "0"), **style)
            uniform = evaluate("random", get_suite(task).validation(), hand_over="choice")
            axes.axhline(100 * uniform.shortfall, color="grey", linestyle=":", label="uniform")
            axes.set(xlabel="million games", ylabel="pursuers' shortfall, %", ylim=(0, 103))
            set_title(axes, f"{task}, validation starts")
        both[0].legend(loc="center right")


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
    commands = defaults, messages, choice, order, bluff
    tyro.extras.subcommand_cli_from_dict({command.__name__: command for command in commands})
