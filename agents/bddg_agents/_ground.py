"""How the general learner sees a zone: from each evader, turned so that the way to it is down."""

from typing import NamedTuple

import numpy as np

from bddg_env import Zone, features
from bddg_env._support import Array

# Part of the file format: directions to either side of up, along which the zone is measured.
_ANGLES = np.radians([-90, -45, -20, 20, 45, 90])[:, None, None]


class Ground(NamedTuple):
    """The zone as K agents see it, in the units of their observations."""

    heights: Array  # (evaders, K)
    turns: Array  # (evaders, K): a complex vector times this is in that evader's frame
    outline: Array  # (angles, evaders, K): how far the zone reaches beyond its nearest point


def survey(rows: Array, zone: Zone, evaders: slice, length: float) -> Ground:
    """From (K, features) in which `length` is 1."""
    offsets = features.roster(rows)[..., [features.DX, features.DY]].astype(float) * length
    places = offsets[:, evaders] - offsets[:, evaders.stop + 1, None] + zone.points[0]
    places = places.swapaxes(0, 1)
    heights, down = zone.heights(places), zone.downhill(places).view(complex)[..., 0]
    nearest = places[..., 0] + 1j * places[..., 1] + heights * down
    # The extent of a convex set along each direction tells its whole shape.
    back = np.conj(-down * np.exp(1j * _ANGLES))
    extents = np.max([((complex(*corner) - nearest) * back).real for corner in zone.points], axis=0)
    outline = (extents + zone.radius) / np.abs(np.sin(_ANGLES))
    return Ground(heights / length, -1j * down.conj(), outline / length)
