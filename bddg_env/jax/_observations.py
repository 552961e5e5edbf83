"""What every agent sees, in the order of the table in docs/environment.md."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env.features import DX, DY, LIMIT, ROW_SIZE
from bddg_env.jax._gradients import divide, rounded, sqrt
from bddg_env.jax._state import NOBODY, State, crews, take
from bddg_env.scenarios._settings import Settings


def observe(state: State, settings: Settings) -> list[Array]:
    """A row of features for each agent."""
    n, count = settings.n_pursuers, len(state.x)
    x, y = (v / settings.units[0] for v in _places(state, settings))
    index = jnp.arange(count)
    identity = _columns(index >= n, state.choosing, index / count, y)
    heads = jnp.concatenate([*_engagements(state, settings), identity], axis=1)
    # Without the barrier, XLA would work out both again for each agent.
    heads, roster = jax.lax.optimization_barrier((heads, _roster(state, x, y, settings)))
    is_x, is_y = (np.arange(len(roster)) % ROW_SIZE == column for column in (DX, DY))
    return [_features(heads[i], roster - x[i] * is_x - y[i] * is_y) for i in range(count)]


def world_state(state: State, settings: Settings) -> Array:
    """The roster as seen from the border below the players' centre, then the choosing flag."""
    x, y = state.x / settings.units[0], state.y / settings.units[0]
    return _features(_roster(state, x - x.mean(), y, settings), state.choosing[None])


def _engagements(state: State, settings: Settings) -> tuple[Array, Array, Array]:
    """Each agent's two sight lines; the first one's share, and what is at stake."""
    n, (length, _, weight) = settings.n_pursuers, settings.units
    target, pursuers = state.target, jnp.arange(n)
    dx, dy = (take(v[n:], target) - v[:n] for v in (state.x, state.y))
    distance = sqrt(dx**2 + dy**2)
    inverse = jnp.where(distance > 0, divide(1.0, distance), 0)
    ratio = take(state.speed[n:], target) / state.speed[:n]
    sights = _columns(dx * inverse, dy * inverse, distance / length, ratio)

    # A pursuer sees its own line and its nearest teammate's. An evader sees its nearest pursuer's.
    teammate = _nearest(distance, (target == target[:, None]) & (pursuers != pursuers[:, None]))
    own_evader = jnp.concatenate([target, jnp.arange(settings.n_evaders)])
    is_shown = state.active & (own_evader != NOBODY)
    first = jnp.concatenate([pursuers, _nearest(distance, crews(state))])
    first = jnp.where(is_shown, first, NOBODY)
    second = jnp.where(first != NOBODY, take(teammate, first), NOBODY)

    to_close = jnp.maximum(distance - settings.capture_radius, 1e-30)
    own, other = (take(to_close, who) * (who != NOBODY) for who in (first, second))
    height, worth = (take(v, own_evader) * is_shown for v in (state.y[n:], state.weight))
    stakes = _columns(
        divide(own, jnp.maximum(own + other, 1e-30)), height / length, worth / weight, state.active
    )
    first, second = (
        jnp.where(who[:, None] != NOBODY, take(sights, who), 0) for who in (first, second)
    )
    return first, second, stakes


def _nearest(distance: Array, is_candidate: Array) -> Array:
    nearest = jnp.where(is_candidate, distance, jnp.inf).argmin(axis=1)
    return jnp.where(is_candidate.any(axis=1), nearest, NOBODY)


def _roster(state: State, x: Array, y: Array, settings: Settings) -> Array:
    _, speed, weight = settings.units
    speeds = jnp.where(state.active, state.speed, -state.speed) / speed
    roles = jnp.concatenate([(state.target + 1) / settings.n_evaders, state.weight / weight])
    return _columns(x, y, speeds, roles).ravel()


def _places(state: State, settings: Settings) -> tuple[Array, Array]:
    """While pursuers choose, on a grid on which float32 differences are exact."""
    x, y = state.x, state.y
    if not settings.pursuers_choose:
        return x, y
    extent = jax.lax.stop_gradient(jnp.maximum(jnp.ptp(x), jnp.ptp(jnp.append(y, 0))))
    cell = jnp.ldexp(jnp.ones_like(extent), jnp.frexp(jnp.maximum(extent, 1e-20))[1] - 24)
    snapped_x, snapped_y = rounded((x - x.min()) / cell) * cell, rounded(y / cell) * cell
    return jnp.where(state.choosing, snapped_x, x), jnp.where(state.choosing, snapped_y, y)


def _columns(*columns: Array) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*columns), axis=-1)


def _features(*parts: Array) -> Array:
    return jnp.concatenate([part.astype(jnp.float32).clip(-LIMIT, LIMIT) for part in parts])
