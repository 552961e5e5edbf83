"""Optimal play under a given assignment, as docs/mathematics.md derives it."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bddg_env.jax._geometry import StraightRun, Threat, pursuer_heading
from bddg_env.jax._state import NOBODY, State, crews, goal_of, take, worth_at


def evader_values(state: State, radius: float) -> Array:
    """What each evader adds to the score under optimal play, with the targets in force."""
    return worth_at(state, final_heights(state, radius))


def final_heights(state: State, radius: float) -> Array:
    """Where each evader ends then. It is 0 or less for one that reaches the goal."""
    n = len(state.target)
    heights = goal_of(state).heights_after(state.x[n:], state.y[n:], _best_runs(state, radius))
    return jnp.where(state.active[n:], heights, state.heights[n:])


def optimal_headings(state: State, radius: ArrayLike) -> tuple[Array, Array]:
    """Everyone heads for the end of the evader's best run. The idle stand still."""
    run, threat = _best_runs(state, radius), threats(state, state.target, radius)
    ux, uy, length = (take(part, state.target) for part in run)
    px, py = pursuer_heading(
        threat, StraightRun(ux, uy, jnp.where(state.target == NOBODY, 0, length))
    )
    is_busy = state.active & jnp.concatenate([state.target != NOBODY, state.active[len(px) :]])
    x, y, stride = (v[len(px) :] for v in (state.x, state.y, state.speed * state.dt))
    ex, ey = goal_of(state).surest_headings(x, y, threat, crews(state), run, stride)
    x, y = jnp.concatenate([px, ex]), jnp.concatenate([py, ey])
    return jnp.where(is_busy, x, 0), jnp.where(is_busy, y, 0)


def threats(state: State, target: Array, radius: ArrayLike) -> Threat:
    """The radius is one for all pursuers, or one for each."""
    n = len(target)
    dx, dy = (v[:n] - take(v[n:], target) for v in (state.x, state.y))
    ratio = state.speed[:n] / take(state.speed[n:], target)
    ratio = jnp.where(ratio > 1, ratio, 2)  # the slow never count, but stay finite
    return Threat(dx, dy, ratio, jnp.full_like(dx, radius))


def _best_runs(state: State, radius: ArrayLike) -> StraightRun:
    n, threat = len(state.target), threats(state, state.target, radius)
    return goal_of(state).best_runs(state.x[n:], state.y[n:], threat, crews(state))
