"""The general learner under limits and with zones, beside the closed forms.

Finished work is kept, and results go to variants.json as they come. Several processes may share
the work, by `--tasks` or `--seeds`.
"""

import itertools
import shutil
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import tyro

from bddg_agents.learned._files import GENERAL
from bddg_env._support import TEAMS
from bddg_training import TrainConfig, evaluate, worst_case
from bddg_training._files import replacing
from general import train_bare
from ledger import Ledger
from timing import machine, print_header, print_row

RESULTS = Ledger(Path(__file__).with_suffix(".json"))
SEEDS = (0, 1, 2)


class Plan(NamedTuple):
    steps: int
    teams: tuple[str, ...]
    searched: int  # first starts
    effort: float
    closed_forms: tuple[str, ...]


def limited(steps: int, *closed_forms: str) -> Plan:
    """Without a delay `saddle-point` is `memoryless`, and so is `filtered` if all is sensed."""
    return Plan(steps, ("pursuers",), 100, 0.5, ("memoryless", *closed_forms))


ZONE = Plan(4_000_000, TEAMS, 10, 0.5, ("saddle-point",))
PLANS = {
    "2v1-delayed": limited(1_000_000, "saddle-point", "filtered"),
    "2v1-turning": limited(10_000_000),
    "2v1-noisy": limited(1_000_000, "filtered"),
    "2v1-shortsighted": limited(4_000_000, "filtered"),
    "1v1-disc": ZONE._replace(steps=1_000_000),
    "3v2-disc": ZONE,
    "3v2-polygon": ZONE,
}


def scored(policy: Path | str, task: str, team: str, plan: Plan) -> dict[str, Any]:
    plain = evaluate(policy, task, team, search="none")
    worst = worst_case(policy, task, team, episodes=plan.searched, effort=plan.effort)
    summary = worst.summary()
    return {
        "against_saddle_point": plain.shortfall,
        "under_search": worst.shortfall,
        "under_search_interval": [summary["shortfall_low"], summary["shortfall_high"]],
        "breach_rate_under_search": summary["breach_rate"],
        "search": asdict(worst.search),
        "value_is": plain.value_is,
    }


def run(
    folder: Path = Path("runs/variants"),
    tasks: tuple[str, ...] = tuple(PLANS),
    seeds: tuple[int, ...] = SEEDS,
    closed_forms: bool = True,
    ship: bool = False,
) -> None:
    """Train and score whatever is missing, and print the table.

    Args:
        folder: For the policies.
        ship: Make seed 0 the policy named general.
    """
    for task in tasks:
        plan, policies = PLANS[task], dict[str, Path | str]()
        for seed in seeds:
            config = TrainConfig(task, algorithm="general", steps=plan.steps, seed=seed)
            policies[name := f"general, seed {seed}"] = file = folder / f"{task}-seed{seed}.npz"
            is_shipped = ship and seed == 0
            is_scored = set(plan.teams) <= set(RESULTS.read("results", task, name))
            if not file.exists() and (is_shipped or not is_scored):
                began = time.process_time()
                train_bare(config, file)
                cost = {"cpu_seconds": round(time.process_time() - began), "machine": machine()}
                RESULTS.add("results", task, name, record={"command": config.command} | cost)
            if is_shipped:
                with replacing(GENERAL / f"{task}.npz") as shipped:
                    shutil.copyfile(file, shipped)
        policies |= {name: name for name in plan.closed_forms * closed_forms}
        for (name, policy), team in itertools.product(policies.items(), plan.teams):
            if team not in RESULTS.read("results", task, name):
                RESULTS.add("results", task, name, record={team: scored(policy, task, team, plan)})
    print_results()


def print_results() -> None:
    print_header("Task", "Policy", "Team", "Saddle point, %", "Search, %", "Shortfall, %")
    for task, plan in PLANS.items():
        records = sorted(RESULTS.read("results", task).items())
        for team, (name, record) in itertools.product(plan.teams, records):
            if team in record:
                figures = [record[team][key] for key in ("against_saddle_point", "under_search")]
                print_row(task, name, team, *(f"{100 * x:.3g}" for x in (*figures, max(figures))))


if __name__ == "__main__":
    tyro.cli(run)
