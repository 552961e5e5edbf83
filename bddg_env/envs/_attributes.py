"""The settings as attributes of an environment. Setting one takes effect, or is refused."""

import copy
from dataclasses import fields
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from bddg_env import _legacy
from bddg_env._support import with_own_arrays
from bddg_env.core._functions import Functions
from bddg_env.core._games import Games
from bddg_env.core._resets import Seed
from bddg_env.drawing._viewer import checked_render_mode
from bddg_env.rules._spaces import observation_space
from bddg_env.scenarios._settings import Settings

_CHANGEABLE = ("max_cycles", "starts")
ATTRIBUTES = [*(field.name for field in fields(Settings)), "observation"]


def refusal(name: str) -> AttributeError:
    return AttributeError(
        f"{name} is fixed once an environment is made; of its rules only {', '.join(_CHANGEABLE)} "
        f"and the opponent can change. Make another with {name}=."
    )


def _setting(name: str) -> property:
    def change(env: "HasSettings", value: Any) -> None:
        if name not in _CHANGEABLE:
            raise refusal(name)
        if name == "starts" and env.settings.scenario:
            raise AttributeError("This environment plays one scenario. Make another with starts=.")
        env._games._change_settings(**{name: value})
        if callable(value) and not env._functions:
            env._functions = Functions(None, None, env.settings.observation_size)

    def read(env: "HasSettings") -> Any:
        return getattr(env._functions, name, None) or getattr(env.settings, name, None)

    return property(read, change, doc=f"The argument `{name}`, as it is in force.")


class HasSettings:
    """An environment on a batch of games."""

    metadata: dict[str, Any]
    _games: Games
    _functions: Functions | None = None  # None if no step calls a function of the user's
    _render_mode: str | None = None
    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _reseeds = False

    scenario = _setting("scenario")
    n_pursuers = _setting("n_pursuers")
    n_evaders = _setting("n_evaders")
    starts = _setting("starts")
    capture_radius = _setting("capture_radius")
    dt = _setting("dt")
    max_cycles = _setting("max_cycles")
    assignment = _setting("assignment")
    reward = _setting("reward")
    observation = _setting("observation")
    breach_penalty = _setting("breach_penalty")
    action_type = _setting("action_type")
    n_headings = _setting("n_headings")
    observation_units = _setting("observation_units")
    zone = _setting("zone")
    pursuer_limits = _setting("pursuer_limits")
    evader_limits = _setting("evader_limits")
    hand_over = _setting("hand_over")
    carrier = _setting("carrier")

    @property
    def settings(self) -> Settings:
        """The rules in force."""
        return self._games.settings

    @property
    def games(self) -> Games:
        """The true state, to read and to branch. A single environment has a batch of one."""
        return self._games

    @property
    def render_mode(self) -> str | None:
        """What `render` does. It can be set."""
        return self._render_mode

    @render_mode.setter
    def render_mode(self, mode: str | None) -> None:
        self._render_mode = checked_render_mode(mode, self.metadata["render_modes"])

    @property
    def np_random(self) -> np.random.Generator:
        """For wrappers, and seeded by `reset`. A generator set here seeds the next reset."""
        self._np_random = self._np_random or np.random.default_rng(self._np_random_seed)
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._reseeds = generator, -1, True

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_own_arrays(_legacy.upgrade_environment(state)))

    def __copy__(self) -> Self:
        """A shallow copy would play the same games, without knowing of the other's steps."""
        return copy.deepcopy(self)

    def _make_games(self, size: int, observation: Any = None, **arguments: Any) -> None:
        """From an environment's arguments, of which its own functions are no `Settings`."""
        pay = arguments.pop("reward") if callable(arguments.get("reward")) else None
        self._games = Games(size, settings := Settings.from_arguments(**arguments))
        settings.check_playable()
        n_features = settings.observation_size
        if observation is not None:
            if not callable(observation):
                raise ValueError(
                    "observation must be a function from Games to (games, agents, features), not "
                    f"{observation!r:.100}."
                )
            sample = self._games._copy()
            sample.reset(0)
            n_features = sample.observe(None, observation).shape[-1]
        if pay is not None or observation is not None or callable(settings.starts):
            self._functions = Functions(pay, observation, n_features)

    def _observation_space(self, n_agents: int = 1) -> spaces.Box:
        """Of this many agents, end to end."""
        if self._functions and self._functions.observation:
            return spaces.Box(-np.inf, np.inf, (n_agents * self._functions.n_features,), np.float32)
        return observation_space(self.settings, n_agents)

    def _reset_games(self, seed: Seed, options: Any) -> Seed:
        """Reset the games, and return the seed that they got."""
        drawn = int(self.np_random.integers(2**62)) if seed is None and self._reseeds else seed
        self._games.reset(drawn, options)
        self._reseeds = False
        if isinstance(seed, int | np.integer):
            self._np_random, self._np_random_seed = np.random.default_rng(seed), int(seed)
        return drawn
