"""The stage around the true game: what each team can do in it, and what it is shown of it.

Without limits a state has no stage, and these functions change nothing.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bddg_env._support import TEAMS, other_team
from bddg_env.features import LIMIT, STEPS_UNIT
from bddg_env.jax._geometry import turned, unit
from bddg_env.jax._gradients import divide
from bddg_env.jax._observations import observe
from bddg_env.jax._state import NOBODY, Past, Stage, State, can_capture, take
from bddg_env.limits import solver_would_tell
from bddg_env.limits._noise import FRACTION_BITS, QUANTILES, mixed
from bddg_env.scenarios._settings import Settings


def with_new_noise(state: State, key: Array) -> State:
    if state.stage is None:
        return state
    return state._replace(stage=state.stage._replace(key=jax.random.bits(key, dtype=jnp.uint32)))


def limit_turns(
    state: State, ux: Array, uy: Array, settings: Settings
) -> tuple[State, Array, Array]:
    """Turn each player as far as it can towards its wish. One that stands keeps its heading."""
    if (stage := state.stage) is None:
        return state, ux, uy
    last_x, last_y = stage.heading_x, stage.heading_y
    moves = state.active & ((ux != 0) | (uy != 0))
    if any(radii := [settings.limits(team).turn_radius or 0.0 for team in TEAMS]):
        radius = jnp.where(jnp.arange(len(ux)) < settings.n_pursuers, *radii)
        most = jnp.minimum(divide(state.speed * state.dt, radius), jnp.pi)
        ahead, left = turned(ux, uy, last_x, -last_y)
        # By angles, since float32 cannot tell the cosines of slight turns apart.
        is_sharp = jnp.arctan2(jnp.abs(left), ahead) > most
        is_cut = moves & is_sharp & ((last_x != 0) | (last_y != 0))
        sine = jnp.where(left >= 0, 1, -1) * jnp.sin(most)
        cut_x, cut_y = unit(*turned(last_x, last_y, jnp.cos(most), sine))
        ux, uy = jnp.where(is_cut, cut_x, ux), jnp.where(is_cut, cut_y, uy)
    stage = stage._replace(
        heading_x=jnp.where(moves, ux, last_x), heading_y=jnp.where(moves, uy, last_y)
    )
    return state._replace(stage=stage), ux, uy


def keep_past(before: State, after: State, settings: Settings) -> State:
    """After each step. Until the first move, all the past is the present."""
    if after.stage is None:
        return after
    has_moved = count_moves(after.step, settings) > 0

    def kept(past: Array, last: Array, now: Array) -> Array:
        return jnp.where(has_moved, jnp.concatenate([last[None], past])[:-1], now)

    past = jax.tree.map(kept, after.stage.past, _trace(before), _trace(after))
    return after._replace(stage=after.stage._replace(past=past))


def count_moves(steps: Any, settings: Settings) -> Any:
    """The steps in which time has passed. A committed choice so belongs to the start."""
    return (steps - int(settings.assignment == "committed")).clip(min=0)


def observe_through(state: State, settings: Settings) -> list[Array]:
    """A row of features for each agent, of what its team is shown."""
    if (stage := state.stage) is None:
        return observe(state, settings)
    rows = observe(state, settings)
    for team in TEAMS:
        if settings.limits(team).on_sensing:
            own, (seen, is_hidden) = settings.team(team), _sense(state, stage, team, settings)
            rows[own] = observe(seen, settings, is_hidden)[own]
    # An invalid action shows at once, whatever the delay.
    elapsed = jnp.where(jnp.isnan(state.payoff), jnp.nan, (state.step / STEPS_UNIT).clip(max=LIMIT))
    lasts = jnp.stack(jnp.broadcast_arrays(stage.heading_x, stage.heading_y, elapsed), axis=1)
    return [jnp.append(row, last.astype(row.dtype)) for row, last in zip(rows, lasts, strict=True)]


def _trace(state: State) -> Past:
    return Past(state.x, state.y, state.target, state.active)


def _sense(state: State, stage: Stage, team: str, settings: Settings) -> tuple[State, Array]:
    """The players as one team senses them, and who is out of its range."""
    limits, own, n = settings.limits(team), settings.team(team), settings.n_pursuers
    x, y, target, active = (
        (part[limits.delay - 1] for part in stage.past) if limits.delay else _trace(state)
    )
    is_hidden = jnp.zeros_like(active)
    if limits.sensing_range:
        squares = (x[:, None] - x[own]) ** 2 + (y[:, None] - y[own]) ** 2
        is_hidden = (squares > limits.sensing_range**2).all(axis=1)
    if limits.noise:
        others = settings.team(other_team(team))
        move = (count_moves(state.step, settings) - limits.delay).clip(min=0)
        key = stage.key
        if stage.first_key is not None:
            key = jnp.where(move == 0, stage.first_key, key)
        errors = limits.noise * _gaussians(key, move, 2 * len(x), x.dtype).reshape(-1, 2)
        x, y = x.at[others].add(errors[others, 0]), y.at[others].add(errors[others, 1])
    # The hidden stand on a teammate, where they cannot even change how the others are rounded.
    x, y = (jnp.where(is_hidden, v[own.start], v) for v in (x, y))
    target = jnp.where(is_hidden[:n] | take(is_hidden[n:], target), NOBODY, target)
    seen = state._replace(x=x, y=y, target=target, active=active & ~is_hidden)
    if team == "evaders" and solver_would_tell(settings, team) and stage.guesses is not None:
        seen = seen._replace(target=_guessed_targets(seen, stage.guesses))
    return seen, is_hidden


def _guessed_targets(seen: State, guesses: Array) -> Array:
    """Without a guess that can still be true, a pursuer chases the nearest that it can catch."""
    n, allowed = len(guesses), can_capture(seen) & (guesses[:, None] != NOBODY)
    squares = (seen.x[:n, None] - seen.x[n:]) ** 2 + (seen.y[:n, None] - seen.y[n:]) ** 2
    ranks = jnp.where(guesses[:, None] == jnp.arange(len(seen.weight)), -1, squares)
    first = jnp.where(allowed, ranks, jnp.inf).argmin(axis=1).astype(guesses.dtype)
    return jnp.where(allowed.any(axis=1), first, NOBODY)


def _gaussians(key: Array, move: Array, count: int, dtype: Any) -> Array:
    """The core's, for this move of the episode."""
    bits = mixed(mixed(key, move.astype(jnp.uint32)), jnp.arange(count, dtype=jnp.uint32))
    cell, fraction = bits >> FRACTION_BITS, (bits % 2**FRACTION_BITS).astype(dtype)
    quantiles = jnp.asarray(QUANTILES, dtype)
    return quantiles[cell] + (quantiles[cell + 1] - quantiles[cell]) * fraction / 2**FRACTION_BITS
