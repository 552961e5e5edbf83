"""GeoJSON, which is also what Shapely and GeoPandas give as `__geo_interface__`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bddg_env._support import Array, finite_array, one_of

_SIMPLE = ("Point", "LineString", "LinearRing", "Polygon")
_MULTIPLE = ("MultiPoint", "MultiLineString", "MultiPolygon")
_COLLECTIONS = {"GeometryCollection": "geometries", "FeatureCollection": "features"}
_FAR_FOR_ITS_SIZE = 100  # widths from the origin


class Part(NamedTuple):
    """One connected piece of a shape."""

    outline: Array  # (K, 2), in order
    is_closed: bool
    has_holes: bool


def is_shape(given: Any) -> bool:
    return "type" in given if isinstance(given, Mapping) else hasattr(given, "__geo_interface__")


def parts_of(shape: Any) -> list[Part]:
    try:
        parts = list(_parts(shape))
    except (KeyError, TypeError):
        raise ValueError(
            "The zone is not valid GeoJSON. Give a geometry with its type and coordinates, or a "
            f"feature that holds one, not {shape!r:.100}."
        ) from None
    if not parts:
        raise ValueError("The zone's shape is empty. Give one with one or more points.")
    _refuse_degrees(np.concatenate([part.outline for part in parts]))
    return parts


def _refuse_degrees(positions: Array) -> None:
    """GeoJSON is in degrees by its standard, but the game needs lengths in a plane."""
    width, extremes = np.ptp(positions, axis=0).max(), np.abs(positions).max(axis=0)
    if (extremes <= (180, 90)).all() and 0 < width < extremes.max() / _FAR_FOR_ITS_SIZE:
        raise ValueError(
            f"The zone is only {width:.3g} wide and lies near {positions[0].round(3).tolist()}, as "
            "one in degrees of longitude and latitude does. Project it to metres first, as with "
            "GeoPandas' to_crs. If these are lengths already, give its corners as a list of points."
        )


def _parts(shape: Any) -> Iterator[Part]:
    geometry = getattr(shape, "__geo_interface__", shape)
    if geometry is None:  # a feature may have no place
        return
    kinds = [*_SIMPLE, *_MULTIPLE, "Feature", *_COLLECTIONS]
    kind = one_of("type of zone", geometry["type"], kinds)
    if kind == "Feature":
        yield from _parts(geometry["geometry"])
    elif kind in _COLLECTIONS:
        for member in geometry[_COLLECTIONS[kind]]:
            yield from _parts(member)
    elif kind in _MULTIPLE:
        for coordinates in geometry["coordinates"]:
            yield from _parts({"type": kind.removeprefix("Multi"), "coordinates": coordinates})
    elif len(coordinates := geometry["coordinates"]):
        if kind == "Polygon":
            yield Part(_planar(coordinates[0]), is_closed=True, has_holes=len(coordinates) > 1)
        else:
            line = _planar([coordinates] if kind == "Point" else coordinates)
            yield Part(line, is_closed=np.array_equal(line[0], line[-1]), has_holes=False)


def _planar(positions: Any) -> Array:
    """A third coordinate is an altitude, which the game does not have."""
    array = finite_array("The zone's coordinates", [list(position)[:2] for position in positions])
    if array.shape[1:] != (2,):
        raise ValueError("Each of the zone's positions needs an x and a y.")
    return array
