"""Trains and scores ordinary learners, for the tables of the manual.

Each command goes on where it was stopped, and jobs for different rows may run side by side.
"""

import contextlib
import io
import time
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
import tyro

from bddg_training import Suite, evaluate, get_suite, worst_case
from bddg_training.benchmark import SEEDS, SKILLS, STEPS, TASKS
from bddg_training.figures._figures import panels, set_title
from entrants import ROOT, SPARRING, example, load_ippo, train_ippo
from leaderboard import kept_policy
from ledger import Ledger
from timing import print_header, print_row

README, CURES, MESSAGES, CHOICE, ORDER, BLUFF = (
    Ledger(ROOT / f"benchmarks/{name}.json")
    for name in ("readme", "cures", "messages", "choice", "order", "bluff")
)
HARD_TASKS = tuple(task for task in TASKS if task not in SKILLS["Steer"])
HIDING_STATE = (*SKILLS["Anticipate"], *SKILLS["Talk"])
CURE_ROWS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {  # tasks, and options of ippo.py
    "None": (HARD_TASKS, {}),
    "An entropy bonus of 0.03": (HARD_TASKS, {"ent_coef": 0.03}),
    "Self-play": (tuple(t for t in HARD_TASKS if t != "5v5-choice"), {"team": "both"}),
    "Against `value-iteration`": (SKILLS["Anticipate"], {"opponent": "value-iteration"}),
    "Against a mixture": (SKILLS["Anticipate"], {"opponent": SPARRING}),
    "Sorted players": (("3v2-apart",), {}),  # the other tasks are sorted, or have one evader
    "Sorted players, in self-play": (("3v2-apart",), {"team": "both"}),
    "Memory": (HIDING_STATE, {"recurrent": True}),
    "Memory, against a mixture": (SKILLS["Anticipate"], {"recurrent": True, "opponent": SPARRING}),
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


def readme(seeds: tuple[int, ...] = SEEDS) -> None:
    """The README's example with each seed, and then its model under the benchmark search."""
    code = (ROOT / "README.md").read_text().split("```python")[1].split("```")[0]
    for seed in (seed for seed in seeds if not README.read(str(seed))):
        names, printed, began = dict[str, Any](), io.StringIO(), time.perf_counter()
        with contextlib.redirect_stdout(printed):
            exec(code.replace("seed=0", f"seed={1000 * seed}"), names)  # game i gets seed + i
        record = {"seconds": round(time.perf_counter() - began), "printed": printed.getvalue()}
        result = evaluate(names["model"], "2v1", search="benchmark")
        README.add(str(seed), record=record | {"shortfall": result.shortfall})
    print_header("Seed", "Seconds", "It prints", "Under the benchmark search, %")
    for seed in seeds:
        run = README.read(str(seed))
        print_row(
            1000 * seed, run["seconds"], run["printed"].strip(), _percentages([run], "shortfall")
        )


def cures(rows: tuple[str, ...] = tuple(CURE_ROWS)) -> None:
    """Cheap changes to examples/ippo.py, with seed 0 and a quick search on validation starts."""
    for row, task in product(rows, HARD_TASKS):
        if task not in CURE_ROWS[row][0] or CURES.read(row, task):
            continue
        suite, options, began = get_suite(task), CURE_ROWS[row][1], time.process_time()
        if row.startswith("Sorted players"):
            suite = replace(suite, settings={**suite.settings, "starts": {"ordered": True}})
        if row == "None":
            policy = kept_policy("ippo", task, 0)
        else:
            file = _ippo_file(suite, 0, STEPS, ROOT / f"runs/cures/{row}/{task}", **options)
            policy = load_ippo(file, suite, **options)
        result = evaluate(policy, suite.validation(500))
        figures = {"shortfall": result.shortfall, "basis": result.basis}
        figures["without_search"] = result.summary()["shortfall_against_opponent"]
        CURES.add(row, task, record=figures | {"cpu_seconds": round(time.process_time() - began)})
    print_header("Change", *(f"`{task}`" for task in HARD_TASKS))
    for row in CURE_ROWS:
        print_row(row, *(_percentages([CURES.read(row, t)], "shortfall") for t in HARD_TASKS))


def messages(tasks: tuple[str, ...] = tuple(MESSAGE_STEPS), seeds: tuple[int, ...] = SEEDS) -> None:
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
            file = _ippo_file(suite, seed, MESSAGE_STEPS[task], folder, team="both")
            policy = load_ippo(file, suite, team="both")
        figures = _shortfalls(policy, suite, talks=name in ("saddle-point", "ippo"))
        MESSAGES.add(task, name, str(seed), record=figures)
    print_header("Task", "Pursuers", *COLUMNS.values())
    for task in MESSAGE_STEPS:
        for name, by_seed in MESSAGES.read(task).items():
            runs = [run for _, run in sorted(by_seed.items())]
            print_row(f"`{task}`", name, *(_percentages(runs, key) for key in COLUMNS))


def choice(seeds: tuple[int, ...] = SEEDS) -> None:
    """examples/choice.py with nothing changed, beside the simple rules for choosing targets."""
    script = example("choice")
    tasks, rules = script.Args.score_on, ("nearest-target", "left-to-right", "least-distance")
    for name, seed in [*product(rules, [0]), *product(("independent", "in-turn"), seeds)]:
        if CHOICE.read(name, str(seed)):
            continue
        if name in rules:
            results = [evaluate(name, task) for task in tasks]
        else:
            results = script.main(script.Args(chooser=name, seed=seed))
        CHOICE.add(name, str(seed), record={r.task: r.shortfall for r in results})
    print_header("Chooser", *tasks)
    for name, by_seed in CHOICE.read().items():
        if isinstance(by_seed, dict):
            runs = [run for _, run in sorted(by_seed.items())]
            print_row(name, *(_percentages(runs, f"{task}-v0") for task in tasks))


def order(seeds: tuple[int, ...] = SEEDS) -> None:
    """What ordered starts are worth to the pursuers of examples/ippo.py in self-play."""
    tasks = "2v2-committed-v0", "2v2-committed-v1"
    for seed, task in product(seeds, tasks):
        if not ORDER.read(task, str(seed)):
            file = _ippo_file(task, seed, STEPS, ROOT / f"runs/order/{task}-{seed}", team="both")
            result = evaluate(load_ippo(file, task, team="both"), task)
            figures = {"shortfall": result.shortfall, "choice": result.shortfall_from_choice}
            ORDER.add(task, str(seed), record=figures | {"basis": result.basis})
    print_header("Suite", "Shortfall", "From the choice")
    for task in tasks:
        runs = [run for _, run in sorted(ORDER.read(task).items())]
        print_row(f"`{task}`", *(_percentages(runs, key) for key in ("shortfall", "choice")))


def bluff(seeds: tuple[int, ...] = SEEDS) -> None:
    """examples/bluff.py with nothing changed, beside simple rules. It also draws the curves."""
    script, tasks = example("bluff"), (*BLUFF_TASKS, "3v4-bluff")
    one_step = partial(evaluate, hand_over="choice")
    for task, (name, agent) in product(tasks, BLUFF_RULES.items()):
        if not BLUFF.read(task, name, "0"):
            BLUFF.add(task, name, "0", record={"shortfall": one_step(agent, task).shortfall})
    for seed, task, method in product(seeds, BLUFF_TASKS, BLUFF_METHODS):
        if BLUFF.read(task, method, str(seed)):
            continue
        curve, validation = [], get_suite(task).validation()
        for games, teams in script.train(script.Args(task, method, seed)):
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
    commands = readme, cures, messages, choice, order, bluff
    tyro.extras.subcommand_cli_from_dict({command.__name__: command for command in commands})
