"""Between states and the core's games, which prepare starts and draw frames on the host."""

import jax
import jax.numpy as jnp
import numpy as np

from bddg_env._support import TEAMS, Array
from bddg_env.core import _readings
from bddg_env.core._games import Games
from bddg_env.core._views import Views
from bddg_env.drawing._viewer import Viewer
from bddg_env.jax._limits import count_moves
from bddg_env.jax._state import LimitState, Past, Promise, State
from bddg_env.jax._zone import Shape
from bddg_env.limits import assignment_would_leak, is_shown_guesses
from bddg_env.scenarios._settings import Settings

_FLAGS = ("choosing", "terminated", "truncated")
_COARSEST = 2e-4  # of a step's length. Coarser floats can move a score by more than 1e-3
_USE_FLOAT64 = "Call jax.config.update('jax_enable_x64', True) first."
_NEAR = 128  # steps' lengths. A zone within so many of 0 stays where it is


def states_of(games: Games) -> State:
    """The core's games, stacked. Floats have 64 bits if JAX has them enabled."""
    truth, zone, dtype = games.unlimited(), games.settings.zone, np.dtype(jnp.result_type(float))
    first_views = Views(truth.observe("pursuers")[:, 0], truth.settings)
    origins = _origins(games) if dtype == np.float32 else np.zeros((len(games), 2))
    x, y = np.moveaxis(games.positions - origins[:, None], -1, 0)
    shape = Shape(zone, tuple(origins[0].tolist()), dtype) if zone else None
    if dtype == np.float32:
        if not games.settings.capture_radius:
            raise ValueError(f"In float32, point capture is missed by rounding. {_USE_FLOAT64}")
        extents = np.abs([x, y]).max(axis=(0, 2)).clip(min=shape.extent if shape else 0)
        _refuse_if_coarse(extents, games.speeds.max(axis=1) * games.dt)
    floats = {
        "x": x,
        "y": y,
        "speed": games.speeds,
        "weight": games.weights,
        "dt": games.dt,
        "penalty": games.breach_penalty,
        "start_value": games.start_value,
        "value": games.values(),
        "payoff": games.payoff,
        "misses": games.misses,
        "unpursued_miss": games._games["unpursued_miss"],
        "uncaught_miss": games._games["uncaught_miss"],
    }
    counts = {
        "target": games.assignments,
        "best_target": first_views.optimally_assigned().assignments,
        "breaches": games.breaches,
        "step": games.steps,
        "step_limit": games.step_limit.clip(max=2**31 - 1),
    }
    return State(
        **{name: jnp.asarray(array) for name, array in floats.items()},
        **{name: jnp.asarray(array, jnp.int32) for name, array in counts.items()},
        **{name: jnp.asarray(getattr(games, name)) for name in ("active", *_FLAGS)},
        zone=shape,
        stage=_limit_state_of(games, origins),
        promise=_no_promise(games) if games.settings.assignment == "switching" else None,
    )


def _no_promise(games: Games) -> Promise:
    headings = jnp.asarray(np.zeros(games.weights.shape))
    return Promise(jnp.zeros(len(games), jnp.int32), headings[:, 0] - 1, headings, headings)


def check_fit(state: State, settings: Settings) -> None:
    """Refuse a state of another kind of game. Its structure tells, also while tracing."""
    zone, stage = state.zone and state.zone.zone, state.stage
    memory = stage and (
        stage.past.x.shape[-2],
        stage.velocity_x is not None,
        0 if stage.messages is None else stage.messages.shape[-1],
    )
    needed = _longer_delay(settings), settings.has_inertia, settings.message_size
    if zone != settings.zone or memory != (needed if settings.has_limits else None):
        raise ValueError(
            "These states are of a game with another zone or other limits. Take them from this "
            "environment's reset or draw_pool, or from Games with its settings."
        )


def check_assigned(pool: State, settings: Settings) -> None:
    """Refuse starts whose targets would tell a team what it has not sensed."""
    if not (assigns_as_sensed(settings) and pool.stage):
        return
    needs_guesses = any(is_shown_guesses(settings, team) for team in TEAMS)
    if pool.stage.guesses is None or (needs_guesses and not pool.stage.guesses.size):
        raise ValueError(
            "This pool's targets were assigned under other limits, from what a team may not sense "
            "here. Use this environment's draw_pool."
        )


def _longer_delay(settings: Settings) -> int:
    return max(settings.limits(team).delay for team in TEAMS)


def _origins(games: Games) -> Array:
    """(games, 2): what to call 0, so that float32 is fine enough. A game near 0 stays there."""
    settings = games.settings
    if settings.zone:  # the same for any starts, so that pools can be exchanged
        cell = _NEAR * (settings.capture_radius or games.dt[0])
        centres = np.tile(np.mean(settings.zone.points, axis=0), (len(games), 1))
    else:
        cell = 2 * settings._fitted_units()[0]
        centres = np.outer(games.positions[..., 0].mean(axis=1), [1, 0])
    return np.trunc(centres / cell) * cell


