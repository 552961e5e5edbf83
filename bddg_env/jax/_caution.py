"""The saddle-point evaders as an opponent, with the amendments of `Safeguard` in `bddg_agents`."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env.core._held import FLOAT32_ERROR
from bddg_env.jax import _solver
from bddg_env.jax._geometry import StraightRun, reach
from bddg_env.jax._limits import limit_turns
from bddg_env.jax._rules import encode, select
from bddg_env.jax._saddle_point import optimally_assigned
from bddg_env.jax._state import NOBODY, Promise, State, can_capture, goal_of
from bddg_env.scenarios._settings import Settings

_Pair = tuple[Array, Array]


def cautious_actions(state: State, settings: Settings) -> tuple[State, Array]:
    """The state with what they must remember, and their (evaders, ...) actions."""
    n, assigned = settings.n_pursuers, optimally_assigned(state, settings)
    everyone = _solver.optimal_headings(assigned, settings.capture_radius)
    is_heavy = settings.player_limits("inertia") * (settings.action_type != "discrete") > 0
    if (stage := state.stage) is not None and is_heavy[n:].any():
        course = stage.heading_x, stage.heading_y
        descends = jnp.pad(_descends(state, (course[0][n:], course[1][n:])), (n, 0))
        everyone = select(is_heavy & descends, course, everyone)
    wish, taken = (
        (ux[n:], uy[n:]) for ux, uy in (everyone, limit_turns(state, *everyone, settings)[1:])
    )
    halts = settings.can_stand_still and bool(
        settings.zone and settings.limits("evaders").turn_radius
    )
    moves = _descends(state, taken) if halts else jnp.ones(settings.n_evaders, bool)
    if state.promise is not None and settings.action_type != "discrete" and settings.n_evaders > 1:
        old = state.promise.heading_x, state.promise.heading_y
        conceded, goes_on = _conceded(state, taken, settings), state.promise.payoff >= 0
        promised = select(goes_on, (state.promise.captures, state.promise.payoff), conceded)
        must_hold = goes_on & (state.active[n:].sum() > 1) & _exceeds(conceded, promised, settings)
        must_hold &= _exceeds(conceded, _conceded(state, old, settings), settings)
        holds = must_hold & _descends(state, old)
        wish, taken, moves = select(holds, old, wish), select(holds, old, taken), moves | holds
        promise = Promise(*promised, *select(moves, taken, old))
        is_talking = (state.step == 0) & (settings.message_size > 0)
        state = state._replace(promise=select(is_talking, state.promise, promise))
    no_targets = jnp.full(settings.n_evaders, NOBODY)
    return state, encode(wish[0] * moves, wish[1] * moves, no_targets, settings)


def _descends(state: State, heading: _Pair) -> Array:
    n = len(state.target)
    x, y, stride = state.x[n:], state.y[n:], state.speed[n:] * state.dt
    return (
        goal_of(state).sure_heights(x, y, StraightRun(*heading, stride), stride) < state.heights[n:]
    )


def _conceded(state: State, heading: _Pair, settings: Settings) -> _Pair:
    """The most captures that count, and then the most payoff, on these headings."""
    n, m = settings.n_pursuers, settings.n_evaders
    x, y, stride = state.x[n:], state.y[n:], state.speed[n:] * state.dt
    threats = jax.vmap(
        lambda j: _solver.threats(state, jnp.full(n, j), settings.capture_radius), out_axes=1
    )(jnp.arange(m))
    heights = jax.vmap(
        lambda length: goal_of(state).sure_heights(x, y, StraightRun(*heading, length), stride)
    )(reach(threats, *heading))
    heights = jnp.pad(heights.clip(min=0) * can_capture(state), [(0, 1), (0, 0)])  # for nobody
    is_caught = ~state.active[n:] & (state.heights[n:] > FLOAT32_ERROR * settings.units[0])
    ends = jnp.where(is_caught, state.heights[n:], heights[_all_matchings(n, m), np.arange(m)])
    worths = ends * state.weight
    captures = (worths > 0).sum(axis=1, dtype=jnp.int32)
    return captures.max(), jnp.where(captures == captures.max(), worths.sum(axis=1), 0).max()


@cache
def _all_matchings(n: int, m: int) -> np.ndarray:
    """A row for each, with every evader's pursuer, or n for none."""
    rows = [row for row in product(range(NOBODY, m), repeat=n) if max(map(row.count, range(m))) < 2]
    pursuers = [[row.index(j) if j in row else n for j in range(m)] for row in rows]
    return np.array(pursuers, np.int32)


def _exceeds(conceded: _Pair, limit: _Pair, settings: Settings) -> Array:
    rounding = FLOAT32_ERROR * settings.units[0] * settings.units[2]
    is_higher = conceded[1] > limit[1] + rounding
    return jnp.where(conceded[0] == limit[0], is_higher, conceded[0] > limit[0])
