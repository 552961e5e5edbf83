"""A convex zone, which answers the questions of `Border`. docs/zones.md has the method.

Arrays over the zone's corners have them on the last axis. Edge k leads from corner k to the next.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env._support import POINT_TOLERANCE
from bddg_env.goals._zone import SAFE_SHARE
from bddg_env.jax._geometry import (
    StraightRun,
    Threat,
    contact_time,
    pursuer_heading,
    reach,
    turned,
    unit,
)
from bddg_env.jax._gradients import divide, root, sqrt
from bddg_env.scenarios._zone import Zone, goal_of


class _Edges(NamedTuple):
    ux: np.ndarray
    uy: np.ndarray
    length: np.ndarray


@jax.tree_util.register_static
@dataclass(frozen=True)
class Shape:
    """A pytree without leaves, so compiled code has the corners as constants."""

    zone: Zone
    origin: tuple[float, float]  # the point of the plane that states call (0, 0)
    dtype: np.dtype

    @cached_property
    def corners(self) -> np.ndarray:
        """(2, corners)"""
        return np.subtract(self.zone.points, self.origin).T.astype(self.dtype)

    @property
    def extent(self) -> float:
        """The largest coordinate of any of its points."""
        return float(np.abs(self.corners).max()) + self.zone.radius

    @property
    def rounding(self) -> float:
        """A height smaller than this is 0. Float32 needs more than the core allows."""
        return max(8 * float(np.finfo(self.dtype).eps) * self.extent, goal_of(self.zone).rounding)

    def heights(self, x: Array, y: Array) -> Array:
        distance = self._to_hull(x, y)[2] - self.zone.radius
        return jnp.where(jnp.abs(distance) <= self.rounding, 0, distance)

    def downhill(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The unit heading along which the height falls fastest."""
        dx, dy, distance = self._to_hull(x, y)
        ux, uy = unit(dx * jnp.sign(distance), dy * jnp.sign(distance))
        return ux, jnp.where(distance == 0, -1, uy)

    def crossing_times(
        self, x: Array, y: Array, vx: Array, vy: Array, speed: Array, dt: Array
    ) -> Array:
        (dx, dy), edges, radius = self._to_corners(x, y), self._edges, self.zone.radius
        vx, vy, slack = vx[:, None], vy[:, None], POINT_TOLERANCE * speed[:, None] * dt
        at_corner = contact_time(-dx, -dy, vx, vy, radius, slack)
        gap, closing = dy * edges.ux - dx * edges.uy - radius, vy * edges.ux - vx * edges.uy
        then = divide(gap, closing)
        along = (vx * then - dx) * edges.ux + (vy * then - dy) * edges.uy
        meets_edge = (gap >= 0) & (closing > 0) & (along >= 0) & (along <= edges.length)
        time = jnp.minimum(at_corner, jnp.where(meets_edge, then, jnp.inf)).min(axis=1)
        return jnp.where(self.heights(x, y) <= 0, 0, jnp.where(time <= dt, time, jnp.inf))

    def arrived(self, x: Array, y: Array, arrives: Array) -> tuple[Array, Array]:
        dx, dy, distance = self._to_hull(x, y)
        share = jnp.where(arrives & (distance != 0), 1 - divide(self.zone.radius, distance), 0)
        return x + share * dx, y + share * dy

    def best_runs(self, x: Array, y: Array, threat: Threat, is_crew: Array) -> StraightRun:
        """Searches the half circle of downhill headings, by the tangent of half the turn."""
        down, has_crew = self.downhill(x, y), is_crew.any(axis=1)

        def cut_run(turn: Array) -> tuple[StraightRun, Array]:
            """And how far each pursuer would let it go."""
            scale = 1 / (1 + turn**2)
            ux, uy = turned(*down, (1 - turn**2) * scale, 2 * turn * scale)
            lengths = reach(threat, ux[:, None], uy[:, None])
            lengths = jnp.where(is_crew | ~has_crew[:, None], lengths, jnp.inf)
            return StraightRun(ux, uy, lengths.min(axis=1)), lengths

        def pull(turn: Array) -> Array:
            run, lengths = cut_run(turn)
            return self._pull(x, y, Threat(*_at_least(lengths, *threat)), run)

        def residual(turn: Array) -> Array:
            return self._at_jumps(x, y, *cut_run(turn), elsewhere=pull(turn))

        straight, ends = cut_run(jnp.zeros_like(x))[0], jnp.ones_like(x)
        is_safe = SAFE_SHARE * straight.length > self._to_hull(x, y)[2]
        needs_search = has_crew & (straight.length > 0) & ~is_safe
        run = cut_run(jnp.where(needs_search, root(residual, ends, -ends, signs=pull), 0))[0]
        return run._replace(length=jnp.where(has_crew, run.length, jnp.inf))

    def heights_after(self, x: Array, y: Array, run: StraightRun) -> Array:
        """A best run that leaves the hull behind it has gone through."""
        length = jnp.where(run.length == jnp.inf, 0, run.length)
        x, y = x + run.ux * length, y + run.uy * length
        dx, dy, distance = self._to_hull(x, y)
        is_through = (distance > 0) & (length > 0) & (dx * run.ux + dy * run.uy < 0)
        heights = jnp.where(is_through, -self.zone.radius, self.heights(x, y))
        return jnp.where(run.length == jnp.inf, -jnp.inf, heights)

    def sure_heights(self, x: Array, y: Array, run: StraightRun, stride: Array) -> Array:
        down_x, down_y = self.downhill(x, y)
        heights = jnp.maximum(self.heights_after(x, y, run), self._lowest_stops(x, y, run, stride))
        return jnp.where(run.ux * down_x + run.uy * down_y > 0, heights, self.heights(x, y))

    def surest_headings(
        self,
        x: Array,
        y: Array,
        threat: Threat,
        is_crew: Array,
        best: StraightRun,
        stride: Array,
    ) -> tuple[Array, Array]:
        """Turns from each best run towards the zone, until no step carries the evader up again.

        Such a turn has no derivative.
        """
        x, y, threat, fixed, stride = jax.lax.stop_gradient((x, y, threat, best, stride))

        def overshoots(run: StraightRun) -> Array:
            lowest = self.heights_after(x, y, run)
            return (lowest > 0) & (lowest < self._lowest_stops(x, y, run, stride))

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            ux, uy = middle = jnp.stack(unit(*(ends[0] + ends[1])))
            lengths = reach(threat, ux[:, None], uy[:, None])
            is_unsafe = overshoots(
                StraightRun(ux, uy, jnp.where(is_crew, lengths, jnp.inf).min(axis=1))
            )
            return jnp.where(is_unsafe, middle, ends[0]), jnp.where(is_unsafe, ends[1], middle)

        must_turn, ends = overshoots(fixed), (jnp.stack(fixed[:2]), jnp.stack(self.downhill(x, y)))
        halvings = must_turn.any() * (jnp.finfo(self.dtype).nmant + 1)
        ux, uy = jax.lax.fori_loop(0, halvings, halve, ends)[1]
        return jnp.where(must_turn, ux, best.ux), jnp.where(must_turn, uy, best.uy)

    def anchor(self, x: Array) -> tuple[Array | float, float]:
        return float(self.corners[0, 0]), float(self.corners[1, 0])

    @cached_property
    def _edges(self) -> _Edges:
        """From the exact corners, so that even an edge too short for float32 has its direction."""
        offsets = np.roll(self.zone.points, -1, axis=0) - self.zone.points
        length = np.hypot(*offsets.T)
        directions = offsets.T / np.where(length > 0, length, 1)
        return _Edges(*(part.astype(self.dtype) for part in (*directions, length)))

    def _to_corners(self, x: Array, y: Array) -> tuple[Array, Array]:
        return self.corners[0] - x[..., None], self.corners[1] - y[..., None]

    def _to_hull(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """The offset to the nearest point of the hull's edge, and its length, negative within."""
        (dx, dy), edges = self._to_corners(x, y), self._edges
        along, depth = -(dx * edges.ux + dy * edges.uy), dx * edges.uy - dy * edges.ux
        is_beside = (along > 0) & (along < edges.length)
        dx = jnp.where(is_beside, depth * edges.uy, dx)
        dy = jnp.where(is_beside, -depth * edges.ux, dy)
        # An edge is nearer than its end, though rounding may hide that.
        squares = jnp.where(jnp.roll(is_beside, 1, axis=-1) & ~is_beside, jnp.inf, dx**2 + dy**2)
        dx, dy = _at_least(squares, dx, dy)
        is_inside = (depth > 0).all(axis=-1) & (len(edges.length) > 2)
        return dx, dy, jnp.where(is_inside, -1, 1) * sqrt(dx**2 + dy**2)

    def _along_and_left(self, x: Array, y: Array, run: StraightRun) -> tuple[Array, Array]:
        """Where each corner lies from the run's start."""
        return turned(*self._to_corners(x, y), run.ux[:, None], -run.uy[:, None])

    def _lowest_stops(self, x: Array, y: Array, run: StraightRun, stride: Array) -> Array:
        """The least height at which a step along a downhill heading ends, if nobody interferes."""
        (along, left), slack = self._along_and_left(x, y, run), POINT_TOLERANCE * stride
        miss = jnp.maximum(left.min(axis=1), -left.max(axis=1))
        before = jnp.floor(_at_least(jnp.abs(left), along)[0] / stride) * stride
        stops = (self.heights(x + run.ux * s, y + run.uy * s) for s in (before, before + stride))
        hits = miss <= jnp.maximum(self.zone.radius - slack, slack / 8)
        return jnp.where(hits, 0, jnp.minimum(*stops))

    def _pull(self, x: Array, y: Array, threat: Threat, run: StraightRun) -> Array:
        """Positive if the best run lies to the left of this one, and 0 if it is this one."""
        dx, dy, distance = self._to_hull(x + run.ux * run.length, y + run.uy * run.length)
        stops_short = (distance > 0) & (dx * run.ux + dy * run.uy > 0)
        # A run into the hull is judged as at a border, by its depth behind the edge that it took.
        left = self._along_and_left(x, y, run)[1]
        is_taken = (left > 0) & (jnp.roll(left, -1, axis=1) <= 0)
        dx = jnp.where(stops_short, dx, -(is_taken * self._edges.uy).sum(axis=1))
        dy = jnp.where(stops_short, dy, (is_taken * self._edges.ux).sum(axis=1))
        px, py = pursuer_heading(threat, run)
        in_x, in_y = px - threat.ratio * run.ux, py - threat.ratio * run.uy
        return jnp.where(stops_short | is_taken.any(axis=1), dx * in_y - dy * in_x, left[:, 0])

    def _at_jumps(
        self, x: Array, y: Array, run: StraightRun, lengths: Array, elsewhere: Array
    ) -> Array:
        """A smooth function that is 0 where the pull jumps, for the sake of derivatives.

        It jumps where two pursuers end a run, and where a run goes through a corner.
        """
        slight = np.sqrt(np.finfo(self.dtype).eps) * run.length
        is_first = lengths.argmin(axis=1)[:, None] == jnp.arange(lengths.shape[1])
        lead = jnp.where(is_first, jnp.inf, lengths).min(axis=1) - _at_least(lengths, lengths)[0]
        along, left = self._along_and_left(x, y, run)
        (miss,) = _at_least(jnp.abs(left), jnp.where(along < run.length[:, None], left, jnp.inf))
        return jnp.where(lead < slight, lead, jnp.where(jnp.abs(miss) < slight, miss, elsewhere))


def _at_least(keys: Array, *arrays: Array) -> tuple[Array, ...]:
    """Each array where the keys are least, along the last axis. XLA is slow to gather."""
    is_least = keys.argmin(axis=-1)[..., None] == jnp.arange(keys.shape[-1])
    return tuple(jnp.where(is_least, array, 0).sum(axis=-1) for array in arrays)
