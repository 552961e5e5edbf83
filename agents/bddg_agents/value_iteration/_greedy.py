"""Each player's best heading by a table, in the units of `_model`."""

import math

from bddg_agents.value_iteration._model import (
    Duel,
    Grid,
    angle_cell,
    range_at,
    range_cell,
    speed_cell,
    steered,
    stepped,
    wish,
)
from bddg_env._compiler import inlined, kernel, subroutine
from bddg_env._support import Array

_State = tuple[float, float, float, float]  # the range, the bearing, the speed and the course
_FIRST_REPLIES, _HALVINGS = 6, 3
_GUESSED_WISHES = 7  # are enough for an evader to foresee the pursuer's step
_AT_REST = 1e-3  # beyond the rounding in a speed that is told from two observations


@kernel
def steer(
    tables: Array, grid: Grid, duel: Duel, engagements: Array, is_served: Array, headings: Array
) -> None:
    """Write the heading of each engagement that `is_served` by these tables."""
    before, chosen = tables[0], tables[1]
    for k in range(len(engagements)):
        if not is_served[k]:
            continue
        e = engagements[k]
        real = Duel(e.ratio, e.stride, duel.turn_radius, duel.inertia)
        # Beyond the table, only the directions matter.
        distance = min(math.hypot(e.x, e.y), range_at(grid, grid.n_ranges - 3))
        sight, speed = math.atan2(e.y, e.x), min(math.hypot(e.vx, e.vy), 1.0)
        bearing, course = sight - e.tilt, math.atan2(e.vy, e.vx) - sight
        if speed < _AT_REST:  # the first velocity is free
            angle = course = _first_course(chosen, grid, distance, bearing)
            speed = 1.0
        else:
            count = min(grid.n_wishes, _GUESSED_WISHES) if e.is_evader else grid.n_wishes
            asked = _wish(chosen, grid, real, (distance, bearing, speed, course), count)
            speed, turn = steered(real, speed, asked)
            angle, course = course + asked, course + turn
        if e.is_evader:
            angle = _reply(before, grid, real, (distance, bearing, speed, course))
        headings[k, 0], headings[k, 1] = math.cos(sight + angle), math.sin(sight + angle)


@inlined
def value_at(
    table: Array, grid: Grid, distance: float, bearing: float, speed: float, course: float
) -> float:
    """The table between its nodes. As in a sweep, the direction of travel is what stays fixed."""
    (i, out), (slower, faster, up) = range_cell(grid, distance), speed_cell(grid, speed)
    (j, on), (d, left) = angle_cell(grid, bearing), angle_cell(grid, bearing + course)
    n, total = grid.n_angles, 0.0
    for corner in range(4):
        a, b = corner // 2, corner % 2
        column = j + a if j + a < n else 0
        row = d + b - column  # a negative index counts from the end, as angles do
        row = row if row < n else 0
        value = (1 - out) * table[i, slower, row, column] + out * table[i + 1, slower, row, column]
        if up:
            other = (1 - out) * table[i, faster, row, column]
            value += up * (other + out * table[i + 1, faster, row, column] - value)
        total += (on if a else 1 - on) * (left if b else 1 - left) * value
    return total


@subroutine
def _first_course(table: Array, grid: Grid, distance: float, bearing: float) -> float:
    best, most = 0.0, -math.inf
    for k in range(grid.n_angles):
        course = math.tau * k / grid.n_angles - bearing
        value = value_at(table, grid, distance, bearing, 1.0, course)
        if value > most:
            best, most = course, value
    return best


@subroutine
def _wish(table: Array, grid: Grid, duel: Duel, state: _State, count: int) -> float:
    """The pursuer's angle from its course: the best of `count`."""
    distance, bearing, speed, course = state
    best, most = 0.0, -math.inf
    for k in range(count):
        angle = wish(duel, k, count)
        next_speed, turn = steered(duel, speed, angle)
        value = value_at(table, grid, distance, bearing, next_speed, course + turn)
        if value > most:
            best, most = angle, value
    return best


@subroutine
def _reply(table: Array, grid: Grid, duel: Duel, state: _State) -> float:
    """The evader's angle from the line of sight, once the pursuer has taken this velocity."""
    distance, bearing, speed, course = state
    best = centre = 0.0
    least, spacing = math.inf, math.tau / _FIRST_REPLIES
    for k in range(_FIRST_REPLIES + 2 * _HALVINGS):
        if k < _FIRST_REPLIES:
            angle = k * spacing
        else:  # then both sides of the best so far, ever closer
            if k % 2 == 0:
                centre, spacing = best, spacing / 2
            angle = centre + (spacing if k % 2 else -spacing)
        share, reached, turn = stepped(duel, distance, speed, course, angle)
        value = share * duel.ratio * duel.stride * math.sin(bearing + angle)
        if share == 1:
            value += value_at(table, grid, reached, bearing + turn, speed, course - turn)
        if value < least:
            best, least = angle, value
    return best
