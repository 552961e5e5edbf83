"""A convex zone: the hull of some corners, widened by a radius. docs/zones.md has the method."""

import math
from typing import NamedTuple

import numpy as np

from bddg_env._compiler import inlined, subroutine
from bddg_env._geometry import (
    StraightRun,
    Threat,
    contact_time,
    edge_normal,
    reach,
    threat_to,
    turned,
    unit,
)
from bddg_env._records import NOBODY, Geometry, Record
from bddg_env._support import POINT_TOLERANCE, Array

SAFE_SHARE = 0.9  # of its reach. An evader that gets to the hull within it just runs there.
_MAX_ITERATIONS = 200
_HALVINGS = 40


class Shape(NamedTuple):
    corners: Array  # (corners, 2), anticlockwise
    radius: float
    rounding: float  # a height smaller than this is 0


@inlined
def height(zone: Shape, x: float, y: float) -> float:
    distance = _to_hull(zone, x, y)[2] - zone.radius
    return 0.0 if abs(distance) <= zone.rounding else distance


@inlined
def downhill(zone: Shape, x: float, y: float) -> tuple[float, float]:
    dx, dy, distance = _to_hull(zone, x, y)
    inverse = 1 / distance
    return (dx * inverse, dy * inverse) if distance else (0.0, -1.0)


@inlined
def crossing_time(zone: Shape, evader: Record, dt: float) -> float:
    if height(zone, evader.x, evader.y) <= 0:
        return 0.0
    slack = POINT_TOLERANCE * evader.speed * dt
    time = _entry_time(zone, zone.radius, slack, evader.x, evader.y, evader.vx, evader.vy)
    return time if time <= dt else math.inf


@subroutine
def best_run(
    zone: Shape, evader: Record, pursuers: Array, target: int, geometry: Geometry
) -> tuple[StraightRun, int, int]:
    """Searches the half circle of downhill headings, by the tangent of half the turn."""
    down_x, down_y = downhill(zone, evader.x, evader.y)
    run, first = _cut_run(evader, pursuers, target, geometry, down_x, down_y)
    if run.length == 0 or SAFE_SHARE * run.length > _to_hull(zone, evader.x, evader.y)[2]:
        return run, first, NOBODY
    low, high, at_low, at_high = -1.0, 1.0, first, first
    turn, last_turn, last_pull = 0.0, 2.0, 0.0
    for iteration in range(_MAX_ITERATIONS):
        pull = _pull(zone, evader, threat_to(evader, pursuers[first], geometry), run)
        if abs(pull) < 1e-11:
            return run, first, NOBODY
        if pull > 0:
            low, at_low = turn, first
        else:
            high, at_high = turn, first
        if high - low < 1e-14:  # the pull jumps here, as where two regions' edges cross
            break
        step = pull * (turn - last_turn) / (last_pull - pull) if iteration else pull / 4
        is_converging = low < turn + step < high and abs(step) < abs(turn - last_turn) / 2
        last_turn, last_pull, turn = turn, pull, turn + step if is_converging else (low + high) / 2
        scale = 1 / (1 + turn * turn)
        ux, uy = turned(down_x, down_y, (1 - turn * turn) * scale, 2 * turn * scale)
        run, first = _cut_run(evader, pursuers, target, geometry, ux, uy)
    return run, at_low, NOBODY if at_high == at_low else at_high


@inlined
def height_after(zone: Shape, evader: Record, run: StraightRun) -> float:
    if run.length == math.inf:
        return -math.inf
    x, y = evader.x + run.ux * run.length, evader.y + run.uy * run.length
    dx, dy, distance = _to_hull(zone, x, y)
    if distance <= 0 or run.length == 0 or dx * run.ux + dy * run.uy >= 0:
        return height(zone, x, y)
    left, right = math.inf, math.inf  # it has passed the hull, or gone through
    for k in range(len(zone.corners)):
        side = _side(zone, k, evader, run)
        left, right = min(left, side), min(right, -side)
    miss = max(left, right)
    return (miss if miss > 1e-12 * run.length + zone.rounding else 0.0) - zone.radius


