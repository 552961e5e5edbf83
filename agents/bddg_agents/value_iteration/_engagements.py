"""Reads each observer's engagement from its observation, in the units of `_model`."""

import math

import numpy as np

from bddg_env import Views, features
from bddg_env._compiler import kernel
from bddg_env._support import Array
from bddg_env.features import DX, DY, ROSTER, ROW_SIZE, SPEED

NOBODY = -1
# The offset from the pursuer to the evader, the pursuer's velocity, and the rest as in a `Duel`.
_NUMBERS = [(name, float) for name in ("x", "y", "vx", "vy", "ratio", "stride", "tilt")]
_INDICES = [(name, int) for name in ("pursuer", "evader", "crew_size", "is_evader")]
_ENGAGEMENT = np.dtype((np.record, _NUMBERS + _INDICES))


def engagements_of(views: Views, inertias: Array, memory: Array) -> Array:
    """(K,) records. An idle observer's pursuer is `NOBODY`. `memory` gets the pursuers' offsets."""
    settings, out = views.settings, np.zeros(len(views), _ENGAGEMENT)
    length, speed, _ = settings.units
    scales = length / settings.capture_radius, speed * (settings.dt or 0) / settings.capture_radius
    _read(views.observations, views.observers, views.assignments, inertias, *scales, memory, out)
    if settings.n_pursuers > 1:
        out["tilt"] = _tilts(views, out)
    return out


def _tilts(views: Views, engagements: Array) -> Array:
    """The angle from the border to the line that each engagement's pursuer has to hold.

    Two pursuers leave the evader a region whose lowest point is a corner. Each holds the tangent
    to its own edge at that corner. The tangent is level where one pursuer decides the value alone.
    """
    headings, rows = views.headings_after(0.0, np.zeros(1)).view(complex), np.arange(len(views))
    pursuers, evaders = (headings[rows, engagements[role], 0] for role in ("pursuer", "evader"))
    return np.angle(-1j * (engagements["ratio"] * pursuers - evaders))


@kernel
def _read(
    rows: Array,
    observers: Array,
    assignments: Array,
    inertias: Array,
    length_scale: float,
    stride_scale: float,
    memory: Array,
    out: Array,
) -> None:
    n = len(inertias)
    for k in range(len(rows)):
        row, own, e = rows[k], observers[k], out[k]
        e.is_evader = own >= n
        e.evader = own if e.is_evader else n + assignments[k, own]
        e.pursuer, nearest, fastest = NOBODY, math.inf, 0.0
        q = row[ROSTER + ROW_SIZE * e.evader :]
        for i in range(n):
            p = row[ROSTER + ROW_SIZE * i :]
            fastest, square = max(fastest, abs(p[SPEED])), p[DX] ** 2 + p[DY] ** 2
            if n + assignments[k, i] == e.evader >= n and min(p[SPEED], q[SPEED]) > 0:
                e.crew_size += 1
                if i == own or (e.is_evader and square < nearest):
                    e.pursuer, nearest = i, square
        if e.pursuer != NOBODY:
            p, before = row[ROSTER + ROW_SIZE * e.pursuer :], memory[k, 2 * e.pursuer :]
            e.ratio, e.stride = q[SPEED] / p[SPEED], p[SPEED] * (stride_scale or 1 / fastest)
            e.x, e.y = (q[DX] - p[DX]) * length_scale, (q[DY] - p[DY]) * length_scale
            x, y = row[features.HEADING_X], row[features.HEADING_Y]
            if not e.is_evader and inertias[own]:
                e.vx = row[features.VELOCITY_X] / p[SPEED]
                e.vy = row[features.VELOCITY_Y] / p[SPEED]
            elif not e.is_evader:
                e.vx, e.vy = x, y
            elif math.isfinite(before[0] + before[1]):
                # The pursuer's step is the change in its offset, plus the evader's own step.
                e.vx = x * e.ratio + (p[DX] - before[0]) * length_scale / e.stride
                e.vy = y * e.ratio + (p[DY] - before[1]) * length_scale / e.stride
        for i in range(n):
            p = row[ROSTER + ROW_SIZE * i :]
            memory[k, 2 * i], memory[k, 2 * i + 1] = p[DX], p[DY]
