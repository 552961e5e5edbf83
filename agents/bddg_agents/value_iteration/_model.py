"""One pursuer against one evader, and the grid on which a table holds that game.

Lengths are in capture radii, and velocities in the pursuer's top speed. A state is the evader's
range and bearing from the pursuer, and the pursuer's speed and course. The course is measured from
the line of sight. So motion is the same at every bearing, and only the way down differs.
"""

import math
from typing import NamedTuple

from bddg_env._compiler import inlined
from bddg_env._geometry import contact_time

FIRST_RANGE = 1 + 1e-6  # just outside the capture circle, where an evader may still slip away


class Duel(NamedTuple):
    """The pursuer has a turn radius, or inertia, or neither. What it lacks is 0."""

    ratio: float  # the evader's speed
    stride: float  # the pursuer's step at its top speed
    turn_radius: float
    inertia: float


class Grid(NamedTuple):
    """A table is (ranges, speeds, courses, bearings). Both angles have `n_angles` nodes."""

    n_ranges: int
    n_speeds: int  # from 0 to 1, or only 1
    n_angles: int
    growth: float  # the logarithm of one range over the range before it
    n_wishes: int  # the pursuer's choices
    n_replies: int  # the evader's
    n_sweeps: int


@inlined
def wish(duel: Duel, index: int, count: int) -> float:
    """One of `count` angles from the present course, spread over all that the pursuer may ask."""
    most = min(duel.stride / duel.turn_radius, math.pi) if duel.turn_radius else math.pi
    return most * (2 * index / (count - 1) - 1)


@inlined
def steered(duel: Duel, speed: float, angle: float) -> tuple[float, float]:
    """The pursuer's next speed and its change of course, if it asks for the angle of a `wish`."""
    if not duel.inertia:
        return 1.0, angle
    ahead, left = duel.inertia * speed + math.cos(angle), math.sin(angle)
    return math.sqrt(ahead**2 + left**2) / (1 + duel.inertia), math.atan2(left, ahead)


@inlined
def stepped(
    duel: Duel, distance: float, speed: float, course: float, heading: float
) -> tuple[float, float, float]:
    """The share of a step until the capture, or 1; and the next range and change of bearing.

    The evader's heading is measured from the line of sight, too.
    """
    dx = duel.stride * (duel.ratio * math.cos(heading) - speed * math.cos(course))
    dy = duel.stride * (duel.ratio * math.sin(heading) - speed * math.sin(course))
    share = min(contact_time(distance, 0.0, dx, dy, 1.0, 0.0), 1.0)
    return share, math.sqrt((distance + dx) ** 2 + dy**2), math.atan2(dy, distance + dx)


@inlined
def range_at(grid: Grid, index: int) -> float:
    return FIRST_RANGE * math.exp(grid.growth * index)


@inlined
def range_cell(grid: Grid, distance: float) -> tuple[int, float]:
    """The node below, and the weight of the node above. Values are nearly linear in the range."""
    place = max(math.log(distance / FIRST_RANGE) / grid.growth, 0.0)
    index = min(int(place), grid.n_ranges - 2)
    beyond = (place - index) * grid.growth
    return index, beyond * (2 + beyond) / (grid.growth * (2 + grid.growth))


@inlined
def speed_at(grid: Grid, index: int) -> float:
    return index / (grid.n_speeds - 1) if grid.n_speeds > 1 else 1.0


@inlined
def speed_cell(grid: Grid, speed: float) -> tuple[int, int, float]:
    """The nodes below and above, and the weight of the second."""
    place = min(speed, 1.0) * (grid.n_speeds - 1)
    return int(place), min(int(place) + 1, grid.n_speeds - 1), place - int(place)


@inlined
def angle_cell(grid: Grid, angle: float) -> tuple[int, float]:
    """The node below, and the weight of the next one round the circle."""
    turns = angle * (1 / math.tau)
    place = (turns - math.floor(turns)) * grid.n_angles
    index = min(int(place), grid.n_angles - 1)
    return index, place - index