@inlined
def sure_height(zone: Shape, evader: Record, run: StraightRun, dt: float) -> float:
    down_x, down_y = downhill(zone, evader.x, evader.y)
    if run.ux * down_x + run.uy * down_y <= 0:
        return height(zone, evader.x, evader.y)
    lowest = height_after(zone, evader, run)
    return max(lowest, _lowest_stop(zone, evader, run, dt)) if lowest > 0 else lowest


@subroutine
def surest_heading(
    zone: Shape,
    evader: Record,
    pursuers: Array,
    target: int,
    geometry: Geometry,
    best: StraightRun,
    dt: float,
) -> tuple[float, float]:
    """Turns from the best run towards the zone, until no step carries the evader up again."""
    if dt == 0 or not _overshoots(zone, evader, best, dt):
        return best.ux, best.uy
    unsafe, safe = (best.ux, best.uy), downhill(zone, evader.x, evader.y)
    for _ in range(_HALVINGS):
        ux, uy = unit(unsafe[0] + safe[0], unsafe[1] + safe[1])
        if _overshoots(zone, evader, _cut_run(evader, pursuers, target, geometry, ux, uy)[0], dt):
            unsafe = ux, uy
        else:
            safe = ux, uy
    return safe


@inlined
def _overshoots(zone: Shape, evader: Record, run: StraightRun, dt: float) -> bool:
    """Whether every step along this heading ends above the lowest point of the run."""
    return 0 < height_after(zone, evader, run) < _lowest_stop(zone, evader, run, dt)


@subroutine
def _lowest_stop(zone: Shape, evader: Record, run: StraightRun, dt: float) -> float:
    """The least height at which a step along a downhill heading ends, if nobody interferes."""
    stride, left, right = evader.speed * dt, math.inf, math.inf
    nearest, miss = 0, math.inf
    for k in range(len(zone.corners)):
        side = _side(zone, k, evader, run)
        left, right = min(left, side), min(right, -side)
        if abs(side) < miss:
            nearest, miss = k, abs(side)
    # A line that only grazes a rounded zone could miss it by the rounding of an action.
    slack = POINT_TOLERANCE * stride
    if max(left, right) <= max(zone.radius - slack, slack / 8):
        return 0.0
    dx, dy = zone.corners[nearest, 0] - evader.x, zone.corners[nearest, 1] - evader.y
    before = np.floor((dx * run.ux + dy * run.uy) / stride) * stride
    x, y = evader.x + run.ux * before, evader.y + run.uy * before
    return min(height(zone, x, y), height(zone, x + run.ux * stride, y + run.uy * stride))


@inlined
def anchor(zone: Shape, x: float) -> tuple[float, float]:
    return zone.corners[0, 0], zone.corners[0, 1]


@subroutine
def start_at(zone: Shape, x: float, y: float, chance: float) -> tuple[float, float]:
    """x is in degrees about the corners' mean, from a bearing that is left to chance."""
    angle, count = 2 * math.pi * (x / 360 + chance), len(zone.corners)
    # Rounded, since the last bits of a cosine differ between machines.
    ux, uy = np.float64(np.float32(math.cos(angle))), np.float64(np.float32(math.sin(angle)))
    x0, y0, far = 0.0, 0.0, 2 * (zone.radius + y)
    for k in range(count):
        ex, ey = _edge(zone, k)
        x0, y0 = x0 + zone.corners[k, 0] / count, y0 + zone.corners[k, 1] / count
        far += abs(ex) + abs(ey)
    x0, y0 = x0 + far * ux, y0 + far * uy
    time = _entry_time(zone, zone.radius + y, 1e-9 * far, x0, y0, -ux, -uy)
    return x0 - time * ux, y0 - time * uy


