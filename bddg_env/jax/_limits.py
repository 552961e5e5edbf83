"""Limits on what each team can do in the true game, and on what it is shown of that game.

Without limits `State.stage` is None, and these functions change nothing.
"""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env._support import TEAMS
from bddg_env.features import LIMIT, STEPS_UNIT
from bddg_env.jax._geometry import turned, unit
from bddg_env.jax._gradients import divide, sqrt
from bddg_env.jax._observations import observe
from bddg_env.jax._state import NOBODY, Past, State, can_capture, take
from bddg_env.limits import is_shown_guesses
from bddg_env.limits._noise import FRACTION_BITS, QUANTILES, mixed
from bddg_env.scenarios._settings import Settings


def with_new_noise(state: State, key: Array) -> State:
    if state.stage is None:
        return state
    return state._replace(stage=state.stage._replace(key=jax.random.bits(key, dtype=jnp.uint32)))


def limit_motion(
    state: State, ux: Array, uy: Array, settings: Settings
) -> tuple[State, Array, Array]:
    """From the velocity that each player asks for to the one that it gets, over its top speed."""
    state, ux, uy = limit_turns(state, ux, uy, settings)
    if (stage := state.stage) is None or not settings.has_inertia:
        return state, ux, uy
    inertias = settings.player_limits("inertia")
    kept = (inertias / (1 + inertias)).astype(ux.dtype) * (count_moves(state.step, settings) > 0)
    ux, uy = (
        u + kept * (last / state.speed - u)
        for u, last in ((ux, stage.velocity_x), (uy, stage.velocity_y))
    )
    speed = state.speed * state.active
    stage = stage._replace(velocity_x=ux * speed, velocity_y=uy * speed)
    return state._replace(stage=stage), ux, uy


def limit_turns(
    state: State, ux: Array, uy: Array, settings: Settings
) -> tuple[State, Array, Array]:
    """Turn each player as far as it can towards its wish. One that stands keeps its heading."""
    if (stage := state.stage) is None:
        return state, ux, uy
    last_x, last_y = stage.heading_x, stage.heading_y
    moves, share = state.active & ((ux != 0) | (uy != 0)), jnp.ones_like(ux)
    if settings.action_type == "velocity":
        share, (ux, uy) = sqrt(ux**2 + uy**2), unit(ux, uy)
    if (radii := settings.player_limits("turn_radius")).any():
        stride = share * state.speed * state.dt
        most = jnp.where(radii > 0, divide(stride, radii.astype(ux.dtype)), jnp.pi).clip(max=jnp.pi)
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
    return state._replace(stage=stage), ux * share, uy * share


def send_messages(state: State, messages: Array, settings: Settings) -> State:
    """A team whose messages are shorter than the other's sends only an action's last numbers."""
    if state.stage is None or not (size := settings.message_size):
        return state
    by_team = [settings.limits(team).message_size for team in TEAMS]
    sizes = np.repeat(by_team, [settings.n_pursuers, settings.n_evaders])
    sent = jnp.where(np.arange(size) >= size - sizes[:, None], messages, 0).astype(jnp.float32)
    return state._replace(stage=state.stage._replace(messages=sent))


def keep_past(before: State, after: State, settings: Settings) -> State:
    """After each step. Until the first move, all the past is the present."""
    if after.stage is None:
        return after
    has_moved = count_moves(after.step, settings) > 0

    def kept(past: Array, last: Array, now: Array) -> Array:
        return jnp.where(has_moved, jnp.concatenate([last[None], past])[:-1], now)

    past = jax.tree.map(kept, after.stage.past, _as_past(before), _as_past(after))
    return after._replace(stage=after.stage._replace(past=past))


def count_moves(steps: Any, settings: Settings) -> Any:
    """The steps in which time has passed. The opening steps so belong to the start."""
    return (steps - settings.opening_steps).clip(min=0)


def observe_through(state: State, settings: Settings) -> list[Array]:
    """A row of features for each agent, of what it is shown."""
    everyone = range(len(state.x))
    rows = observe(state, settings, everyone)
    if (stage := state.stage) is None:
        return rows
    for team in TEAMS:
        limits, own = settings.limits(team), settings.team(team)
        if limits.on_sensing and limits.shared_view:
            rows[own] = _shown(state, team, settings, own.start, everyone[own])
        elif limits.on_sensing:
            each = jax.vmap(lambda k, team=team: _shown(state, team, settings, k, [k])[0])
            rows[own] = each(jnp.arange(own.start, own.stop))
    # An invalid action shows at once, whatever the delay.
    elapsed = jnp.where(jnp.isnan(state.payoff), jnp.nan, (state.step / STEPS_UNIT).clip(max=LIMIT))
    columns = [stage.heading_x, stage.heading_y, elapsed]
    if settings.has_inertia:
        velocity = stage.velocity_x, stage.velocity_y
        columns[:0] = (v * state.active / settings.units[1] for v in velocity)
    lasts = jnp.stack(jnp.broadcast_arrays(*columns), axis=1)
    if stage.messages is not None:
        lasts = jnp.concatenate([_heard(stage.messages, settings), lasts], axis=1)
    return [jnp.append(row, last.astype(row.dtype)) for row, last in zip(rows, lasts, strict=True)]


