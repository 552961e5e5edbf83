"""Actions, motion and rewards of one game, as docs/environment.md states them."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bddg_env._support import POINT_TOLERANCE
from bddg_env.jax._geometry import contact_time, unit
from bddg_env.jax._gradients import sqrt
from bddg_env.jax._limits import keep_past, limit_motion, send_messages
from bddg_env.jax._solver import evader_values
from bddg_env.jax._state import NOBODY, State, can_capture, crews, goal_of, is_breach, take
from bddg_env.rules._rewards import MISS_SHARE
from bddg_env.scenarios._settings import Settings


def step(state: State, actions: Array, settings: Settings) -> tuple[State, Array]:
    """The next state and the pursuers' reward. A game that is over stands still.

    Compiled code cannot raise, so actions that the core refuses make the rest of the episode NaN.
    """
    new = send_messages(state, _messages(actions, settings), settings)
    ux, uy = _headings(actions, settings)
    is_talking = (state.step == 0) & (settings.message_size > 0)
    if settings.pursuers_choose:
        chooses = new.choosing & ~is_talking
        new = new._replace(target=jnp.where(chooses, _choices(new, actions, settings), new.target))
    is_valid = _are_valid(actions, settings)
    dt = jnp.where(is_valid, state.dt, jnp.nan)
    moved = _move(*limit_motion(new, ux, uy, settings), dt, settings)
    if settings.opening_steps:  # nobody moves while they send the first messages, or commit
        is_waiting = is_talking | (new.choosing & (settings.assignment == "committed"))
        waited = new._replace(choosing=new.choosing & is_talking)
        moved = select(is_waiting & is_valid, waited, moved)
    is_cut = (moved.step + 1 >= moved.step_limit) & ~moved.terminated
    # At the step limit, every evader that still runs counts as caught where it stands.
    runs = moved.active[settings.n_pursuers :]
    payoff = moved.payoff + jnp.where(is_cut & runs, moved.standings, 0).sum()
    new = moved._replace(step=moved.step + 1, truncated=is_cut, payoff=payoff)
    if settings.reward == "shaped":
        value = evader_values(new, settings.capture_radius).sum()
        value = jnp.where(new.choosing, new.value, value)
        new = new._replace(value=jnp.where(is_cut, new.score, value))
    if settings.reward == "closing":
        misses = _misses(new, ux, uy, jnp.zeros_like(new.misses), settings)
        misses = jnp.where(is_cut, _last_misses(new, misses), misses)
        new = new._replace(misses=jnp.where(runs, misses, new.misses))
    new = select(state.done, state, keep_past(state, new, settings))
    new = new._replace(payoff=jnp.where(is_valid, new.payoff, jnp.nan))
    return new, jnp.where(jnp.isnan(new.payoff), jnp.nan, _reward(state, new, settings))


def select(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def encode(ux: Array, uy: Array, targets: Array, settings: Settings) -> Array:
    """The actions nearest to these headings, which choose these targets and send zeros."""
    half_turns, count = jnp.arctan2(uy, ux) / jnp.pi, settings.n_headings
    if settings.action_type == "discrete":
        heading = jnp.rint(half_turns * count / 2).astype(jnp.int32) % count
        return heading + count * jnp.maximum(targets, 0) * settings.pursuers_choose
    columns = [ux, uy] if settings.can_stand_still else [half_turns]
    columns += [targets == j for j in range(settings.n_evaders * settings.pursuers_choose)]
    columns += [jnp.zeros_like(ux)] * settings.message_size
    return jnp.stack(columns, axis=-1, dtype=ux.dtype)


def _are_valid(actions: Array, settings: Settings) -> Array:
    if settings.action_type != "discrete":
        return jnp.isfinite(actions).all()
    count = _silent_actions(settings) * (1 + settings.message_size)
    return (actions == jnp.floor(actions).clip(0, count - 1)).all()


def _silent_actions(settings: Settings) -> int:
    """How many discrete actions there are without a message."""
    return settings.n_headings * (settings.n_evaders if settings.pursuers_choose else 1)


def _messages(actions: Array, settings: Settings) -> Array:
    if settings.action_type == "discrete":
        words = actions[:, None] // _silent_actions(settings)  # 0 is silence
        return words == 1 + jnp.arange(settings.message_size)
    return actions[:, actions.shape[1] - settings.message_size :].clip(-1, 1)


def _headings(actions: Array, settings: Settings) -> tuple[Array, Array]:
    if settings.action_type == "vector":
        return unit(actions[:, 0], actions[:, 1])
    if settings.action_type == "velocity":
        x, y = actions[:, 0], actions[:, 1]
        return select(x**2 + y**2 <= 1, (x, y), unit(x, y))
    is_angle = settings.action_type == "angle"
    half_turns = (actions[:, 0] if is_angle else 2 * actions / settings.n_headings) % 2
    return jnp.cos(jnp.pi * half_turns), jnp.sin(jnp.pi * half_turns)


def _choices(state: State, actions: Array, settings: Settings) -> Array:
    """A pursuer that picks an evader whom it may not capture is left without a target."""
    n, m = settings.n_pursuers, settings.n_evaders
    if settings.action_type == "discrete":
        choice = actions[:n].astype(jnp.int32) // settings.n_headings % m
    else:
        choice = actions[:n, -m - settings.message_size :][:, :m].argmax(axis=1).astype(jnp.int32)
    is_allowed = (can_capture(state) & (choice[:, None] == jnp.arange(m))).any(axis=1)
    return jnp.where(is_allowed, choice, NOBODY)


def _move(state: State, ux: Array, uy: Array, dt: Array, settings: Settings) -> State:
    """Everyone holds their course for a step, or freezes at the exact time at which they finish."""
    n, goal = settings.n_pursuers, goal_of(state)
    vx, vy = ux * state.speed * state.active, uy * state.speed * state.active
    contacts = jnp.where(crews(state), _contact_times(state, vx, vy, settings), jnp.inf)
    capture = contacts.min(axis=1)
    crossing = goal.crossing_times(state.x[n:], state.y[n:], vx[n:], vy[n:], state.speed[n:], dt)
    time, is_caught = jnp.minimum(capture, crossing), capture < crossing
    finishes = state.active[n:] & (time <= dt)

    target = state.target
    is_spent = (target != NOBODY) & take(finishes, target)
    if settings.assignment == "switching":  # only the capturer; the rest of its crew is free
        capturer = jnp.where(is_caught, contacts.argmin(axis=1), NOBODY)
        is_capturer = take(capturer, target) == jnp.arange(n)
        target = jnp.where(is_spent & ~is_capturer, NOBODY, target)
        is_spent &= is_capturer

    if settings.reward == "closing":
        last = _last_misses(state, _misses(state, vx, vy, jnp.minimum(crossing, dt), settings))
        state = state._replace(misses=jnp.where(finishes, last * ~is_caught, state.misses))

    stops = jnp.concatenate([is_spent, finishes])
    travel = jnp.where(stops, jnp.concatenate([take(time, target), time]), dt)
    x, y = state.x + vx * travel, state.y + vy * travel
    # Over all players at once, since XLA is slow to join the two teams' heights.
    is_within = stops & (jnp.arange(len(y)) >= n) & (goal.heights(x, y) < 0)
    crosses = jnp.concatenate([jnp.zeros(n, bool), finishes & ~is_caught])
    x, y = goal.arrived(x, y, is_within | crosses)
    heights = goal.heights(x, y)[n:]
    active = state.active & ~stops
    terminated = ~active[n:].any()
    return state._replace(
        x=x,
        y=y,
        active=active & ~terminated,
        target=target,
        payoff=state.payoff + (finishes * state.weight * heights).sum(),
        breaches=state.breaches + (finishes & is_breach(state, heights)).sum(dtype=jnp.int32),
        terminated=terminated,
    )


def _contact_times(state: State, vx: Array, vy: Array, settings: Settings) -> Array:
    """When each pursuer would first come within the radius of its evader."""
    n, radius = settings.n_pursuers, settings.capture_radius
    dx, dy, vx, vy = (take(v[n:], state.target) - v[:n] for v in (state.x, state.y, vx, vy))
    return contact_time(dx, dy, vx, vy, radius, POINT_TOLERANCE * state.speed[:n] * state.dt)


def _misses(state: State, vx: Array, vy: Array, times: Array, settings: Settings) -> Array:
    """Each evader's distance from the nearest of its pursuers, less the radius, after its time."""
    n, crew = settings.n_pursuers, crews(state)
    dx, dy = (
        place[n:, None] - place[:n] + (speed[n:, None] - speed[:n]) * times[:, None]
        for place, speed in ((state.x, vx), (state.y, vy))
    )
    is_pursued = crew.any(axis=1)
    squares = jnp.where(crew | ~is_pursued[:, None], dx * dx + dy * dy, jnp.inf)
    misses = (sqrt(squares.min(axis=1)) - settings.capture_radius).clip(min=0)
    return jnp.where(is_pursued, misses, state.unpursued_miss)


def _last_misses(state: State, misses: Array) -> Array:
    """Those of evaders that end uncaught, as in the core's `last_miss`."""
    is_constant = (state.uncaught_miss > 0) & (state.weight > 0)
    constants = state.uncaught_miss / jnp.where(is_constant, state.weight, 1)
    return jnp.where(is_constant, constants, misses)


def progress(before: State, after: State, settings: Settings) -> Array:
    """Each evader's part of the closing or the progress reward."""
    gains = after.standings - before.standings
    if settings.reward == "closing":
        return gains - MISS_SHARE * after.weight * (after.misses - before.misses)
    return gains


def _reward(before: State, after: State, settings: Settings) -> Array:
    if settings.reward in ("closing", "progress"):
        return progress(before, after, settings).sum()
    return _earned(after, settings) - _earned(before, settings)


def _earned(state: State, settings: Settings) -> Array:
    """The sum of the episode's rewards so far."""
    if settings.reward == "shaped":
        return state.value - state.start_value
    return state.score if settings.reward == "capture" else state.score * state.done
