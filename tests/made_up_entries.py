"""Leaderboard entries with made-up figures."""

import json
from dataclasses import asdict, replace

from bddg_training import Search, benchmark, evaluate
from bddg_training.evaluation.search._worst_case import VERSION

WHOLE = Search(1.0, 0, ("references",), 100, False, version=VERSION, kind="benchmark")
GAPS = "worst_case_gap", "worst_case_breach_rate", "value_gap"


def unsearched_score(policy, task, team):
    return replace(evaluate(policy, task, team, episodes=2, search="none"), search=WHOLE)


def write_entry(folder, name, shares, tasks=("2v1",), teams=("pursuers",), protocol=3, **changes):
    """A seed for each share, in the file of that protocol. The other arguments change each run."""
    content, runs = {"format_version": 1, "protocol": protocol}, []
    steps = changes.pop("steps", 5)
    shared = {"about": changes.pop("about", ""), "track": changes.pop("track", "general")}
    for task in tasks:
        for team in teams:
            for seed, share in enumerate(shares):
                row = {"task": task, "team": team, "seed": seed}
                if protocol > 1:
                    curve = {steps // 4: 0.75, steps: 0.0625}
                    row |= {"steps": steps, "search": asdict(WHOLE), "curve": curve}
                figures = dict.fromkeys(GAPS + ("shortfall",) * (protocol > 1), share)
                row |= {"protocol": 3, "figures": figures, **shared} if protocol > 2 else figures
                runs.append(row | changes)
    if protocol < 3:
        content |= shared | {"steps": steps}
    if protocol == 1:
        del content["protocol"], content["track"]
    path = folder / f"entries/{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content | {"runs": runs}))
    return path


def write_mixed_entries(folder):
    """Entries that differ in their budgets, tasks, teams, seeds, protocols and names."""
    every, both = benchmark.TASKS, ("pursuers", "evaders")
    write_entry(folder, "whole", [0.1, 0.2, 0.3], every, steps=1_000_000)
    write_entry(folder, "_five, $_$", [0.01, 0.02, 0.03, 0.04, 0.05], every, steps=800_000)
    write_entry(folder, "extra", [0.4, 0.5, 0.6], (*every[:2], "4v3"), both, steps=1_000_000)
    write_entry(folder, "long", [0.02], steps=10_000_000, track=None)
    write_entry(folder, "second", [0.02], ["1v1"], protocol=2)
    write_entry(folder, "first", [0.02], ["1v1"], protocol=1)
