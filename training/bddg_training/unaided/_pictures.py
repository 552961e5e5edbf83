"""The leaderboard's figures: each entry's scores, and its curves."""

from itertools import cycle, product
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env._support import TEAMS
from bddg_training.figures._figures import Axes, panels, set_title
from bddg_training.unaided._boards import Boards, title
from bddg_training.unaided._protocol import TASKS

_Style = dict[str, Any]
_SEEDS_MISSING: _Style = {
    "color": "black",
    "linestyle": "",
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
    "label": "seeds missing",
}


def draw_scores(path: Path, boards: Boards) -> None:
    """A row for each board, and a column for each team."""
    styles, notes = _styles(boards), []
    with panels(path, len(boards), 2, (5.6, 4.0)) as grid:
        for axes, (budget, team) in zip(grid, product(boards, TEAMS), strict=True):
            shifts = np.linspace(-0.4, 0.4, len(boards[budget]) + 2)[1:-1]
            for entry, shift in zip(boards[budget], shifts, strict=True):
                for place, task in enumerate(TASKS):
                    if scores := [100 * share for share in entry.figures(task, team)]:
                        x, style = place + shift, styles[entry.name]
                        axes.plot([x] * len(scores), scores, "_-", color=style["color"])
                        axes.plot(x, max(scores), **style)
                        if entry.lacks_seeds(task):
                            axes.plot(x, max(scores), **_SEEDS_MISSING)
                            notes = [_SEEDS_MISSING]
            axes.set_xticks(range(len(TASKS)), [task.replace("-", "\n") for task in TASKS])
            axes.set(xlim=(-0.5, len(TASKS) - 0.5))
            axes.set_ylabel("shortfall, %" if budget else "worst-case gap, % of V")
            set_title(axes, f"{title(budget)}, as {team}: each seed, and the worst")
        _finish(grid, [*styles.values(), *notes])


def draw_curves(path: Path, boards: Boards) -> None:
    """A row for each board and team, a column for each task, and a line for each seed."""
    styles = _styles(boards)
    with panels(path, 2 * len(boards), len(TASKS), (2.5, 2.4)) as grid:
        for axes, (budget, team, task) in zip(grid, product(boards, TEAMS, TASKS), strict=True):
            for entry in boards[budget]:
                for run in entry.by_seed(task, team).values():
                    steps, shares = np.transpose(run.curve)
                    axes.plot(steps / 1e6, 100 * shares, lw=1, markevery=[-1], **styles[entry.name])
            axes.set(xlim=(0, 1.05 * (budget or 0) / 1e6), xlabel="million steps")
            set_title(axes, f"{task}, {team}")
        grid[0].figure.supylabel("shortfall against the saddle point, without a search, %", size=10)
        _finish(grid, list(styles.values()))


def _styles(boards: Boards) -> dict[str, _Style]:
    labels = {
        entry.name: entry.label[:56] + f" ({entry.track})" * bool(entry.track)
        for entries in boards.values()
        for entry in entries
    }
    return {
        name: {"color": f"C{k}", "marker": marker, "markersize": 4, "label": labels[name]}
        for k, (name, marker) in enumerate(zip(labels, cycle("osD^vPX")))
    }


def _finish(grid: list[Axes], styles: list[_Style]) -> None:
    from matplotlib.lines import Line2D

    low = min(0, *(axes.dataLim.ymin for axes in grid if axes.lines))
    high = max(100, *(axes.dataLim.ymax for axes in grid if axes.lines))
    for axes in grid:
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.3)
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylim(1.5 * low, 1.5 * high)
        axes.grid(axis="y", alpha=0.3)
    handles = [Line2D([], [], **style) for style in styles]
    longest = max(len(style["label"]) for style in styles)
    layout = {"loc": "outside lower center", "ncols": 2 if longest > 30 else 4}
    legend = grid[0].figure.legend(handles, ["name"] * len(handles), frameon=False, **layout)
    # Only now, since a legend reads labels as TeX and drops those with a leading underscore.
    for text, style in zip(legend.get_texts(), styles, strict=True):
        text.set(text=style["label"], parse_math=False, usetex=False)
