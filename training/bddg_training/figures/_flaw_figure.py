"""The picture of a map of flaws."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bddg_training.evaluation._flaw_map import FlawMap, mean_regrets
from bddg_training.evaluation._results import Evaluation
from bddg_training.figures._figures import Axes, panels

_DISTANCE, _BEARING, _HEIGHT = range(3)
_UNREACHED = "0.72"


def save_flaw_map(path: str | Path, results: Evaluation | Iterable[Evaluation]) -> None:
    """Draw where each searched policy gives value away, by distance, bearing and height."""
    results = [results] if isinstance(results, Evaluation) else list(results)
    maps = [result.flaw_map for result in results if result.flaw_map]
    if not maps or len(maps) < len(results):
        raise ValueError(
            "Only a search makes a map of flaws. Use worst_case, or evaluate with a quick or full "
            "search."
        )
    with panels(path, 1, 1, (13.5, 4.6 * len(maps))) as (whole,):
        page = whole.figure
        whole.remove()
        rows = page.subfigures(len(maps), squeeze=False).flat
        for row, result, flaws in zip(rows, results, maps, strict=True):
            title = f"{result.policy} as {result.team} on {result.task}: {result.verdict}"
            row.suptitle(title, parse_math=False)
            for figure, draw in zip(row.subfigures(1, len(FLAW_PANELS)), FLAW_PANELS, strict=True):
                draw(figure, flaws)


def _draw_by_place(figure: Any, flaws: FlawMap) -> None:
    distances, bearings, _ = flaws.edges
    axes = figure.add_subplot(projection="polar", facecolor=_UNREACHED)
    _paint(axes, np.radians(bearings), np.log2(distances), flaws, mean_over=_HEIGHT)
    rings = distances[3::6]
    axes.set_rgrids(np.log2(rings), [f"{ring:.3g}" for ring in rings], angle=247)
    axes.set_rorigin(np.log2(distances[0]) - 1)
    axes.set_xlabel("bearing and distance from pursuer to evader")
    axes.grid(alpha=0.3, color="black")


def _draw_by_bearing(figure: Any, flaws: FlawMap) -> None:
    _, bearings, heights = flaws.edges
    axes = _by_height(figure, "bearing; at 90° the pursuer bars the way")
    _paint(axes, bearings, heights, flaws, mean_over=_DISTANCE)
    axes.set_xticks(range(0, 361, 90))


def _draw_by_distance(figure: Any, flaws: FlawMap) -> None:
    from matplotlib.patches import Patch

    distances, _, heights = flaws.edges
    axes = _by_height(figure, "distance")
    mesh = _paint(axes, distances, heights, flaws, mean_over=_BEARING)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    figure.colorbar(mesh, ax=axes, extend="max", label="mean value given away in a step")
    key = Patch(color=_UNREACHED, label="never reached")
    axes.legend(handles=[key], loc="upper left", framealpha=1)


FLAW_PANELS = (_draw_by_place, _draw_by_bearing, _draw_by_distance)


def _paint(axes: Axes, x: Any, y: Any, flaws: FlawMap, mean_over: int) -> Any:
    means, top = mean_regrets(flaws)
    cells = means[mean_over] if mean_over == _HEIGHT else means[mean_over].T
    return axes.pcolormesh(x, y, cells, cmap="Reds", vmin=0, vmax=top)


def _by_height(figure: Any, label: str) -> Axes:
    return figure.add_subplot(facecolor=_UNREACHED, xlabel=label, ylabel="the agent's height")
