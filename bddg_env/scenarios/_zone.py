"""A convex zone to defend, in place of the border."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bddg_env import goals
from bddg_env._compiler import kernel
from bddg_env._records import Goal
from bddg_env._support import Array, finite_array, meant_as, non_negative, one_of
from bddg_env.goals._zone import Shape
from bddg_env.scenarios._shapes import Part, is_shape, parts_of

MAX_CORNERS = 128
_OPTIONS = ("radius", "hull")
_DENT = 1e-6  # of the zone's width. A shallower one comes from rounding
_ROUNDING = 1e-14  # of the largest coordinate
_Point = tuple[float, float]


@dataclass(frozen=True, init=False)
class Zone:
    """A convex shape, widened by a radius. Lengths are in the game's units.

    Args:
        points: Positions `[x, y]` in any order, or a Shapely or GeoJSON shape. The attribute holds
            the corners, at most 128, anticlockwise from the leftmost.
        radius: With one point it makes a disc, and with two a runway.
        hull: Take the convex hull of a shape that is not convex, which is otherwise refused.
    """

    points: tuple[_Point, ...]
    radius: float

    def __init__(self, points: Any, radius: float = 0.0, *, hull: bool = False) -> None:
        if not isinstance(hull, bool | np.bool_):
            raise ValueError(f"The zone's hull must be true or false, not {hull!r:.100}.")
        parts = parts_of(points) if is_shape(points) else []
        array = np.concatenate([part.outline for part in parts]) if parts else _listed(points)
        corners = _hull(array)
        if len(corners) > MAX_CORNERS:
            raise ValueError(
                f"The zone has {len(corners):,} corners; the limit is {MAX_CORNERS}. Simplify it, "
                "or for round corners give the shape without its buffer, as Zone(shape, radius)."
            )
        if not hull and (cause := _why_not_convex(np.array(corners), array, parts)):
            raise ValueError(
                f"A zone must be convex, but {cause}. To defend its convex hull, give "
                "Zone(..., hull=True), or set the key hull to true in a dict or a file."
            )
        object.__setattr__(self, "radius", non_negative("The zone's radius", radius))
        object.__setattr__(self, "points", corners)

    def heights(self, points: ArrayLike) -> Array:
        """(...,) the distance of (..., 2) points from the zone; negative inside it."""
        return measure(goal_of(self), points)[..., 0]

    def downhill(self, points: ArrayLike) -> Array:
        """(..., 2) the unit heading from each of (..., 2) points along which its height falls."""
        return measure(goal_of(self), points)[..., 1:]

    def outline(self) -> Array:
        """(K, 2) points along the zone's edge, anticlockwise, for pictures."""
        corners = np.array(self.points) @ [1, 1j]
        edges = np.roll(corners, -1) - corners
        arcs = []
        for corner, before, after in zip(corners, np.roll(edges, 1), edges, strict=True):
            turn = np.angle(after / before) % (2 * np.pi) if after else 2 * np.pi
            angles = np.angle(before) - np.pi / 2 + np.linspace(0, turn, 2 + int(15 * turn))
            arcs.append(corner + self.radius * np.exp(1j * angles))
        return np.concatenate(arcs)[:, None].view(float)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists for JSON; `Zone(**zone.to_dict())` equals `zone`."""
        return {"points": [list(point) for point in self.points], "radius": self.radius}


def as_zone(given: Any) -> Zone | None:
    if given is None or isinstance(given, Zone):
        return given
    if is_shape(given):
        # GeoJSON may have members of any other name.
        members = given if isinstance(given, Mapping) else ()
        keys = [key for key in members if meant_as(key, _OPTIONS)]
        return Zone(given, **{one_of("key of zone", key, _OPTIONS): given[key] for key in keys})
    if not isinstance(given, Mapping) or "points" not in given:
        raise ValueError(
            "zone must be a Zone, or a dict with its points and radius, or a Shapely or GeoJSON "
            f"shape, not {given!r:.100}."
        )
    return Zone(**{one_of("key of zone", key, ("points", *_OPTIONS)): given[key] for key in given})


@lru_cache(64)
def goal_of(zone: Zone | None) -> Goal:
    if zone is None:
        return None
    corners = np.array(zone.points)
    return Shape(corners, zone.radius, _ROUNDING * (np.abs(corners).max() + zone.radius or 1.0))


def measure(goal: Goal, points: ArrayLike) -> Array:
    """(..., 3): the height of (..., 2) points, and the heading downhill."""
    array = np.asarray(points, np.float64)
    if array.shape[-1:] != (2,):
        raise ValueError(f"Give points as (..., 2), not with shape {array.shape}.")
    out = np.empty((math.prod(array.shape[:-1]), 3))
    _measure(goal, array.reshape(-1, 2).copy(), out)
    return out.reshape(*array.shape[:-1], 3)


@kernel
def _measure(goal: Goal, points: Array, out: Array) -> None:
    for k in range(len(points)):
        out[k, 0] = goals.height(goal, points[k, 0], points[k, 1])
        out[k, 1], out[k, 2] = goals.downhill(goal, points[k, 0], points[k, 1])


def _listed(points: ArrayLike) -> Array:
    array = finite_array("The zone's points", points)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) == 0:
        raise ValueError(
            f"A zone needs one or more points, [[x, y], ...], but these have shape {array.shape}."
        )
    return array


def _why_not_convex(corners: Array, points: Array, parts: list[Part]) -> str | None:
    """For points with the corners of their hull, and with their parts if they are a shape's."""
    width = np.ptp(points, axis=0).max()
    if len(parts) > 1:
        return f"this one has {len(parts):,} parts"
    if parts and parts[0].has_holes:
        return "this one has a hole"
    if (depth := _depth_in(corners, points).max()) > _DENT * width:
        return f"a point lies {depth:.3g} inside the others"
    if parts:
        covered = _area(points) if parts[0].is_closed else 0.0
        if _area(corners) - covered > 4 * _DENT * width**2:
            return "its outline crosses itself" if parts[0].is_closed else "this line bends"
    return None


def _area(outline: Array) -> float:
    x, y = (outline - outline[0]).T
    return abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _hull(points: Array) -> tuple[_Point, ...]:
    """Andrew's monotone chain, since Qhull refuses points that lie on a line."""
    ordered = sorted({(x + 0.0, y + 0.0) for x, y in points.tolist()})
    corners = _chain(ordered) + _chain(ordered[::-1])
    # Corners that differ only by rounding would leave an edge without a direction.
    least = 100 * _ROUNDING * np.abs(points).max()
    apart = [a for k, a in enumerate(corners) if math.dist(a, corners[k - 1]) > least]
    return tuple(apart or ordered[:1])


def _chain(ordered: list[_Point]) -> list[_Point]:
    chain: list[_Point] = []
    for x, y in ordered:
        while len(chain) > 1:
            (ax, ay), (bx, by) = chain[-2:]
            if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                break
            chain.pop()
        chain.append((x, y))
    return chain[:-1]


def _depth_in(corners: Array, points: Array) -> Array:
    """How far inside the hull each of its own points lies."""
    if len(corners) < 3:
        return np.zeros(1)
    edges, offsets = np.roll(corners, -1, axis=0) - corners, points[:, None] - corners
    areas = edges[:, 0] * offsets[..., 1] - edges[:, 1] * offsets[..., 0]
    return (areas / np.hypot(*edges.T)).min(axis=1)
