"""What every agent sees, in the order of the table in docs/environment.md."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env._support import FIXED_CELL
from bddg_env.features import DX, DY, LIMIT, ROW_SIZE
from bddg_env.jax._gradients import divide, rounded, sqrt
from bddg_env.jax._state import NOBODY, State, crews, goal_of, take
from bddg_env.scenarios._settings import Settings


def observe(
    state: State,
    settings: Settings,
    agents: Iterable[Any],
    is_hidden: Array | None = None,
    is_partial: bool = False,
) -> list[Array]:
    """A row of features for each of these agents. Hidden players are left blank in the roster.

    A partial picture is one that may lack some teammates.
    """
    n, count = settings.n_pursuers, len(state.x)
    places = partial(_places, state=state, settings=settings, is_partial=is_partial)
    x, y, heights = places(state.x, state.y)
    index = jnp.arange(count)
    identity = _columns(index >= n, state.choosing, index / count, heights)
    heads = jnp.concatenate([*_engagements(state, settings), identity], axis=1)
    # Without the barrier, XLA would work these out again for each agent.
    heads, roster, zone = jax.lax.optimization_barrier(
        (heads, _roster(state, x, y, settings), _zone_rows(state, settings, places))
    )

    def features_of(agent: int) -> Array:
        players = _seen_from(roster, x[agent], y[agent])
        if is_hidden is not None:
            players = jnp.where(is_hidden.repeat(ROW_SIZE), 0, players)
        more = (zone[0][agent], _seen_from(zone[1], x[agent], y[agent])) if zone else ()
        return _features(heads[agent], players, *more)

    return [features_of(agent) for agent in agents]


def world_state(state: State, settings: Settings) -> Array:
    """The roster as seen from the goal's anchor for the players' centre, then the choosing flag."""
    origin = goal_of(state).anchor(state.x.mean())
    x, y = (state.x - origin[0]) / settings.units[0], (state.y - origin[1]) / settings.units[0]
    return _features(_roster(state, x, y, settings), state.choosing[None])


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
    own_evader, is_shown = _own_evaders(state)
    first = jnp.concatenate([pursuers, _nearest(distance, crews(state))])
    first = jnp.where(is_shown, first, NOBODY)
    second = jnp.where(first != NOBODY, take(teammate, first), NOBODY)

    to_close = jnp.maximum(distance - settings.capture_radius, 1e-30)
    own, other = (take(to_close, who) * (who != NOBODY) for who in (first, second))
    height, worth = (take(v, own_evader) * is_shown for v in (state.heights[n:], state.weight))
    stakes = _columns(
        divide(own, jnp.maximum(own + other, 1e-30)), height / length, worth / weight, state.active
    )
    first, second = (
        jnp.where(who[:, None] != NOBODY, take(sights, who), 0) for who in (first, second)
    )
    return first, second, stakes


def _own_evaders(state: State) -> tuple[Array, Array]:
    """A pursuer's target, or an evader itself; and whether the agent still has one."""
    evaders = jnp.concatenate([state.target, jnp.arange(len(state.weight))])
    return evaders, state.active & (evaders != NOBODY)


def _nearest(distance: Array, is_candidate: Array) -> Array:
    nearest = jnp.where(is_candidate, distance, jnp.inf).argmin(axis=1)
    return jnp.where(is_candidate.any(axis=1), nearest, NOBODY)


def _roster(state: State, x: Array, y: Array, settings: Settings) -> Array:
    _, speed, weight = settings.units
    speeds = jnp.where(state.active, state.speed, -state.speed) / speed
    roles = jnp.concatenate([(state.target + 1) / settings.n_evaders, state.weight / weight])
    return _columns(x, y, speeds, roles).ravel()


def _zone_rows(state: State, settings: Settings, places: Any) -> tuple[Array, Array] | None:
    """Each agent's heading to the zone and its evader's, and a row for each corner."""
    if (shape := state.zone) is None:
        return None
    downhill, (own_evader, is_shown) = shape.downhill(state.x, state.y), _own_evaders(state)
    theirs = (jnp.where(is_shown, take(v[settings.n_pursuers :], own_evader), 0) for v in downhill)
    x, y, _ = places(jnp.asarray(shape.corners[0]), jnp.asarray(shape.corners[1]))
    corners = _columns(x, y, jnp.full_like(x, shape.zone.radius / settings.units[0]), 0 * x)
    return _columns(*downhill, *theirs), corners.ravel()


def _places(
    x: Array, y: Array, state: State, settings: Settings, is_partial: bool
) -> tuple[Array, ...]:
    """Points and their heights, in units.

    While pursuers choose, they lie on a grid on which float32 differences are exact.
    """
    goal = goal_of(state)
    places = x, y, goal.heights(x, y)
    if settings.pursuers_choose:
        x0, y0 = goal.anchor(state.x.min())
        extent = jnp.maximum(jnp.ptp(jnp.append(state.x, x0)), jnp.ptp(jnp.append(state.y, y0)))
        extent = jax.lax.stop_gradient(jnp.maximum(extent, 1e-20))
        cell = jnp.ldexp(jnp.ones_like(extent), jnp.frexp(extent)[1] - 24)
        if is_partial:
            (x0, y0), cell = goal.anchor(jnp.zeros_like(x0)), FIXED_CELL * settings.units[0]
        x, y = rounded((x - x0) / cell) * cell, rounded((y - y0) / cell) * cell
        snapped = x, y, goal.heights(x + x0, y + y0)
        places = jax.tree.map(partial(jnp.where, state.choosing), snapped, places)
    return tuple(v / settings.units[0] for v in places)


def _seen_from(rows: Array, x: Array, y: Array) -> Array:
    is_x, is_y = (np.arange(len(rows)) % ROW_SIZE == column for column in (DX, DY))
    return rows - x * is_x - y * is_y


def _columns(*columns: Array) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*columns), axis=-1)


def _features(*parts: Array) -> Array:
    return jnp.concatenate([part.astype(jnp.float32).clip(-LIMIT, LIMIT) for part in parts])