def _earlier(games: Games, cursors: Array) -> tuple[Array, Array]:
    """The (games, delay) indices into the core's ring that make a `Past`."""
    ages = 1 + np.arange(_longer_delay(games.settings))
    ages = ages.clip(max=count_moves(games.steps, games.settings)[:, None])
    return cursors[:, None] - ages, np.arange(len(games))[:, None]


def _limit_state_of(games: Games, origins: Array) -> LimitState | None:
    if (stage := games._limit_state) is None:
        return None
    traces, origins = stage.past[_earlier(games, stage.cursors)], origins[:, None, None]
    x, y = traces["x"] - origins[..., 0], traces["y"] - origins[..., 1]
    past = Past(x, y, traces["target"][..., : games.settings.n_pursuers], traces["active"])
    keys = (stage.keys >> np.uint64(32)).astype(np.uint32)
    kept = LimitState(stage.courses["x"], stage.courses["y"], past, keys)
    if assigns_as_sensed(games.settings):
        kept = kept._replace(first_key=keys, guesses=stage.guesses.astype(np.int32))
    if games.settings.has_inertia:
        kept = kept._replace(velocity_x=stage.courses["vx"], velocity_y=stage.courses["vy"])
    if games.settings.message_size:
        kept = kept._replace(messages=stage.messages)
    return jax.tree.map(jnp.asarray, kept)


def assigns_as_sensed(settings: Settings) -> bool:
    """Whether a start comes with what the solver made of a team's first picture."""
    return any(assignment_would_leak(settings, team) for team in TEAMS)


def _refuse_if_coarse(extents: Array, strides: Array) -> None:
    if (np.spacing(extents.astype(np.float32)) > _COARSEST * strides).any():
        raise ValueError(
            f"Coordinates up to {extents.max():.3g} are too large beside steps of "
            f"{strides.min():.3g} for float32, so scores would be wrong. {_USE_FLOAT64}"
        )


def frames(states: State, settings: Settings) -> Array:
    """One frame of a state, or one for each of a stack. Successive steps leave trails."""
    if (
        not isinstance(states, State)
        or states.x.shape[:-1][1:]
        or states.x.shape[-1] != len(settings.agents)
    ):
        raise ValueError(
            "Give one state of this environment, or a stack along one axis. A wrapper such as "
            "LogWrapper keeps it in state.env_state."
        )
    check_fit(states, settings)
    if states.x.ndim == 1:
        return frames(jax.tree.map(lambda leaf: np.asarray(leaf)[None], states), settings)[0]
    games, viewer = _games_of(jax.device_get(states), settings), Viewer()
    return np.array([viewer.render(games, index, "rgb_array") for index in range(len(games))])


def _games_of(states: State, settings: Settings) -> Games:
    """As far as a frame shows them."""
    if np.isnan(states.payoff).any():
        raise ValueError("An invalid action has made this state NaN. Draw the states before it.")
    games, n = Games(len(states.x), settings), settings.n_pursuers
    games._seed_at_random()
    players, records = games._players, games._games
    for name in ("x", "y", "speed", "active"):
        players[name] = getattr(states, name)
    players["target"][:, :n], players["weight"][:, n:] = states.target, states.weight
    for name in ("dt", "penalty", "start_value", "payoff", "breaches", "step_limit", *_FLAGS):
        records[name] = getattr(states, name)
    records["steps"] = states.step
    goes_on = np.diff(states.step) == ~states.done[:-1]
    records["episodes"][1:] = np.cumsum(~goes_on)
    origin = states.zone.origin if states.zone else (0.0, 0.0)
    players["x"] += origin[0]
    players["y"] += origin[1]
    if states.zone:
        _readings.mend_arrivals(players, games._rules, 2 * states.zone.rounding)
    _restore_limit_state(games, states.stage, origin)
    return games


def _restore_limit_state(
    games: Games, stage: LimitState | None, origin: tuple[float, float]
) -> None:
    if stage is None or games._limit_state is None:
        return
    games._reset_limit_states(np.arange(len(games)))  # which keeps the present
    courses, ring = games._limit_state.courses, games._limit_state.past
    courses["x"], courses["y"] = stage.heading_x, stage.heading_y
    if stage.velocity_x is not None:
        courses["vx"], courses["vy"] = stage.velocity_x, stage.velocity_y
    if stage.messages is not None:
        games._limit_state.messages[:] = stage.messages
    keys = stage.key
    if stage.first_key is not None:
        is_start = count_moves(games.steps, games.settings) <= _longer_delay(games.settings)
        keys = np.where(is_start, stage.first_key, keys)
        games._limit_state.guesses[:] = stage.guesses
    games._limit_state.keys[:] = np.asarray(keys, np.uint64) << np.uint64(32)
    earlier, past = _earlier(games, games._limit_state.cursors), stage.past
    ring["x"][earlier] = np.asarray(past.x, float) + origin[0]
    ring["y"][earlier] = np.asarray(past.y, float) + origin[1]
    ring["target"][..., : games.settings.n_pursuers][earlier] = past.target
    ring["active"][earlier] = past.active
