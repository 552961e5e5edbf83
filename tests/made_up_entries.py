"""Leaderboard entries with made-up figures."""

import json
from dataclasses import asdict

from bddg_training import Search
from bddg_training.unaided import _protocol

WHOLE = Search(1.0, 0, ("references",), 100, False, version=2, kind="benchmark")


def whole_score(share):
    score = _protocol.Score.fromkeys(_protocol.FIGURES, share)
    score.search = WHOLE
    return score


def write_entry(folder, name, shares, tasks=("1v1",), first_version=False, run=None, **changes):
    """A seed for each share. `run` changes each run, and the other arguments the file."""
    content = {"format_version": 1, "about": "", "steps": 5}
    content |= {} if first_version else {"protocol": 2, "track": "general"}
    steps, runs = changes.get("steps", 5), []
    for task in tasks:
        for team in ("evaders", "pursuers"):
            for seed, share in enumerate(shares):
                row = {"task": task, "team": team, "seed": seed}
                row |= dict.fromkeys(_protocol.FIRST_FIGURES, share)
                if not first_version:
                    curve = {steps // 4: 0.75, steps: 0.0625}
                    row |= whole_score(share) | {
                        "steps": steps,
                        "search": asdict(WHOLE),
                        "curve": curve,
                    }
                runs.append(row | (run or {}))
    path = folder / f"entries/{name}.json"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content | {"runs": runs} | changes))
    return path


def write_mixed_entries(folder):
    """Entries that differ in their budgets, tasks, seeds and names."""
    every = _protocol.TASKS
    write_entry(folder, "whole", [0.1, 0.2, 0.3], every, steps=1_000_000)
    write_entry(folder, "_five, $_$", [0.01, 0.02, 0.03, 0.04, 0.05], every, steps=800_000)
    write_entry(folder, "extra", [0.4, 0.5, 0.6], every[:2], steps=1_000_000, track="structured")
    write_entry(folder, "long", [0.02], steps=10_000_000, track=None)
