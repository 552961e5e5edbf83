"""The border y = 0, with the evaders above it."""

import math

from bddg_env._geometry import (
    StraightRun,
    corner_run,
    cuts_short,
    depth,
    lowest_run,
    needs_both,
    threat_to,
)
from bddg_env._records import NOBODY, Geometry, Record
from bddg_env._support import Array


def height(border: None, x: float, y: float) -> float:
    """The distance to the goal; negative within it."""
    return y


def downhill(border: None, x: float, y: float) -> tuple[float, float]:
    """The unit heading along which the height falls fastest."""
    return 0.0, -1.0


def crossing_time(border: None, evader: Record, dt: float) -> float:
    """When the evader reaches the goal; infinite if not within this step."""
    if evader.y == 0:
        return 0.0
    return min(-evader.y / evader.vy, dt) if evader.y + evader.vy * dt <= 0 else math.inf


def best_run(
    border: None, evader: Record, pursuers: Array, target: int, geometry: Geometry
) -> tuple[StraightRun, int, int]:
    """The lowest run against the pursuers with this target, and the one or two who end it."""
    best, first, second = StraightRun(0.0, -1.0, math.inf), NOBODY, NOBODY
    for i in range(len(pursuers)):
        if pursuers[i].target != target:
            continue
        a = threat_to(evader, pursuers[i], geometry)
        if first != NOBODY and not cuts_short(a, best):
            continue
        # The lowest point now lies on this pursuer's edge, alone or with an earlier one's.
        run_a = lowest_run(a)
        best, first, second = run_a, i, NOBODY
        for other in range(i):
            if pursuers[other].target == target:
                b = threat_to(evader, pursuers[other], geometry)
                run_b = lowest_run(b)
                if needs_both(a, run_a, b, run_b):
                    corner = corner_run(a, run_a, b, run_b)
                    if depth(corner) < depth(best):
                        best, second = corner, other
    return best, first, second


def height_after(border: None, evader: Record, run: StraightRun) -> float:
    """The least height on a run that begins downhill."""
    return evader.y - depth(run)


def sure_height(border: None, evader: Record, run: StraightRun, dt: float) -> float:
    """The height that an evader makes sure of by this run, though it must finish each step."""
    return min(evader.y - depth(run), evader.y)


def surest_heading(
    border: None,
    evader: Record,
    pursuers: Array,
    target: int,
    geometry: Geometry,
    best: StraightRun,
    dt: float,
) -> tuple[float, float]:
    """The heading with the least `sure_height`, given the best run."""
    return best.ux, best.uy


def anchor(border: None, x: float) -> tuple[float, float]:
    """A point of the goal from which to measure positions, near this x if that is free."""
    return x, 0.0


def start_at(border: None, x: float, y: float, chance: float) -> tuple[float, float]:
    """The place for an x along the goal and a height y. A game has one `chance`, from 0 to 1."""
    return x, y
