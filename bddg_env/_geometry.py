"""The region that an evader reaches before its pursuers, and its lowest point.

Everything is measured from the evader. docs/mathematics.md derives the formulas.
"""

import math
from typing import NamedTuple

from bddg_env._compiler import inlined, subroutine
from bddg_env._records import Geometry, Record

_MAX_ITERATIONS = 100
_CONVERGED = 1e-10


class Threat(NamedTuple):
    """A pursuer as its evader sees it."""

    dx: float
    dy: float
    ratio: float  # pursuer speed over evader speed, above 1
    radius: float


class StraightRun(NamedTuple):
    """A straight run of the evader: its unit heading, and how far it gets."""

    ux: float
    uy: float
    length: float


@inlined
def threat_to(evader: Record, pursuer: Record, geometry: Geometry) -> Threat:
    radius = _radius_of(pursuer, geometry.radius, geometry.has_leads)
    return Threat(pursuer.x - evader.x, pursuer.y - evader.y, pursuer.speed / evader.speed, radius)


@inlined
def _radius_of(pursuer: Record, radius: float, has_leads: bool | None) -> float:
    """Less the pursuer's travel in the time by which it leads."""
    if has_leads is None:
        return radius
    return max(radius - pursuer.speed * pursuer.lead, 0.0)


@inlined
def depth(run: StraightRun) -> float:
    """How much height the evader loses."""
    return -run.uy * run.length


@inlined
def _reach_and_slope(threat: Threat, ux: float, uy: float) -> tuple[float, float]:
    """The root s of |s u - d| = radius + ratio s, and half that quadratic's slope at it."""
    a = (threat.ratio - 1) * (threat.ratio + 1)
    b = threat.radius * threat.ratio + ux * threat.dx + uy * threat.dy
    c = threat.dx**2 + threat.dy**2 - threat.radius**2
    if c <= 0:
        return 0.0, 1.0
    root = math.sqrt(b * b + a * c)
    sum_ = root + abs(b)
    return (c if b > 0 else sum_) / (sum_ if b > 0 else a), root  # the form that does not cancel


@inlined
def reach(threat: Threat, ux: float, uy: float) -> float:
    """How far the evader gets along a heading before this pursuer can capture it."""
    return _reach_and_slope(threat, ux, uy)[0]


@inlined
def cuts_short(threat: Threat, run: StraightRun) -> bool:
    """Whether this pursuer can end the run early, by more than rounding error."""
    limit = threat.radius + threat.ratio * run.length * (1 - 1e-12)
    miss_x, miss_y = run.ux * run.length - threat.dx, run.uy * run.length - threat.dy
    return run.length > 0 and miss_x**2 + miss_y**2 < limit**2


@inlined
def _newton_step(
    x: float, residual: float, step: float, low: float, high: float
) -> tuple[float, float, float]:
    """The next guess and bracket for a function that is negative at `low`, positive at `high`."""
    low, high = (x, high) if residual < 0 else (low, x)
    guess = x - step
    return (guess if low <= guess <= high else (low + high) / 2), low, high


@subroutine
def lowest_run(threat: Threat) -> StraightRun:
    """The run to the lowest point of the region that one pursuer leaves."""
    distance = math.sqrt(threat.dx**2 + threat.dy**2)
    if distance == 0:
        return StraightRun(0.0, -1.0, 0.0)
    k, inverse = threat.ratio, 1 / distance
    nx, ny = abs(threat.dx) * inverse, threat.dy * inverse  # the line of sight, mirrored to x >= 0
    if threat.radius > 0:
        nx, ny = _turned_sight(nx, ny, k, min(threat.radius * inverse, 1.0))
    ux, uy = unit(-math.copysign(nx, threat.dx), -(ny + k))
    return StraightRun(ux, uy, reach(threat, ux, uy))


