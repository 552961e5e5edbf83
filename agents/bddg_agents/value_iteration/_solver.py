"""Value iteration. A value is the evader's change in height until it is captured.

In each step the pursuer chooses its velocity first, and the evader replies. A move is the same at
every bearing, so it is worked out once, as a blend of four rows of bearings.
"""

import math

import numpy as np

from bddg_agents.value_iteration._model import (
    Duel,
    Grid,
    angle_cell,
    range_at,
    range_cell,
    speed_at,
    speed_cell,
    steered,
    stepped,
    wish,
)
from bddg_env._compiler import inlined, kernel
from bddg_env._geometry import Threat, depth, lowest_run
from bddg_env._support import Array, progress_bar

# Where four rows begin in a flat table, their weights, and how far the evader runs.
_MOVE = np.dtype([("rows", "u4", 4), ("weights", "f4", 4), ("run", "f4")])


def solve(duel: Duel, grid: Grid, uses_formula: bool = True) -> Array:
    """Two tables: the values before a step, and once the pursuer has chosen its velocity.

    Values start from the closed form of the game without limits, and never exceed it. Without
    `uses_formula` they start from 0, so that the closed form can be a check on the result.
    """
    n, half = grid.n_angles, grid.n_angles // 2 + 1  # the other courses are mirror images
    ceiling = closed_form(duel, grid).astype(np.float32) * uses_formula
    wishes = np.zeros((grid.n_speeds, half, grid.n_wishes), _MOVE)
    replies = np.zeros((grid.n_ranges, grid.n_speeds, half, grid.n_replies), _MOVE)
    _list_wishes(duel, grid, wishes)
    _list_replies(duel, grid, replies)
    angles = np.arange(grid.n_replies)[:, None] / grid.n_replies + np.arange(n) / n
    rises = np.sin(math.tau * angles).astype(np.float32)
    table = np.empty((grid.n_ranges, grid.n_speeds, n, n), np.float32)
    # These go twice round the circle, so that a row may begin at any bearing.
    values = np.tile(ceiling[:, None, None], (1, grid.n_speeds, n, 2))
    with progress_bar("Computing a table of values", grid.n_sweeps, patience=0.5) as bar:
        for _ in range(grid.n_sweeps):
            _sweep(wishes, replies, rises, ceiling, table, values)
            bar.update()
    return np.stack([values[..., :n], table])


def closed_form(duel: Duel, grid: Grid) -> Array:
    """(ranges, bearings): the values if the pursuer had no limits."""
    values = np.empty((grid.n_ranges, grid.n_angles))
    _closed_form(duel, grid, values)
    return values


@kernel
def _closed_form(duel: Duel, grid: Grid, out: Array) -> None:
    for i, j in np.ndindex(out.shape):
        distance, bearing = range_at(grid, i), math.tau * j / grid.n_angles
        x, y = distance * math.cos(bearing), distance * math.sin(bearing)
        out[i, j] = -depth(lowest_run(Threat(-x, -y, 1 / duel.ratio, 1.0)))


@kernel
def _list_wishes(duel: Duel, grid: Grid, out: Array) -> None:
    """Each leads to another speed and course, at the same range and bearing."""
    n = grid.n_angles
    for s, c, k in np.ndindex(out.shape):
        speed, turn = steered(duel, speed_at(grid, s), wish(duel, k, grid.n_wishes))
        slower, faster, up = speed_cell(grid, speed)
        course, on = angle_cell(grid, math.tau * c / n + turn)
        for corner in range(4):
            a, b, move = corner // 2, corner % 2, out[s, c, k]
            move["rows"][corner] = ((faster if a else slower) * n + (course + b) % n) * n
            move["weights"][corner] = (up if a else 1 - up) * (on if b else 1 - on)


@kernel
def _list_replies(duel: Duel, grid: Grid, out: Array) -> None:
    """Each leads to another range and bearing. The course loses what the bearing gains."""
    n = grid.n_angles
    for i, s, c, k in np.ndindex(out.shape):
        speed, course, heading = speed_at(grid, s), math.tau * c / n, math.tau * k / grid.n_replies
        share, distance, turn = stepped(duel, range_at(grid, i), speed, course, heading)
        move = out[i, s, c, k]
        move["run"] = share * duel.ratio * duel.stride
        (nearer, up), (shift, on) = range_cell(grid, distance), angle_cell(grid, turn)
        for corner in range(4 if share == 1 else 0):
            a, b = corner // 2, corner % 2
            row = ((nearer + a) * grid.n_speeds + s) * n + (c - shift - b) % n
            move["rows"][corner] = row * 2 * n + (shift + b) % n
            move["weights"][corner] = (up if a else 1 - up) * (on if b else 1 - on)


@kernel
def _sweep(
    wishes: Array, replies: Array, rises: Array, ceiling: Array, table: Array, values: Array
) -> None:
    """From the capture circle outwards, so that each range builds on the new values within it."""
    n_ranges, n_speeds, half, _ = replies.shape
    n, flat_table, flat_values = table.shape[3], table.reshape(-1), values.reshape(-1)
    for i in range(n_ranges):
        for s, c in np.ndindex(n_speeds, half):
            _best(replies[i, s, c], flat_values, rises, table[i, s, c], is_evader=True)
            _mirror(table[i, s, c], table[i, s, -c])
        for s, c in np.ndindex(n_speeds, half):
            row = values[i, s, c, :n]
            if i < n_ranges - 1:
                _best(wishes[s, c], flat_table[i * n_speeds * n * n :], rises, row, is_evader=False)
            else:  # at the edge, the limits cost as much as just inside it
                for j in range(n):
                    row[j] = values[i - 1, s, c, j] + ceiling[i, j] - ceiling[i - 1, j]
            for j in range(n):
                row[j] = min(row[j], ceiling[i, j])
            _mirror(row, values[i, s, -c])
            _repeat(values[i, s, c], n)
            _repeat(values[i, s, -c], n)


@inlined
def _best(moves: Array, flat: Array, rises: Array, out: Array, is_evader: bool) -> None:
    """At each bearing, the lowest value that the evader's moves lead to, or the highest."""
    for j in range(len(out)):
        out[j] = np.inf if is_evader else -np.inf
    for k in range(len(moves)):
        rows, weights, run = moves[k]["rows"], moves[k]["weights"], moves[k]["run"]
        a, b, c, d = flat[rows[0] :], flat[rows[1] :], flat[rows[2] :], flat[rows[3] :]
        wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
        for j in range(len(out)):
            value = wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
            if is_evader:
                value += run * rises[k, j]
                out[j] = value if value < out[j] else out[j]
            else:
                out[j] = value if value > out[j] else out[j]


@inlined
def _mirror(row: Array, image: Array) -> None:
    """Left for right. A bearing of 0 is along the border."""
    half = len(row) // 2
    for j in range(len(row)):
        image[j] = row[half - j]


@inlined
def _repeat(row: Array, n: int) -> None:
    first, second = row[:n], row[n:]
    for j in range(n):
        second[j] = first[j]
