"""Zones as Shapely and GeoJSON give them. Shapely's own geometry is the judge."""

import json

import numpy as np
import pytest
import shapely
from shapely import LinearRing, LineString, MultiPoint, MultiPolygon, Point, Polygon, box

import bddg_env
from bddg_env import Scenario, Settings, Zone

SQUARE = box(-2, -1, 2, 2)
PLAYERS = {"pursuers": [[0, 4]], "evaders": [[1, 9]], "pursuer_speeds": 1, "evader_speeds": 0.5}
PROBES = np.random.default_rng(0).uniform(-12, 12, (60, 2))


def geojson(shape):
    return json.loads(shapely.to_geojson(shape))


def feature(shape):
    return {"type": "Feature", "id": 7, "properties": {"name": "a"}, "geometry": geojson(shape)}


def collection(shape):
    return {"type": "FeatureCollection", "name": "sites", "features": [feature(shape)]}


def zone_of(given):
    return Settings.from_arguments(zone=given).zone


def assert_covers(zone, shape, radius=0):
    distances = shapely.distance(shape, shapely.points(PROBES)) - radius
    np.testing.assert_allclose(zone.heights(PROBES).clip(0), distances.clip(0), atol=1e-9)


@pytest.mark.parametrize("form", [lambda shape: shape, geojson, feature, collection])
@pytest.mark.parametrize(
    "shape",
    [
        Point(1, 2),
        Point(1, 2, 30),
        LineString([(-4, 0), (0, 1), (4, 2)]),
        SQUARE,
        SQUARE.reverse(),
        shapely.force_3d(SQUARE, 5),
        SQUARE.segmentize(0.01),
        SQUARE.buffer(1),
        Point(0, 0).buffer(2, quad_segs=32),
        MultiPolygon([SQUARE]),
        MultiPoint([(1, 2)]),
        shapely.GeometryCollection([SQUARE]),
    ],
    ids=lambda shape: shape.wkt[:24],
)
@pytest.mark.slow
def test_a_convex_shape_is_the_zone(shape, form):
    zone = zone_of(form(shape))
    assert_covers(zone, shape)
    assert zone == Zone(form(shape)) == Zone(**zone.to_dict())
    assert Scenario(**PLAYERS, zone=form(shape)).zone == zone


@pytest.mark.slow
def test_a_closed_line_stands_for_what_it_encloses():
    corners = SQUARE.exterior.coords
    for ring in (LinearRing(corners), LineString(corners), corners):
        assert_covers(Zone(ring), SQUARE)


@pytest.mark.slow
def test_a_shape_takes_a_radius():
    for given in (
        Zone(SQUARE, 2),
        {"points": SQUARE, "radius": 2},
        feature(SQUARE) | {"radius": 2},
    ):
        assert_covers(zone_of(given), SQUARE, 2)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (SQUARE - box(0, 0, 3, 3), "a point lies .* inside"),
        (SQUARE - box(0, 0, 1, 1), "a hole"),
        (Polygon([(0, 0), (3, 2), (3, 0), (0, 3)]), "crosses"),
        (LineString([(0, 0), (3, 0), (3, 3)]), "bends"),
        (MultiPolygon([SQUARE, box(5, 5, 6, 6)]), "2 parts"),
        (MultiPoint([(0, 0), (3, 0)]), "2 parts"),
    ],
    ids=lambda value: str(value)[:16],
)
@pytest.mark.slow
def test_any_other_shape_is_refused_unless_its_hull_is_asked_for(shape, cause):
    for given in (shape, collection(shape)):
        with pytest.raises(ValueError, match=f"{cause}.*hull=True"):
            zone_of(given)
    assert_covers(Zone(shape, hull=True), shape.convex_hull)
    assert_covers(zone_of(geojson(shape) | {"hull": True}), shape.convex_hull)


def test_plain_points_with_a_dent_are_refused_as_well():
    dented = [[-2, -1], [2, -1], [2, 2], [0, 1], [-2, 2]]
    with pytest.raises(ValueError, match=r"a point lies 1 inside.*hull=True"):
        Zone(dented)
    assert zone_of({"points": dented, "hull": True}) == Zone(SQUARE)


@pytest.mark.slow
def test_a_polygon_is_taken_just_when_shapely_finds_it_convex():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(200):
        shape = Polygon(rng.uniform(-5, 5, (rng.integers(3, 6), 2)))
        verdicts.append(shape.is_valid and shape.equals(shape.convex_hull))
        if verdicts[-1]:
            assert_covers(Zone(shape), shape)
        else:
            with pytest.raises(ValueError, match="must be convex"):
                Zone(shape)
    assert 50 < sum(verdicts) < 150


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Polygon(), "empty"),
        (Point(), "empty"),
        ({"type": "Feature", "geometry": None}, "empty"),
        ({"type": "Polygon"}, "not valid GeoJSON"),
        ({"type": "Polygon", "coordinates": [[0, 0], [1, 0], [0, 1]]}, "not valid GeoJSON"),
        ({"type": "Circle", "coordinates": [0, 0]}, "Unknown type of zone 'Circle'"),
        ({"type": "Point", "coordinates": [1]}, "an x and a y"),
        ({"type": "Point", "coordinates": ["1", "2"]}, "only numbers"),
        ({"type": "Point", "coordinates": [0, 0], "raduis": 2}, "Did you mean 'radius'"),
        ({"points": [[0, 0]], "hull": "no"}, "true or false"),
        (Point(0, 0).buffer(2, quad_segs=64), r"256 corners.*Zone\(shape, radius\)"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_shapes(given, message):
    with pytest.raises(ValueError, match=message):
        zone_of(given)


@pytest.mark.slow
def test_a_scenario_file_holds_geojson(tmp_path):
    path = tmp_path / "site.json"
    path.write_text(json.dumps(PLAYERS | {"zone": collection(MultiPolygon([SQUARE]))}))
    assert bddg_env.load_scenario(path) == Scenario(**PLAYERS, zone=Zone(SQUARE))


@pytest.mark.parametrize("place", [(10, 50), (-122.4, 37.8), (151.2, -33.9)], ids=str)
def test_a_site_in_degrees_is_refused(place):
    ring = np.add(place, [[0, 0], [0.005, 0], [0.005, 0.004], [0, 0.004], [0, 0]])
    for shape in ({"type": "Polygon", "coordinates": [ring.tolist()]}, shapely.Polygon(ring)):
        with pytest.raises(ValueError, match="degrees of longitude"):
            Zone(shape)
    assert len(Zone(ring).points) == len(Zone(shapely.Polygon(ring * 111_000)).points) == 4
