"""The leaderboard's figures: each entry's scores, and its curves."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from bddg_training.benchmark._boards import Board, is_whole, label, seeds_on
from bddg_training.benchmark._protocol import SKILLS
from bddg_training.benchmark._tables import BASELINES, baseline, is_bounded
from bddg_training.figures._figures import Axes, panels, set_title

_Style = dict[str, Any]
_SEEDS_MISSING: _Style = {"color": "black", "ls": "", "marker": "o", "ms": 10, "fillstyle": "none"}
_SEEDS_MISSING["label"] = "seeds missing"
_BASELINE_STYLES = {
    kind: {"color": "black", "ls": line, "lw": 1.2, "label": words}
    for (kind, words), line in zip(BASELINES.items(), ("-", ":"), strict=True)
}
_COLUMNS = 5  # of curves


def draw_scores(path: Path, board: Board) -> None:
    """A panel for each skill. A line joins an entry's seeds, and a marker shows the worst."""
    styles, notes = _styles([board]), []
    with panels(path, 1, len(SKILLS), (2.3, 4.4)) as grid:
        for axes, (skill, tasks) in zip(grid, SKILLS.items(), strict=True):
            for place, task in enumerate(tasks):
                for kind, style in _BASELINE_STYLES.items():
                    if best := baseline(kind, board, task):
                        axes.plot(
                            place + np.array([-0.45, 0.45]), [100 * best.shortfall] * 2, **style
                        )
                cells = {n: s for n, runs in board.entries.items() if (s := seeds_on(task, runs))}
                xs = place + np.linspace(-0.45, 0.45, len(cells) + 2)[1:-1]
                for x, (name, seeds) in zip(xs, cells.items(), strict=True):
                    scores = [100 * run.score for run in seeds]
                    axes.plot([x] * len(scores), scores, "_-", color=styles[name]["color"])
                    axes.plot(x, max(scores), **styles[name])
                    if not is_whole(seeds):
                        axes.plot(x, max(scores), **_SEEDS_MISSING)
                        notes = [_SEEDS_MISSING]
            names = [t.replace("-", "\n", 1) + "*" * is_bounded(board, t) for t in tasks]
            axes.set(xticks=range(len(tasks)), xticklabels=names, xlim=(-0.5, len(tasks) - 0.5))
            set_title(axes, skill)
        words = "the pursuers' shortfall, %"
        _finish(grid, words, [*styles.values(), *_BASELINE_STYLES.values(), *notes])


def draw_curves(path: Path, boards: Sequence[Board]) -> None:
    """A panel for each board and task, and a line for each seed."""
    styles, cells = _styles(boards), [(board, task) for board in boards for task in board.tasks]
    with panels(path, -(-len(cells) // _COLUMNS), _COLUMNS, (2.3, 2.5)) as grid:
        for axes, (board, task) in zip(grid, cells, strict=False):
            for name, runs in board.entries.items():
                for run in seeds_on(task, runs):
                    steps, shares = np.transpose(list(run.curve.items()))
                    axes.plot(steps / 1e6, 100 * shares, lw=1, markevery=[-1], **styles[name])
            axes.set(xlim=(0, 1.05 * board.budget / 1e6), xlabel="million steps")
            set_title(axes, task + ", evaders" * (board.team == "evaders"))
        for axes in grid[len(cells) :]:
            axes.set_visible(False)
        _finish(grid, "shortfall without a search, %", styles.values())


def _styles(boards: Sequence[Board]) -> dict[str, _Style]:
    labels = {n: label(n, runs)[:56] for board in boards for n, runs in board.entries.items()}
    return {
        name: {"color": f"C{k}", "marker": marker, "markersize": 4, "label": labels[name]}
        for k, (name, marker) in enumerate(zip(sorted(labels), cycle("osD^vPX")))
    }


def _finish(grid: list[Axes], words: str, styles: Iterable[_Style]) -> None:
    from matplotlib.lines import Line2D

    for axes in grid:
        axes.set_yscale("symlog", linthresh=1, linscale=0.4)
        axes.set(ylim=(-0.15, 130), yticks=[0, 1, 3, 10, 30, 100])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.grid(axis="y", alpha=0.3)
    figure, handles = grid[0].figure, [Line2D([], [], **style) for style in styles]
    figure.supylabel(words, size=10)
    longest = max((len(str(handle.get_label())) for handle in handles), default=0)
    layout = {"loc": "outside lower center", "ncols": 2 if longest > 30 else 5, "frameon": False}
    legend = figure.legend(handles, ["name"] * len(handles), **layout)
    # Only now, since a legend reads labels as TeX and drops those with a leading underscore.
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False, usetex=False)
