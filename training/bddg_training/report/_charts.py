"""The page's charts. Each axis begins at 0, and a place along it runs from 0 to 1000."""

import base64
import io
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bddg_env._support import Array
from bddg_training.evaluation._results import Evaluation

_MOST_BARS = 500
_LEAST_TOP = 0.001  # of a scale, so that rounding error does not look like a loss


class Axis(NamedTuple):
    label: str
    high: float
    ticks: Mapping[float, str]

    def place(self, values: ArrayLike) -> Array:
        return (1000 * (np.asarray(values) / self.high)).clip(0, 1000).round(1)


class Chart(NamedTuple):
    x: Axis
    y: Axis
    team: str
    outline: str  # of the bars, as SVG path data


def share_axis(label: str, largest: float) -> Axis:
    ticks = _round_numbers(largest)
    return Axis(label, ticks[-1], {tick: f"{100 * tick:g}%" for tick in ticks})


def loss_chart(result: Evaluation) -> Chart:
    """A bar for each start, from the largest loss down. Old results have only their gaps."""
    episodes = result.episodes
    if "stake" in episodes:
        heights = episodes["loss"] / np.where(episodes["stake"] > 0, episodes["stake"], np.inf)
        y = share_axis("share of the stake lost", heights.max())
    else:
        heights = episodes["gap"]
        ticks = _round_numbers(heights.max())
        y = Axis("gap", ticks[-1], {tick: f"{tick:zg}" for tick in ticks})
    count = len(heights)
    x = _count_axis("starts, from the worst to the best", count)
    per_bar = math.ceil(count / _MOST_BARS)  # of which the bar shows the worst
    tops = y.place(np.sort(heights)[::-1][::per_bar])
    ends = x.place(np.arange(0, count, per_bar) + per_bar)
    outline = "".join(f"V{top:g}H{end:g}" for top, end in zip(tops, ends, strict=True))
    return Chart(x, y, result.team, f"M0 0{outline}V0")


def picture(draw: Callable[[Any], None], size: tuple[float, float]) -> str:
    """The URL of a PNG of what `draw` puts on a Matplotlib figure of so many inches."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    draw(figure := Figure(size, dpi=110, layout="constrained"))
    pixels, shape = FigureCanvasAgg(figure).print_to_buffer()
    image, file = Image.frombytes("RGBA", shape, pixels).convert("RGB"), io.BytesIO()
    image.quantize(64, Image.Quantize.MAXCOVERAGE).save(file, "png")  # a quarter of the size
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _count_axis(label: str, count: int) -> Axis:
    """Its labels are as short as "200k", so that they fit side by side on a phone."""
    from matplotlib.ticker import EngFormatter

    ticks, short = _round_numbers(count, whole=True), EngFormatter(sep="")
    return Axis(label, count, {tick: short(tick) for tick in ticks if tick <= count})


def _round_numbers(high: float, whole: bool = False) -> list[float]:
    """A few, from 0 to `high` or above."""
    from matplotlib.ticker import MaxNLocator

    locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole)
    return list(locator.tick_values(0, max(high, _LEAST_TOP)))
