"""Between states and the core's games, which prepare starts and draw frames on the host."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

from bddg_env._support import Array
from bddg_env.core._games import Games
from bddg_env.core._views import Views
from bddg_env.drawing._viewer import Viewer
from bddg_env.jax._state import State
from bddg_env.scenarios._settings import Settings

_FLAGS = ("choosing", "terminated", "truncated")
_COARSEST = 2e-4  # of a step's length. Coarser floats can move a score by more than 1e-3


def states_of(games: Games) -> State:
    """The core's games, stacked. Floats have 64 bits if JAX has them enabled."""
    first_views = Views(games.observe("pursuers")[:, 0], games.settings)
    x, y = np.moveaxis(games.positions, -1, 0)
    if jnp.result_type(float) == np.float32:
        cell = 2 * games.settings._fitted_units()[0]  # a game near 0 stays where it is
        x = x - np.trunc(x.mean(axis=1, keepdims=True) / cell) * cell
        _warn_if_coarse(np.abs([x, y]).max(axis=(0, 2)), games.speeds.max(axis=1) * games.dt)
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
    )


def _warn_if_coarse(extents: Array, strides: Array) -> None:
    if (np.spacing(extents.astype(np.float32)) > _COARSEST * strides).any():
        warnings.warn(
            f"Coordinates up to {extents.max():.3g} are too large beside steps of "
            f"{strides.min():.3g} for float32, so scores will be off. Call "
            "jax.config.update('jax_enable_x64', True) first.",
            stacklevel=3,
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
    players, records = games._teams, games._games
    for name in ("x", "y", "speed", "active"):
        players[name] = getattr(states, name)
    players["target"][:, :n], players["weight"][:, n:] = states.target, states.weight
    for name in ("dt", "penalty", "start_value", "payoff", "breaches", "step_limit", *_FLAGS):
        records[name] = getattr(states, name)
    records["steps"] = states.step
    goes_on = np.diff(states.step) == ~states.done[:-1]
    records["episodes"][1:] = np.cumsum(~goes_on)
    return games
