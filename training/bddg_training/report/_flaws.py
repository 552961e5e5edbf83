"""A map of flaws as three small pictures, each a mean over one of its axes."""

import base64
import io
from typing import Any

import numpy as np

from bddg_env._support import Array
from bddg_training.evaluation._flaw_map import FlawMap, mean_regrets
from bddg_training.report._charts import Axis, Chart, linear_axis

_SHADES = 16
_UNREACHED, _OUTSIDE = _SHADES, _SHADES + 1  # in the palette, after the shades
_GREY = (184, 184, 184)
_DISC_PIXELS = 360
_HOLE = 0.12  # of the disc's radius, so that the nearest cells have room


def flaw_pictures(flaws: FlawMap) -> dict[str, Any]:
    distances, _, heights = flaws.edges
    means, top = mean_regrets(flaws)
    without_distance, without_bearing, without_height = (_shades(mean / top) for mean in means)
    rings = {ring: f"{ring:.3g}" for ring in distances[3::6]}
    distance = Axis("distance", distances[0], distances[-1], rings, is_logarithmic=True)
    bearing = Axis("bearing", 0, 360, {angle: f"{angle}°" for angle in range(0, 361, 90)})
    height = linear_axis("the agent's height", heights[0], heights[-1])
    return {
        "disc": _picture(_bent_to_a_disc(without_height)),
        "rings": {
            _HOLE + (1 - _HOLE) * distance.place(r) / 1000: text for r, text in rings.items()
        },
        "panels": [
            (Chart(bearing, height, {}), _picture(without_distance.T[::-1])),
            (Chart(distance, height, {}), _picture(without_bearing.T[::-1])),
        ],
        "key": _picture(np.arange(_SHADES)[None]),
        "unreached": _picture(np.full((1, 1), _UNREACHED)),
        "top": f"{top:.3g}",
    }


def _shades(shares: Array) -> Array:
    return np.where(np.isnan(shares), _UNREACHED, (shares * _SHADES).clip(0, _SHADES - 1) // 1)


def _bent_to_a_disc(cells: Array) -> Array:
    """Pixels for (distances, bearings) cells, with the bearing 0 to the right."""
    across = np.linspace(-1, 1, _DISC_PIXELS)
    points = across - 1j * across[:, None]
    rings = np.floor((np.abs(points) - _HOLE) / (1 - _HOLE) * len(cells)).astype(int)
    sectors = np.floor(np.angle(points) / (2 * np.pi) * cells.shape[1]).astype(int)
    on_disc = rings.clip(0, len(cells) - 1)
    return np.where(rings == on_disc, cells[on_disc, sectors], _OUTSIDE)


def _picture(pixels: Array) -> str:
    """A PNG of these entries of the palette, as a URL."""
    from matplotlib import colormaps
    from PIL import Image

    reds = colormaps["Reds"](np.linspace(0, 1, _SHADES), bytes=True)[:, :3]
    image, file = Image.fromarray(np.ascontiguousarray(pixels, np.uint8)), io.BytesIO()
    image.putpalette([*reds.flat, *_GREY, *_GREY])
    image.save(file, "png", transparency=_OUTSIDE)
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
