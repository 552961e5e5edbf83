"""Stock learners on the unaided benchmark: tunes them, trains them, and enters them.

Stop it at any time: it goes on after the last finished run. Only scored runs reach the leaderboard,
which is written again after each. Jobs for different methods may run side by side.

Each method is tuned on 1v1, and on 2v2-committed, whose winner serves the larger tasks too. Tuning
uses seeds and starts that are not scored, and baselines.json keeps every trial.
"""

import re
import shutil
import time
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import tyro

import bddg_training
from bddg_env._support import TEAMS
from bddg_training import unaided
from bddg_training.unaided._entries import OURS, load_records
from ledger import Ledger
from stock_learners import METHODS, Choices, last

ROOT = Path(__file__).parent.parent
ENTROPIES, OLD_OPPONENTS, LOW_RATE, HIGH_DISCOUNT = (0.0, 0.05, 0.1, 0.2), 0.5, 5e-4, 0.997
TUNING_TASKS, TUNING_SEEDS, TUNING_STARTS = unaided.TASKS[:2], (100, 101), 20
CLEAR_GAIN = 0.1  # in summed shortfall; two seeds of one setting often differ by more


@dataclass(frozen=True)
class Experiment:
    methods: tuple[str, ...] = tuple(METHODS)
    budgets: tuple[int, ...] = unaided.BUDGETS
    tasks: tuple[str, ...] = unaided.TASKS
    seeds: tuple[int, ...] = unaided.SEEDS
    folder: Path = Path("runs/baselines")
    """For the runs' policies."""
    rescore: bool = False
    """Also score the runs that are entered already, as after a change to the search."""
    smoke_steps: int | None = None
    """Train this briefly, and write nothing outside the folder."""

    def run(self) -> None:
        for budget, task, name in product(self.budgets, self.tasks, self.methods):
            if task in METHODS[name].tasks and budget in METHODS[name].budgets:
                choices = self.ranked(name, TUNING_TASKS[task != "1v1"], budget)[0]
                for seed in self.seeds:
                    self.enter(name, task, budget, choices, seed)

    def ranked(self, name: str, task: str, budget: int) -> list[Choices]:
        """Candidates by their shortfall on validation starts, summed over the teams."""

        def in_order(candidates: list[Choices], n_seeds: int = 1) -> list[Choices]:
            trial, seeds = partial(self.trial, name, task, budget), TUNING_SEEDS[:n_seeds]
            return sorted(candidates, key=lambda choices: max(trial(choices, s) for s in seeds))

        if budget > unaided.STEPS:
            # Entropy and old opponents may pay only in a long run. But the bonus also widens a
            # Gaussian without bound, so a candidate without it always competes.
            best, *others = self.ranked(name, task, unaided.STEPS)
            plain = next(c for c in (best, *others) if not c.entropy)
            regularised = next(c for c in others if c.entropy and c.old_opponents)
            tried = in_order(list(dict.fromkeys((best, plain, regularised))))
            # A rate that suits a short run may wreck a long one.
            slower = tried[0]._replace(learning_rate=LOW_RATE)
            loss = partial(self.trial, name, task, budget, seed=TUNING_SEEDS[0])
            to_beat = loss(tried[0]) - CLEAR_GAIN
            return [slower, *tried] if to_beat > 0 and loss(slower) < to_beat else tried
        tried = in_order([Choices(entropy) for entropy in ENTROPIES])
        if METHODS[name].has_old_opponents:
            tried = in_order(tried + [c._replace(old_opponents=OLD_OPPONENTS) for c in tried[:3]])
        tried = in_order([*tried, tried[0]._replace(discount=HIGH_DISCOUNT)])
        tried = in_order([*tried, tried[0]._replace(learning_rate=LOW_RATE)])
        return in_order(tried[:3], n_seeds=2) + tried[3:]  # a winner may just have been lucky

    def trial(self, name: str, task: str, budget: int, choices: Choices, seed: int) -> float:
        ledger = Ledger(
            (self.folder if self.smoke_steps else ROOT / "benchmarks") / "baselines.json"
        )
        key = name, task, f"{self.steps(budget)} steps", repr(choices), f"seed {seed}"
        if stored := ledger.read(*key):
            return sum(stored["shortfalls"].values())
        result: dict[str, Any]
        try:
            run = self.trained(name, task, budget, choices, seed)
            policies = {team: last(METHODS[name].stages(run, team)) for team in TEAMS}
            result = {"shortfalls": {team: _judged(policies[team], task, team) for team in TEAMS}}
        except (FloatingPointError, ValueError) as error:
            if not re.search("diverged|must be finite|invalid values", str(error)):
                raise
            result = {"shortfalls": dict.fromkeys(TEAMS, 1.0), "diverged": True}
        ledger.add(*key, record=result)
        _report(f"Tried {key}: {result}")
        return sum(result["shortfalls"].values())

    def trained(self, name: str, task: str, budget: int, choices: Choices, seed: int) -> Path:
        """The folder of a finished run. It gets its name only then."""
        steps = self.steps(budget)
        run = self.folder / name / "_".join(map(str, (task, steps, *choices, seed)))
        if not run.exists():
            unfinished = run.with_name(f"unfinished-{run.name}")
            shutil.rmtree(unfinished, ignore_errors=True)
            unfinished.mkdir(parents=True)
            METHODS[name].train(task, seed, steps, choices, unfinished)
            unfinished.rename(run)
            _report(f"Trained {run}")
        return run

    def enter(self, name: str, task: str, budget: int, choices: Choices, seed: int) -> None:
        label, board = (f"smoke-{name}", self.folder) if self.smoke_steps else (name, OURS)
        entry = (
            load_records(board).get(label, {}).get(unaided.STEPS if self.smoke_steps else budget)
        )
        if entry and seed in entry.seeds(task) and not self.rescore:
            return
        run, method = self.trained(name, task, budget, choices, seed), METHODS[name]
        stages = {team: method.stages(run, team) for team in TEAMS}
        unaided.enter(
            label,
            lambda team, **_: last(stages[team]),
            board,
            steps=self.steps(budget),
            about=f"{method.about}, on the progress reward, from python benchmarks/baselines.py.",
            tasks=[task],
            seeds=[seed],
            track="general",
            checkpoints=lambda team, **_: stages[team],
        )
        unaided.publish(self.folder if self.smoke_steps else ROOT / "docs/leaderboard")
        _report(f"Entered {run}")

    def steps(self, budget: int) -> int:
        return self.smoke_steps or budget


def _judged(policy: Any, task: str, team: str) -> float:
    """As the protocol does, but on validation starts, and with fewer of them searched."""
    suite = bddg_training.get_suite(task).validation()
    worst = bddg_training.worst_case(policy, suite, team, episodes=TUNING_STARTS)
    return max(
        bddg_training.evaluate(policy, suite, team, search="none").shortfall, worst.shortfall
    )


def _report(text: str) -> None:
    print(f"[{time.process_time():.0f} CPU s] {text}", flush=True)


if __name__ == "__main__":
    tyro.cli(Experiment).run()