@inlined
def _turned_sight(x: float, y: float, k: float, closeness: float) -> tuple[float, float]:
    """A radius is a head start for the pursuer. From the line of sight n to where that takes it,
    the game is point capture. This solves for the sine of the angle by which n is turned.
    """
    sine, cosine, low, high = 0.0, 1.0, 0.0, closeness / k
    for _ in range(_MAX_ITERATIONS):
        nx, ny = cosine * x + sine * y, cosine * y - sine * x
        square = nx * nx + (ny + k) ** 2
        norm = math.sqrt(square)
        # The residual and slope of sine = closeness nx / norm, both times cosine norm^3.
        residual = (sine * norm - closeness * nx) * square * cosine
        slope = cosine * square * norm - closeness * (ny + k) * (k * ny + 1)
        step = residual / slope
        if closeness * step**2 < _CONVERGED * min(square, 1.0):  # about the error after this step
            turn = step / cosine
            return nx - turn * ny - turn**2 / 2 * nx, ny + turn * nx - turn**2 / 2 * ny
        sine, low, high = _newton_step(sine, residual, step, low, high)
        cosine = math.sqrt(1 - sine * sine)
    return nx, ny


@inlined
def needs_both(a: Threat, run_a: StraightRun, b: Threat, run_b: StraightRun) -> bool:
    """Whether two pursuers do better than either alone, given the lowest run against each."""
    return cuts_short(b, run_a) and cuts_short(a, run_b)


@subroutine
def corner_run(a: Threat, run_a: StraightRun, b: Threat, run_b: StraightRun) -> StraightRun:
    """The run to where two regions' edges cross: the lowest point, when it `needs_both`."""
    if run_a.ux < run_b.ux:
        a, run_a, b, run_b = b, run_b, a, run_a
    low, high = run_b.ux, run_a.ux
    ux, last = (low + high) / 2, 2.0
    for _ in range(_MAX_ITERATIONS):
        uy = -math.sqrt(1 - ux * ux)
        reach_a, slope_a = _reach_and_slope(a, ux, uy)
        reach_b, slope_b = _reach_and_slope(b, ux, uy)
        if abs(ux - last) < _CONVERGED:
            break
        turn_a = reach_a * (a.dy * ux / uy - a.dx) / slope_a
        turn_b = reach_b * (b.dy * ux / uy - b.dx) / slope_b
        last, residual = ux, reach_a - reach_b
        ux, low, high = _newton_step(ux, residual, residual / (turn_a - turn_b), low, high)
    return StraightRun(ux, uy, min(reach_a, reach_b))


@inlined
def unit(x: float, y: float) -> tuple[float, float]:
    """The direction of a vector, or zero for the zero vector."""
    square = x * x + y * y
    if not 1e-200 < square < 1e200:  # rescue what squaring would underflow or overflow
        size = max(abs(x), abs(y))
        if size == 0:
            return 0.0, 0.0
        x, y = x / size, y / size
        square = x * x + y * y
    inverse = 1 / math.sqrt(square)
    return x * inverse, y * inverse


@inlined
def pursuer_heading(threat: Threat, run: StraightRun) -> tuple[float, float]:
    """Straight to where the evader's run ends."""
    return unit(run.ux * run.length - threat.dx, run.uy * run.length - threat.dy)


@inlined
def edge_normal(threat: Threat, run: StraightRun) -> tuple[float, float]:
    """The inward normal of the evader's region where its run ends. It is not of unit length."""
    px, py = pursuer_heading(threat, run)
    return px - threat.ratio * run.ux, py - threat.ratio * run.uy


@inlined
def turned(x: float, y: float, cosine: float, sine: float) -> tuple[float, float]:
    """A vector, turned anticlockwise."""
    return x * cosine - y * sine, y * cosine + x * sine


@inlined
def contact_time(dx: float, dy: float, vx: float, vy: float, radius: float, slack: float) -> float:
    """When a point at d with velocity v comes within the radius of 0, or passes within `slack`."""
    square, tolerance = dx * dx + dy * dy, max(radius, slack)
    closing, speed_square = -(dx * vx + dy * vy), vx * vx + vy * vy
    if square <= radius**2 or closing <= 0:
        return 0.0 if square <= tolerance**2 else math.inf
    miss_square = (dx * vy - dy * vx) ** 2 / speed_square
    if miss_square > tolerance**2:
        return math.inf
    # A near miss counts at its closest approach, so the tolerance does not shift the payoff.
    before_closest = math.sqrt(max(radius**2 - miss_square, 0.0) / speed_square)
    return max(closing / speed_square - before_closest, 0.0)
