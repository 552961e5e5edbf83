"""Plays every reference agent as the pursuers of every suite, and records the best of them.

The agents are compared on validation starts. Only the best known policy and the best simple rule
then play the suite itself. Stop it at any time: it goes on with the next suite.
"""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import tyro

import bddg_agents
from bddg_env import Settings
from bddg_training import Evaluation, Suite, evaluate, get_suite, suite_names, worst_case
from bddg_training.benchmark import TASKS
from bddg_training.benchmark._tables import percent
from bddg_training.evaluation._audit import AUDIT_FILE
from bddg_training.evaluation.search._worst_case import BENCHMARK_STARTS, VERSION
from bddg_training.report._tables import markdown_table
from ledger import Ledger

AUDITS, ROOT = Ledger(AUDIT_FILE), Path(__file__).parent.parent
SUITES, KINDS = (*TASKS, *suite_names(variants=True)), ("known", "rule")
# The starts that are played and those that are searched: to compare the agents, and for the record.
BENCHMARK_SIZES, OTHER_SIZES = ((500, 30), (1000, BENCHMARK_STARTS)), ((100, 10), (200, 20))
STEERING_RULES = ("pure-pursuit", "constant-bearing", "dodging", "fleeing", "random")
CHOOSING_RULES = ("nearest-target", "left-to-right", "least-distance", "random-subset")
IGNORING_LIMITS = ("memoryless", "held-heading", "counter-steering")


def simple_rules(settings: Settings, is_exact: bool) -> set[str]:
    """The agents that were not trained, and that do not take the task's skill from the solver."""
    has_choice = settings.pursuers_choose and settings.n_evaders > 1
    if settings.has_limits:
        unproved = () if is_exact else ("saddle-point", "filtered")
        mute = ("silent",) * bool(settings.message_size)  # elsewhere it is the saddle point
        return {*STEERING_RULES, *IGNORING_LIMITS, *CHOOSING_RULES * has_choice, *unproved, *mute}
    return {*CHOOSING_RULES, "random"} if has_choice else {*STEERING_RULES}


def audit(suite: Suite, comparing: tuple[int, int], recording: tuple[int, int]) -> dict[str, Any]:
    validation = suite.validation(comparing[0])
    plain = dict(_played(validation))
    settings = Settings.from_arguments(**suite.settings)
    is_exact = plain["saddle-point"].value_is == "exact"
    kinds = {"known": set(plain), "rule": simple_rules(settings, is_exact) & set(plain)}
    searched, finals, record = dict[str, float](), dict[str, Evaluation](), dict[str, Any]()
    for kind, names in kinds.items():
        # A search only adds to a shortfall, so an agent that is already behind needs none.
        best, least = "", math.inf
        for name in sorted(
            filter(names.__contains__, plain), key=lambda n: _rounded(plain[n].shortfall)
        ):
            if _rounded(plain[name].shortfall) >= least:
                break
            if name not in searched:
                searched[name] = _searched(plain[name], validation, comparing[1]).shortfall
            if _rounded(searched[name]) < least:
                best, least = name, _rounded(searched[name])
        if best not in finals:
            result = evaluate(best, suite, episodes=recording[0], search="none")
            finals[best] = _searched(result, suite, recording[1])
        figures = {"shortfall": finals[best].shortfall, "starts": recording[0]}
        record[kind] = {"agent": best, **figures}
    by_agent = {name: [round(result.shortfall, 4)] for name, result in plain.items()}
    for name, shortfall in searched.items():
        by_agent[name].append(round(shortfall, 4))
    return record | {"value_is": finals[best].value_is, "validation": by_agent}


def _played(suite: Suite) -> Iterator[tuple[str, Evaluation]]:
    """Against the saddle point, for each agent that can play this game."""
    settings = Settings.from_arguments(**suite.settings)
    for name in bddg_agents.names("pursuers"):
        try:
            bddg_agents.TeamPolicy(name, settings, "pursuers")
            result = evaluate(name, suite, search="none")
        except ValueError as refusal:
            print(f"{name} cannot play {suite.name}: {refusal}")
        else:
            yield name, result


def _searched(result: Evaluation, suite: Suite, starts: int) -> Evaluation:
    """The result, with a search of the first starts at the full effort."""
    if not result.needs_search:
        return result
    worst = worst_case(result.policy, suite, episodes=starts)
    return replace(result, worst_case=worst, search=worst.search)


def _rounded(shortfall: float) -> float:
    """So that agents which differ only by rounding tie, and the first in `names` wins."""
    return round(shortfall, 4)


def main(suites: tuple[str, ...] = SUITES, again: bool = False) -> None:
    """Audit the suites that have no audit by the present search, or `again` all that are named."""
    warnings.simplefilter("ignore")  # agents warn where they are not at their best
    names = list(dict.fromkeys(get_suite(name).name for name in suites))
    for name in names:
        if again or AUDITS.read("suites", name).get("search_version") != VERSION:
            is_task, began = name in (get_suite(t).name for t in TASKS), time.process_time()
            record = audit(get_suite(name), *(BENCHMARK_SIZES if is_task else OTHER_SIZES))
            record |= {"search_version": VERSION, "cpu_seconds": round(time.process_time() - began)}
            AUDITS.add("suites", name, record=record)
    page = ROOT / "docs/audit.md"
    page.write_text(page.read_text().partition("| Suite |")[0] + table())
    print(table())


def table() -> str:
    rows = [["Suite", "V is", "Best known policy", "Best simple rule", "Starts"]]
    for name in dict.fromkeys(get_suite(name).name for name in SUITES):
        if found := AUDITS.read("suites", name):
            bests = (f"{percent(found[k]['shortfall'])} `{found[k]['agent']}`" for k in KINDS)
            starts = f"{found['rule']['starts']:,}"
            rows.append([f"`{name.removesuffix('-v0')}`", found["value_is"], *bests, starts])
    return markdown_table(rows, "---") + "\n"


if __name__ == "__main__":
    tyro.cli(main)