@inlined
def _edge(zone: Shape, k: int) -> tuple[float, float]:
    """From corner k to the next."""
    corners, after = zone.corners, k + 1 if k + 1 < len(zone.corners) else 0
    return corners[after, 0] - corners[k, 0], corners[after, 1] - corners[k, 1]


@inlined
def _to_hull(zone: Shape, x: float, y: float) -> tuple[float, float, float]:
    """The offset to the nearest point of the hull's edge, and its length, negative from within."""
    corners, count = zone.corners, len(zone.corners)
    dx, dy, is_inside = corners[0, 0] - x, corners[0, 1] - y, count > 2
    for k in range(count if count > 1 else 0):
        ax, ay, (ex, ey) = corners[k, 0] - x, corners[k, 1] - y, _edge(zone, k)
        square, depth = ex * ex + ey * ey, ax * ey - ay * ex
        is_inside &= depth > 0
        if 0 < -(ax * ex + ay * ey) < square:
            ax, ay = ey * (depth / square), -ex * (depth / square)
        if ax * ax + ay * ay < dx * dx + dy * dy:
            dx, dy = ax, ay
    distance = math.sqrt(dx * dx + dy * dy)
    return dx, dy, -distance if is_inside else distance


@subroutine
def _entry_time(
    zone: Shape, radius: float, slack: float, x: float, y: float, vx: float, vy: float
) -> float:
    """When a point from outside first comes within the radius of the hull."""
    time = math.inf
    for k in range(len(zone.corners)):
        dx, dy, (ex, ey) = x - zone.corners[k, 0], y - zone.corners[k, 1], _edge(zone, k)
        time = min(time, contact_time(dx, dy, vx, vy, radius, slack))
        square = ex * ex + ey * ey
        gap, closing = dx * ey - dy * ex - radius * math.sqrt(square), vy * ex - vx * ey
        if gap >= 0 and closing > 0:
            then = gap / closing
            if 0 <= (dx + vx * then) * ex + (dy + vy * then) * ey <= square:
                time = min(time, then)
    return time


@inlined
def _cut_run(
    evader: Record, pursuers: Array, target: int, geometry: Geometry, ux: float, uy: float
) -> tuple[StraightRun, int]:
    """The run along a heading, and the pursuer who ends it."""
    shortest, first = math.inf, NOBODY
    for i in range(len(pursuers)):
        if pursuers[i].target == target:
            length = reach(threat_to(evader, pursuers[i], geometry), ux, uy)
            if length < shortest:
                shortest, first = length, i
    return StraightRun(ux, uy, shortest), first


@inlined
def _side(zone: Shape, k: int, evader: Record, run: StraightRun) -> float:
    """How far corner k lies to the left of the run."""
    return run.ux * (zone.corners[k, 1] - evader.y) - run.uy * (zone.corners[k, 0] - evader.x)


@inlined
def _pull(zone: Shape, evader: Record, threat: Threat, run: StraightRun) -> float:
    """Positive if the best run lies to the left of this one, and 0 if it is this one."""
    x, y = evader.x + run.ux * run.length, evader.y + run.uy * run.length
    dx, dy, distance = _to_hull(zone, x, y)
    if distance <= 0 or dx * run.ux + dy * run.uy <= 0:
        # A run into the hull is judged as at a border, by its depth behind the edge that it took.
        dx, dy, count = 0.0, 0.0, len(zone.corners)
        for k in range(count):
            if _side(zone, k, evader, run) > 0 >= _side(zone, (k + 1) % count, evader, run):
                ex, ey = _edge(zone, k)
                dx, dy = -ey, ex
        if dx == dy == 0:
            return 1.0 if _side(zone, 0, evader, run) > 0 else -1.0
    in_x, in_y = edge_normal(threat, run)
    return unit(dx * in_y - dy * in_x, dx * in_x + dy * in_y)[0]
