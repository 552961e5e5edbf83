"""The leaderboard: a page, its figure and marl-eval's JSON, from the entries' files."""

import json
import re
from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env._support import TEAMS
from bddg_training._files import FORMAT_VERSION, replacing
from bddg_training.figures._figures import panels, set_title
from bddg_training.unaided._entries import OURS, Entry, load_entries
from bddg_training.unaided._protocol import FIGURES, SEARCHED_STARTS, SEEDS, TASKS

Table = list[list[str]]  # a header, then rows

_DETAILS = {
    "worst_case_gap_with_penalty": "With penalty",
    "worst_case_breach_rate": "Breaches",
    "worst_case_truncation_rate": "Time-outs",
    "value_gap": "Value gap",
    "breach_rate": "Its breaches",
}


def publish(folder: str | Path) -> Table:
    """Write leaderboard.md, leaderboard.png and marl-eval.json, and return the headline table.

    They show our entries and those in `folder`/entries.
    """
    folder = Path(folder)
    ours, others = load_entries(OURS), load_entries(folder)
    if clashes := [name for name in others if ours.get(name, others[name]) != others[name]]:
        raise ValueError(f"One of our entries is named {clashes[0]}. Rename that file of yours.")
    entries = list((ours | others).values())
    _draw(folder / "leaderboard.png", entries)
    texts = {"leaderboard.md": _page(entries), "marl-eval.json": _marl_eval(entries)}
    for name, text in texts.items():
        with replacing(folder / name) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
    return _headline(entries)


def _page(entries: list[Entry]) -> str:
    about = [
        ["Entry", "Steps a run", "Method"],
        *([e.name, f"{e.steps:,}", e.about] for e in entries),
    ]
    parts = [
        "# The unaided leaderboard",
        f"<!-- format_version {FORMAT_VERSION}. `bddg leaderboard` writes this page. -->",
        "The worst-case gap without the breach penalty, in percent of V, as pursuers / as\n"
        "evaders. Each figure is that of the worst seed. Optimal play has 0.",
        _markdown(_headline(entries)),
        "![Each entry's worst-case gap by task](leaderboard.png)",
        _markdown(about),
        "## By seed",
        "Figures are percentages. After the gaps by seed, each is that of the worst seed.\n"
        f"The columns up to the time-outs are from the search on {SEARCHED_STARTS} starts.\n"
        "The last two are against the saddle point on the whole suite.",
    ]
    for task in TASKS:
        parts += [f"### {task}", _markdown(_details(entries, task))]
    return "\n\n".join(parts)


def _headline(entries: list[Entry]) -> Table:
    def cell(entry: Entry, task: str) -> str:
        sides = [entry.by_seed(task, team) for team in TEAMS]
        if not all(sides):
            return ""
        is_whole = all(set(SEEDS) <= set(gaps) for gaps in sides)
        worst = " / ".join(_percent(max(gaps.values())) for gaps in sides)
        return worst if is_whole else f"{worst} (seeds missing)"

    return [["Entry", *TASKS], *([e.name, *(cell(e, task) for task in TASKS)] for e in entries)]


def _details(entries: list[Entry], task: str) -> Table:
    table = [["Entry", "Team", "Seeds", "Worst-case gap by seed", *_DETAILS.values()]]
    for entry, team in product(entries, TEAMS):
        if gaps := entry.by_seed(task, team):
            row = [
                entry.name,
                team,
                ", ".join(map(str, gaps)),
                ", ".join(map(_percent, gaps.values())),
            ]
            for figure in _DETAILS:
                worst = min if team == "evaders" and "breach" in figure else max
                row.append(_percent(worst(entry.by_seed(task, team, figure).values())))
            table.append(row)
    return table


def _percent(share: float) -> str:
    return f"{100 * share:z.{2 if abs(share) < 0.1 else 1 if abs(share) < 1 else 0}f}"


def _markdown(table: Table) -> str:
    """Whatever a cell holds stays text."""
    rows = [
        [re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(cell.split())) for cell in row]
        for row in table
    ]
    rows.insert(1, ["---"] * len(table[0]))
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _draw(path: Path, entries: list[Entry]) -> None:
    shifts = np.linspace(-0.4, 0.4, len(entries) + 2)[1:-1]
    with panels(path, 1, 2, (5.6, 4.2)) as grid:
        for axes, team in zip(grid, TEAMS, strict=True):
            for k, (entry, marker) in enumerate(zip(entries, cycle("osD^vP"))):
                label: str | None = entry.name
                for place, task in enumerate(TASKS):
                    if len(gaps := 100 * np.array([*entry.by_seed(task, team).values()])):
                        x = place + shifts[k]
                        axes.plot([x, x], [gaps.min(), gaps.max()], "_-", color=f"C{k}")
                        axes.plot(x, gaps.mean(), marker, color=f"C{k}", ms=4, label=label)
                        label = None
            axes.set_yscale("symlog", linthresh=0.01, linscale=0.3)
            axes.yaxis.set_major_formatter("{x:g}")
            axes.set_xticks(range(len(TASKS)), [task.replace("-", "\n") for task in TASKS])
            axes.set_ylabel("worst-case gap, % of V")
            axes.grid(axis="y", alpha=0.3)
            set_title(axes, f"As {team}: the mean over seeds, and their range")
        grid[1].sharey(grid[0])
        grid[0].autoscale()
        handles = grid[0].get_legend_handles_labels()
        grid[0].figure.legend(*handles, loc="outside lower center", ncols=5, frameon=False)


def _marl_eval(entries: list[Entry]) -> str:
    """Each team is an environment. That format has no place for a version of ours.

    marl-eval takes more as better, so `score` is 1 - the worst-case gap.
    """
    tree: dict[str, Any] = {}
    for entry in entries:
        for (task, team, seed), row in sorted(entry.scores.items()):
            metrics = {"score": [1 - row["worst_case_gap"]]} | {key: [row[key]] for key in FIGURES}
            runs = (
                tree.setdefault(f"bddg-{team}", {}).setdefault(task, {}).setdefault(entry.name, {})
            )
            last = {"step_count": entry.steps, **metrics}
            runs[f"seed_{seed}"] = {"step_1": last, "absolute_metrics": metrics}
    return json.dumps(tree)
