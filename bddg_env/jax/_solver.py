"""Optimal play under a given assignment, as docs/mathematics.md derives it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env.jax._gradients import divide, root, sqrt
from bddg_env.jax._state import NOBODY, State, crews, take, worth_at


class Threat(NamedTuple):
    """Pursuers as their evaders see them."""

    dx: Array
    dy: Array
    ratio: Array  # pursuer speed over evader speed


class Run(NamedTuple):
    """Straight runs of evaders: the unit heading, and how far they get."""

    ux: Array
    uy: Array
    length: Array

    @property
    def depth(self) -> Array:
        return -self.uy * self.length


def unit(x: Array, y: Array) -> tuple[Array, Array]:
    """The direction of a vector, or zero for the zero vector."""
    size = jax.lax.stop_gradient(jnp.maximum(jnp.abs(x), jnp.abs(y)))  # it cancels
    x, y = (v / jnp.where(size == 0, 1, size) for v in (x, y))
    norm = jnp.sqrt(jnp.where(size == 0, 1, x**2 + y**2))
    return x / norm, y / norm


def evader_values(state: State, radius: float) -> Array:
    """What each evader adds to the score under optimal play, with the targets in force."""
    n = len(state.target)
    heights = state.y[n:] - jnp.where(state.active[n:], best_runs(state, radius).depth, 0)
    return worth_at(state, heights)


def optimal_headings(state: State, radius: float) -> tuple[Array, Array]:
    """Everyone heads for the end of the evader's best run. The idle stand still."""
    run, threat = best_runs(state, radius), threats(state, state.target)
    ux, uy, length = (take(part, state.target) for part in run)
    length = jnp.where(state.target == NOBODY, 0, length)
    px, py = unit(ux * length - threat.dx, uy * length - threat.dy)
    is_busy = state.active & jnp.concatenate([state.target != NOBODY, state.active[len(px) :]])
    x, y = jnp.concatenate([px, run.ux]), jnp.concatenate([py, run.uy])
    return jnp.where(is_busy, x, 0), jnp.where(is_busy, y, 0)


def best_runs(state: State, radius: float) -> Run:
    """Each evader's best run. Two pursuers fix it, so the shallowest of any one or two is it."""
    threat, is_crew = threats(state, state.target), crews(state)
    single = lowest_run(threat, radius)
    corner, is_needed = corner_runs(threat, single, radius)
    first, second = np.triu_indices(len(state.target), 1)
    counts = jnp.concatenate([is_crew, is_crew[:, first] & is_crew[:, second] & is_needed], axis=1)
    runs = jax.tree.map(lambda *parts: jnp.concatenate(parts), single, corner)
    best = jnp.where(counts, runs.depth, jnp.inf).argmin(axis=1)
    endless = (0, -1, jnp.inf)
    return Run(
        *(jnp.where(is_crew.any(axis=1), a[best], b) for a, b in zip(runs, endless, strict=True))
    )


def threats(state: State, target: Array) -> Threat:
    n = len(target)
    dx, dy = (v[:n] - take(v[n:], target) for v in (state.x, state.y))
    ratio = state.speed[:n] / take(state.speed[n:], target)
    return Threat(dx, dy, jnp.where(ratio > 1, ratio, 2))  # the slow never count, but stay finite


def lowest_run(threat: Threat, radius: float) -> Run:
    """To the lowest point of the region that one pursuer leaves. A radius turns the sight line."""
    k, distance = threat.ratio, jnp.maximum(sqrt(threat.dx**2 + threat.dy**2), 1e-30)
    x, y = divide(jnp.abs(threat.dx), distance), divide(threat.dy, distance)
    closeness = jnp.minimum(divide(radius, distance), 1)

    def turned(sine: Array) -> tuple[Array, Array]:
        cosine = sqrt(1 - sine**2)
        return cosine * x + sine * y, cosine * y - sine * x

    def residual(sine: Array) -> Array:
        nx, ny = turned(sine)
        return sine * jnp.sqrt(nx**2 + (ny + k) ** 2) - closeness * nx

    nx, ny = turned(root(residual, jnp.zeros_like(k), closeness / k))
    ux, uy = unit(-jnp.copysign(nx, threat.dx), -(ny + k))
    return Run(ux, uy, _reach(threat, radius, ux, uy))


def corner_runs(threat: Threat, single: Run, radius: float) -> tuple[Run, Array]:
    """For each two pursuers, the run to where their edges cross, and whether it takes both."""
    (a, run_a), (b, run_b) = (
        jax.tree.map(lambda part, who=who: part[who], (threat, single))
        for who in np.triu_indices(len(threat.dx), 1)
    )

    def reaches(ux: Array) -> tuple[Array, Array, Array]:
        uy = -sqrt(1 - ux**2)
        return uy, _reach(a, radius, ux, uy), _reach(b, radius, ux, uy)

    ux = root(lambda ux: jnp.subtract(*reaches(ux)[1:]), run_b.ux, run_a.ux)
    uy, reach_a, reach_b = reaches(ux)
    is_needed = (reaches(run_a.ux)[2] < run_a.length) & (reaches(run_b.ux)[1] < run_b.length)
    return Run(ux, uy, jnp.minimum(reach_a, reach_b)), is_needed


def _reach(threat: Threat, radius: float, ux: Array, uy: Array) -> Array:
    """How far the evader gets along a heading: the root s of |s u - d| = radius + ratio s."""
    a = (threat.ratio - 1) * (threat.ratio + 1)
    b = radius * threat.ratio + ux * threat.dx + uy * threat.dy
    c = threat.dx**2 + threat.dy**2 - radius**2
    total = sqrt(b * b + a * c) + jnp.abs(b)
    return jnp.where(c <= 0, 0, jnp.where(b > 0, divide(c, total), total / a))
