"""Trains and scores our entries, and writes the leaderboard into docs/ and the README.

Stop it at any time: it goes on after the last run that was scored. Jobs for different entries may
run side by side. Each run's last policy is kept in policies/, and its CPU time in leaderboard.json.
"""

import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
import tyro

from bddg_training import benchmark, get_suite
from bddg_training.benchmark._boards import is_whole, load_boards, seeds_on, worst
from bddg_training.benchmark._entries import OURS, add_run, load_entries, load_entry
from bddg_training.benchmark._tables import is_bounded, percent
from bddg_training.evaluation._audit import best_of
from bddg_training.evaluation.search._worst_case import VERSION
from bddg_training.report._tables import markdown_table
from entrants import METHODS, ROOT
from ledger import Ledger

POLICIES, RUNS = ROOT / "benchmarks/policies", ROOT / "runs/leaderboard-stages"
COSTS = Ledger(ROOT / "benchmarks/leaderboard.json")
README_TABLE = re.compile(r"^\| Skill \|.*?\n(?=\n)", re.MULTILINE | re.DOTALL)


def enter(
    names: tuple[str, ...] = tuple(METHODS),
    tasks: tuple[str, ...] = benchmark.TASKS,
    seeds: tuple[int, ...] = benchmark.SEEDS,
) -> None:
    """Train and score every run that is missing."""
    for name, task, seed in product(names, tasks, seeds):
        done = {run.seed for run in seeds_on(task, load_entries(OURS).get(name, []))}
        if task in METHODS[name].tasks and seed not in done:
            stages = _trained(name, task, seed)
            with charged("scoring", f"{name}/{task}-{seed}"):
                _enter_run(OURS, name, task, seed, stages)


def rescore() -> None:
    """Score the kept policies again, where an older search scored them. It trains nothing."""
    for name, runs in load_entries(OURS).items():
        for run in (run for run in runs if run.search and run.search.version < VERSION):
            with TemporaryDirectory() as folder:
                stages = {run.steps: kept_file(name, run.task, run.seed)}
                (new,) = load_entry(_enter_run(Path(folder), name, run.task, run.seed, stages))
            add_run(OURS / f"entries/{name}.json", replace(new, curve=run.curve))


def publish() -> None:
    """Write docs/leaderboard and the README's table, from the stored entries and audits."""
    benchmark.publish(ROOT / "docs/leaderboard")
    readme = ROOT / "README.md"
    readme.write_text(README_TABLE.sub(lambda _: readme_table(), readme.read_text()))


def readme_table() -> str:
    board = load_boards(OURS)[0]
    rows = [["Skill", "Task", "Optimum", "Best simple rule", "Best learner"]]
    for skill, tasks in benchmark.SKILLS.items():
        for task in tasks:
            known, rule = (best_of(kind, get_suite(task).name) for kind in ("known", "rule"))
            optimum = "0"
            if is_bounded(board, task):
                optimum = f"about {percent(known.shortfall)} or less"
            cells = ((name, seeds_on(task, runs)) for name, runs in board.entries.items())
            share, name = min((worst(seeds), name) for name, seeds in cells if is_whole(seeds))
            bests = f"{percent(rule.shortfall)} `{rule.agent}`", f"{percent(share)} `{name}`"
            rows.append([skill * (task == tasks[0]), f"`{task}`", optimum, *bests])
    return markdown_table(rows, "---") + "\n"


def kept_file(name: str, task: str, seed: int) -> Path:
    return next(POLICIES.glob(f"{name}/{task}-{seed}.*"))


def kept_policy(name: str, task: str, seed: int) -> Any:
    """As `evaluate` takes it."""
    return METHODS[name].load(kept_file(name, task, seed), task)


def _trained(name: str, task: str, seed: int) -> dict[int, Path]:
    """A run's policy files by their steps. Its folder gets its name only once it is finished."""
    run = f"{name}/{task}-{seed}"
    if not (folder := RUNS / run).exists():
        unfinished = folder.with_name(f"unfinished-{folder.name}")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        with charged("training", run):
            METHODS[name].train(task, seed, benchmark.STEPS, unfinished)
        unfinished.rename(folder)
    stages = {int(file.stem): file for file in folder.iterdir()}
    last = stages[max(stages)]
    kept = (POLICIES / run).with_suffix(last.suffix)
    if kept.exists() and kept.read_bytes() != last.read_bytes():
        sys.exit(f"{run} came out otherwise than {kept}. Delete that file and its score.")
    kept.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(last, kept)
    return stages


def _enter_run(folder: Path, name: str, task: str, seed: int, stages: dict[int, Path]) -> Path:
    method = METHODS[name]
    return benchmark.enter(
        name,
        lambda **_: kept_policy(name, task, seed),
        folder,
        steps=max(stages),
        about=method.about,
        tasks=[task],
        seeds=[seed],
        checkpoints=lambda **_: {steps: method.load(file, task) for steps, file in stages.items()},
    )


@contextmanager
def charged(kind: str, run: str) -> Iterator[None]:
    """Record a stage's CPU time, also if it fails or is made a second time."""
    began, before = time.process_time(), COSTS.read("cpu_seconds", kind).get(run, 0)
    try:
        yield
    finally:
        seconds = round(time.process_time() - began)
        COSTS.add("cpu_seconds", kind, record={run: before + seconds})
    print(f"{run}: {kind} took {seconds} CPU seconds.", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    tyro.extras.subcommand_cli_from_dict({c.__name__: c for c in (enter, rescore, publish)})
