"""Axes and lines for the page's charts. A place in a chart runs from 0 to 1000 along each axis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bddg_env._support import TEAMS, Array
from bddg_training.evaluation._results import Evaluation

_MOST_BARS = 500
_LEAST_TOP = 0.001  # of a scale, so that rounding error does not look like a loss


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: Mapping[float, str]
    is_logarithmic: bool = False

    def place(self, values: ArrayLike) -> Array:
        scaled: Any = np.log if self.is_logarithmic else np.asarray
        low, high = scaled(self.low), scaled(self.high)
        return (1000 * (scaled(values) - low) / (high - low)).clip(0, 1000).round(1)


class Chart(NamedTuple):
    """`paths` maps a class of the style sheet to SVG path data."""

    x: Axis
    y: Axis
    paths: Mapping[str, str]


def linear_axis(label: str, low: float, high: float, form: str = "{:zg}") -> Axis:
    return Axis(label, low, high, _labelled(_round_numbers(low, high), low, high, form))


def share_axis(label: str, largest: float) -> Axis:
    ticks = _round_numbers(0, max(largest, _LEAST_TOP))
    return Axis(label, 0, ticks[-1], {tick: f"{100 * tick:g}%" for tick in ticks})


def loss_chart(result: Evaluation) -> Chart:
    """A bar for each start, from the largest loss down. Old results have only their gaps."""
    episodes = result.episodes
    if "stake" in episodes:
        heights = episodes["loss"] / np.where(episodes["stake"] > 0, episodes["stake"], np.inf)
        y = share_axis("share of the stake lost", heights.max())
    else:
        heights = episodes["gap"]
        y = linear_axis("gap", 0, _round_numbers(0, max(heights.max(), _LEAST_TOP))[-1])
    count = len(heights)
    ticks = _labelled(_round_numbers(0, count, whole=True), 0, count, "{:,.0f}")
    x = Axis("starts, from the worst to the best", 0, count, ticks)
    per_bar = math.ceil(count / _MOST_BARS)  # of which the bar shows the worst
    tops = y.place(np.sort(heights)[::-1][::per_bar])
    ends = x.place(np.arange(0, count, per_bar) + per_bar)
    outline = "".join(f"V{top:g}H{end:g}" for top, end in zip(tops, ends, strict=True))
    return Chart(x, y, {f"bars {result.team}": f"M0 0{outline}V0"})


def learning_chart(curve: Sequence[Mapping[str, Any]]) -> Chart | None:
    """None for an old run, which noted no shortfalls."""
    rows = [row for row in curve if row.get("shortfall") is not None]
    if not rows:
        return None
    x = linear_axis("steps", 0, max(row["steps"] for row in rows), "{:,.0f}")
    decades = {10.0**power: f"{10.0 ** (power + 2):g}%" for power in range(-4, 1)}
    y = Axis("shortfall", min(decades), 1, decades, is_logarithmic=True)
    paths = {}
    for team in TEAMS:
        points = [
            f"{x.place(row['steps'])} {y.place(max(row['shortfall'], y.low))}"
            for row in rows
            if row["team"] == team
        ]
        if points:
            paths[f"line {team}"] = f"M{'L'.join(points)}"
            paths[f"dots {team}"] = "".join(f"M{point}h0" for point in points)
    return Chart(x, y, paths)


def _round_numbers(low: float, high: float, whole: bool = False) -> list[float]:
    """A few, from `low` or below to `high` or above."""
    from matplotlib.ticker import MaxNLocator

    return list(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole).tick_values(low, high))


def _labelled(ticks: list[float], low: float, high: float, form: str) -> dict[float, str]:
    return {tick: form.format(tick) for tick in ticks if low <= tick <= high}
