"""All that reads the pickles and datasets of older releases.

Pickles and Stable-Baselines3 checkpoints name a class by its module and its name. Whoever moves or
renames such a class adds the old name here. Each `upgrade_` function takes an object's pickled
attributes, and returns them as this release has them.
"""

import sys
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.lib.recfunctions import require_fields

from bddg_env._records import GAME, PLAYER
from bddg_env._support import redirect_modules
from bddg_env.limits import LimitState, new_limit_state
from bddg_env.scenarios._settings import Settings

State = dict[str, Any]

_MOVED_MODULES = {
    "bddg_env._scenario": "bddg_env.scenarios._scenario",
    "bddg_env._settings": "bddg_env.scenarios._settings",
    "bddg_env._starts": "bddg_env.scenarios._starts",
    "bddg_env.limits._stage": "bddg_env.limits._state",
}
_RENAMED_CLASSES = [  # module, old name, new name
    ("bddg_env._records", "Terms", "Geometry"),
    ("bddg_env.jax._state", "Stage", "LimitState"),
    ("bddg_env.limits._state", "Stage", "LimitState"),
    ("bddg_env.limits._state", "Team", "TeamLimits"),
]


def keep_old_paths() -> None:
    redirect_modules(_MOVED_MODULES)


def keep_old_names() -> None:
    """Give the renamed classes their old names too, in the modules that are imported so far."""
    for module_name, old, new in _RENAMED_CLASSES:
        if module := sys.modules.get(module_name):
            setattr(module, old, getattr(module, new))


def upgrade_games(state: State) -> State:
    """Records get 0 in the fields that their release did not have."""
    state = _renamed(state, {"_teams": "_players", "_stage": "_limit_state"})
    return state | {
        "_players": require_fields(state["_players"], PLAYER),
        "_games": require_fields(state["_games"], GAME),
        "_progress": state.get("_progress", np.zeros((len(state["_games"]), 0))),
        "_limit_state": _upgraded_limit_state(state.get("_limit_state"), state["settings"]),
    }


def upgrade_views(state: State) -> State:
    if "_recovered" not in state:
        return state
    all_players, observers = state["_recovered"]
    return state | {"_recovered": (require_fields(all_players, PLAYER), observers.copy())}


def upgrade_runner(state: State) -> State:
    return state if "num_threads" in state else state | {"num_threads": state["_n_helpers"] + 1}


def upgrade_environment(state: State) -> State:
    return _renamed(state, {"render_mode": "_render_mode", "remove_finished": "_removes_finished"})


def implies_terminal_reward(spec: EnvSpec) -> bool:
    """Datasets of release 0.1 store a spec that names no reward, and mean the terminal one."""
    return spec.namespace == "bddg" and spec.version == 0 and "reward" not in spec.kwargs


def _upgraded_limit_state(stored: LimitState | None, settings: Settings) -> LimitState | None:
    """A new state, filled with copies of those arrays that the pickle's release had."""
    if stored is None or (state := new_limit_state(len(stored.keys), settings)) is None:
        return None
    for name in ("past", "cursors", "keys", "guesses", "messages"):
        if (array := getattr(stored, name)) is not None:
            getattr(state, name)[:] = array
    return state._replace(courses=require_fields(stored.courses, state.courses.dtype))


def _renamed(state: State, new_names: dict[str, str]) -> State:
    return {new_names.get(name, name): value for name, value in state.items()}
