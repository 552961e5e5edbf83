"""Trains and scores our entries, and writes the leaderboard into docs/.

Stop it at any time: it goes on after the last run that was scored. Jobs for different entries may
run side by side. Each run's last policy is kept in policies/, and its CPU time in leaderboard.json.
"""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import torch
import tyro

from bddg_training import evaluate, unaided
from bddg_training.evaluation.search._worst_case import VERSION
from bddg_training.unaided._entries import OURS, load_records, locked, save_record
from bddg_training.unaided._protocol import score
from entrants import METHODS, ROOT
from ledger import Ledger

POLICIES, RUNS = ROOT / "benchmarks/policies", ROOT / "runs/leaderboard-stages"
COSTS = Ledger(ROOT / "benchmarks/leaderboard.json")


def enter(
    names: tuple[str, ...] = tuple(METHODS),
    tasks: tuple[str, ...] = unaided.TASKS + unaided.OPEN_TASKS,
    budgets: tuple[int, ...] = unaided.BUDGETS,
    seeds: tuple[int, ...] = unaided.SEEDS,
) -> None:
    """Train and score every run that is missing, the smaller budget and the smaller tasks first."""
    for budget, task, name, seed in product(budgets, tasks, names, seeds):
        method, entry = METHODS[name], load_records(OURS).get(name, {}).get(budget)
        is_wanted = budget in method.budgets and task in method.tasks and (method.train or not seed)
        if not is_wanted or (entry and seed in entry.seeds(task)):
            continue
        stages = _trained(name, task, budget, seed) if method.train else {}
        with charged("scoring", f"{name}/{budget}/{task}-{seed}"):
            _enter_run(name, task, budget, seed, stages)
    unaided.publish(ROOT / "docs/leaderboard")


def rescore(everything: bool = False) -> None:
    """Score the kept policies again, where an older search scored them. It trains nothing."""
    for name, record in load_records(OURS).items():
        for budget, entry in record.items():
            for (task, team, seed), run in entry.runs.items():
                if everything or run.score.search.version < VERSION:
                    new = score(kept_policy(name, budget, task, team, seed), task, team)
                    entry.runs[task, team, seed] = run._replace(score=new)
                    with locked(OURS, has_scores=True):
                        save_record(OURS / f"entries/{name}.json", record)
    unaided.publish(ROOT / "docs/leaderboard")


def evaluate_kept(
    file: Path, /, team: str = "pursuers", task: str = "", search: str = "quick"
) -> None:
    """Print the verdict on one file of policies/, by default on the task that it learned."""
    method = METHODS[file.parts[-3]]
    task = task or file.stem.rpartition("-")[0].replace("any", "1v1")
    print(evaluate(method.load(file, task, team), task, team, search=search).verdict)


def kept_policy(name: str, budget: int, task: str, team: str, seed: int) -> Any:
    """As `evaluate` takes it."""
    if not METHODS[name].train:
        return name
    file = next(POLICIES.glob(f"{_run_name(name, task, budget, seed)}.*"))
    return METHODS[name].load(file, task, team)


def _run_name(name: str, task: str, budget: int, seed: int) -> str:
    return f"{name}/{budget}/{'any' if METHODS[name].plays_any_task else task}-{seed}"


def _trained(name: str, task: str, budget: int, seed: int) -> dict[int, Path]:
    """A run's policy files by their steps. Its folder gets its name only once it is finished."""
    run = _run_name(name, task, budget, seed)
    if not (folder := RUNS / run).exists():
        unfinished = folder.with_name(f"unfinished-{folder.name}")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        with charged("training", run):
            method = METHODS[name]
            method.train("1v1" if method.plays_any_task else task, seed, budget, unfinished)
        unfinished.rename(folder)
    stages = {int(file.stem): file for file in folder.iterdir()}
    last = stages[max(stages)]
    kept = (POLICIES / run).with_suffix(last.suffix)
    if kept.exists() and kept.read_bytes() != last.read_bytes():
        sys.exit(f"{run} came out otherwise than {kept}. Delete that file and all its scores.")
    kept.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(last, kept)
    return stages


def _enter_run(name: str, task: str, budget: int, seed: int, stages: dict[int, Path]) -> None:
    method = METHODS[name]
    unaided.enter(
        name,
        partial(kept_policy, name, budget),
        OURS,
        steps=max(stages, default=0),
        about=f"{method.about}.",
        tasks=[task],
        seeds=[seed],
        track=method.track,
        checkpoints=lambda team, **_: {k: method.load(f, task, team) for k, f in stages.items()},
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
    tyro.extras.subcommand_cli_from_dict(
        {"enter": enter, "rescore": rescore, "evaluate": evaluate_kept}
    )