def _heard(messages: Array, settings: Settings) -> Array:
    """(agents, columns): each teammate's message. An agent's own place has zeros."""
    n, columns = settings.n_pursuers, settings.message_columns
    agents = np.arange(len(messages))[:, None]
    senders = n * (agents >= n) + np.arange((columns.stop - columns.start) // messages.shape[1])
    is_heard = (senders != agents) & (senders < np.where(agents < n, n, len(agents)))
    return jnp.where(is_heard[..., None], messages[senders * is_heard], 0).reshape(len(agents), -1)


def _shown(
    state: State, team: str, settings: Settings, viewer: Any, agents: Iterable[Any]
) -> list[Array]:
    seen, is_hidden = _sense(state, team, settings, viewer)
    is_partial = settings.limits(team).teammate_range is not None
    return observe(seen, settings, agents, is_hidden, is_partial)


def _as_past(state: State) -> Past:
    return Past(state.x, state.y, state.target, state.active)


def _sense(state: State, team: str, settings: Settings, viewer: Any) -> tuple[State, Array]:
    """A viewer's picture, and who is out of its range. A team's first player has its shared one."""
    limits, stage, n = settings.limits(team), state.stage, settings.n_pursuers
    assert stage is not None
    x, y, target, active = (
        (part[limits.delay - 1] for part in stage.past) if limits.delay else _as_past(state)
    )
    is_hidden, noise = _out_of_range(x, y, team, settings, viewer)
    if limits.noise:
        move = (count_moves(state.step, settings) - limits.delay).clip(min=0)
        key = stage.key
        if stage.first_key is not None:
            key = jnp.where(move == 0, stage.first_key, key)
        draws = jnp.arange(2 * len(x)) + (0 if limits.shared_view else 2 * len(x) * (1 + viewer))
        errors = noise[:, None] * _gaussians(key, move, draws, x.dtype).reshape(-1, 2)
        x, y = x + errors[:, 0], y + errors[:, 1]
    # The hidden stand on the viewer, where they cannot even change how the others are rounded.
    x, y = (jnp.where(is_hidden, v[viewer], v) for v in (x, y))
    seen = state._replace(x=x, y=y, target=target, active=active & ~is_hidden)
    if is_shown_guesses(settings, team) and stage.guesses is not None:
        guessed = _guessed_targets(seen, stage.guesses[viewer])
        target = jnp.where(jnp.arange(n) == viewer, target, guessed)
    target = jnp.where(is_hidden[:n] | take(is_hidden[n:], target), NOBODY, target)
    return seen._replace(target=target), is_hidden


def _out_of_range(
    x: Array, y: Array, team: str, settings: Settings, viewer: Any
) -> tuple[Array, Array]:
    """For each player, whether the viewer misses it, and else the noise with which it is seen."""
    limits, players, own = settings.limits(team), jnp.arange(len(x)), settings.team(team)
    lookers = players[own] if limits.shared_view else jnp.reshape(viewer, 1)
    noises, ranges, teammate_ranges = (
        jnp.asarray(settings.player_limits(name), x.dtype)[lookers, None]
        for name in ("noise", "sensing_range", "teammate_range")
    )
    is_teammate = (players >= own.start) & (players < own.stop)
    reach = jnp.where(is_teammate, teammate_ranges, ranges)
    squares = (x - x[lookers, None]) ** 2 + (y - y[lookers, None]) ** 2
    is_missed = ((squares > reach**2) | (reach == 0)) & (players != viewer)
    is_hidden, noise = is_missed.all(axis=0), jnp.where(is_missed, jnp.inf, noises).min(axis=0)
    return is_hidden, jnp.where(is_hidden | is_teammate, 0, noise)


def _guessed_targets(seen: State, guesses: Array) -> Array:
    """Without a guess that can still be true, a pursuer chases the nearest that it can catch."""
    n, allowed = len(guesses), can_capture(seen) & (guesses[:, None] != NOBODY)
    squares = (seen.x[:n, None] - seen.x[n:]) ** 2 + (seen.y[:n, None] - seen.y[n:]) ** 2
    ranks = jnp.where(guesses[:, None] == jnp.arange(len(seen.weight)), -1, squares)
    first = jnp.where(allowed, ranks, jnp.inf).argmin(axis=1).astype(guesses.dtype)
    return jnp.where(allowed.any(axis=1), first, NOBODY)


def _gaussians(key: Array, move: Array, draws: Array, dtype: Any) -> Array:
    """The core's, for this move of the episode."""
    bits = mixed(mixed(key, move.astype(jnp.uint32)), draws.astype(jnp.uint32))
    cell, fraction = bits >> FRACTION_BITS, (bits % 2**FRACTION_BITS).astype(dtype)
    quantiles = jnp.asarray(QUANTILES, dtype)
    return quantiles[cell] + (quantiles[cell + 1] - quantiles[cell]) * fraction / 2**FRACTION_BITS
