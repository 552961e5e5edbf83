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
        figure = whole.figure
        whole.remove()
        rows = figure.subfigures(len(maps), squeeze=False).flat
        for row, result, flaws in zip(rows, results, maps, strict=True):
            title = f"{result.policy} as {result.team} on {result.task}: {result.verdict}"
            row.suptitle(title, parse_math=False)
            _draw_map(row, flaws)


def _draw_map(figure: Any, flaws: FlawMap) -> None:
    from matplotlib.patches import Patch

    distances, bearings, heights = flaws.edges
    means, top = mean_regrets(flaws)
    colours = {"cmap": "Reds", "vmin": 0, "vmax": top}

    around = figure.add_subplot(1, 3, 1, projection="polar", facecolor=_UNREACHED)
    around.pcolormesh(np.radians(bearings), np.log2(distances), means[_HEIGHT], **colours)
    rings = distances[3::6]
    around.set_rgrids(np.log2(rings), [f"{ring:.3g}" for ring in rings], angle=247)
    around.set_rorigin(np.log2(distances[0]) - 1)
    around.set_xlabel("bearing and distance from pursuer to evader")
    around.grid(alpha=0.3, color="black")

    by_bearing = _by_height(figure, 2, "bearing, degrees; at 90 the pursuer bars the way")
    by_bearing.pcolormesh(bearings, heights, means[_DISTANCE].T, **colours)
    by_bearing.set_xticks(range(0, 361, 45))

    by_distance = _by_height(figure, 3, "distance")
    mesh = by_distance.pcolormesh(distances, heights, means[_BEARING].T, **colours)
    by_distance.set_xscale("log", base=2)
    by_distance.xaxis.set_major_formatter("{x:g}")
    figure.colorbar(mesh, ax=by_distance, extend="max", label="mean value given away in a step")
    key = Patch(color=_UNREACHED, label="never reached")
    by_distance.legend(handles=[key], loc="upper left", framealpha=1)


def _by_height(figure: Any, place: int, label: str) -> Axes:
    labels = {"xlabel": label, "ylabel": "the agent's height"}
    return figure.add_subplot(1, 3, place, facecolor=_UNREACHED, **labels)
