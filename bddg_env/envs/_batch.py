"""Many games at once, with the interface of a Gymnasium VectorEnv."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bddg_env._support import Array
from bddg_env.core._resets import Seed
from bddg_env.core._results import Results
from bddg_env.core._runner import Endings, Runner
from bddg_env.drawing._viewer import Viewer
from bddg_env.envs._attributes import HasSettings, refusal
from bddg_env.envs._base import METADATA
from bddg_env.rules._spaces import state_space
from bddg_env.scenarios._scenario import Scenario

Info = dict[str, Any]
_VALUES = ("opponent", "starts", "reward", "observation")  # no methods, even if they are callable


class ManyGames(HasSettings, VectorEnv[Array, Array, Array]):
    """What `BatchEnv` and the vector form of the team environments share."""

    metadata = METADATA | {"render_modes": ["rgb_array"], "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        agents: slice,
        autoreset_mode: AutoresetMode | str,
        num_threads: int,
        render_mode: str | None,
    ) -> None:
        self.render_mode = render_mode
        games = self._games
        self._runner = Runner(games, autoreset_mode, num_threads, agents)
        self._viewers: dict[int, Viewer] = {}
        self.num_envs = len(games)
        self.metadata = self.metadata | {"autoreset_mode": self._runner.mode}
        self.single_state_space = state_space(len(games.settings.agents))
        self.state_space = _stacked(self.single_state_space, self.num_envs)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "max_episode_steps":
            raise AttributeError(
                "Set max_cycles, which is the step limit of a running environment."
            )
        if name == "autoreset_mode" or (name == "num_envs" and value != len(self._games)):
            raise refusal(name)
        super().__setattr__(name, value)

    def _set_spaces(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        self.single_observation_space, self.single_action_space = observations, actions
        self.observation_space = _stacked(observations, self.num_envs)
        self.action_space = _stacked(actions, self.num_envs)

    @property
    def num_threads(self) -> int:
        """The threads that share the games. It can be set."""
        return self._runner.num_threads

    @num_threads.setter
    def num_threads(self, count: int) -> None:
        self._runner.use_threads(count)

    @property
    def scenarios(self) -> list[Scenario]:
        """The current positions in every game."""
        return [self._games.scenario(index) for index in range(self.num_envs)]

    @property
    def assignments(self) -> Array:
        """(envs, pursuers): the assignments in force."""
        self._games._require_started("reading the assignment")
        return self._games.assignments

    def state(self) -> Array:
        """(envs, features): each whole game, for a central critic."""
        return self._games.states()

    def reset(
        self, *, seed: Seed = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Start new episodes; game i is seeded with `seed + i`.

        `options` may hold a "scenario" (one, or a list with one per game) and a "reset_mask".
        """
        self._reset_games(seed, options)
        results = self._runner.shown_by(self._functions, self._runner.results(self._games))
        results.rewards[:] = 0
        return self._view(results, None)

    def render(self) -> tuple[Any, ...]:
        """One frame per game."""
        return tuple(map(self.frame, range(self.num_envs)))

    def frame(self, index: int) -> Any:
        """That of one game."""
        viewer = self._viewers.setdefault(index, Viewer())
        return viewer.render(self._games, index, self.render_mode)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """A method's result or an attribute for each game, as in Gymnasium's vector envs."""
        member = getattr(self, name)
        result = member(*args, **kwargs) if callable(member) and name not in _VALUES else member
        return tuple(result) if name in ("render", "state") else (result,) * self.num_envs

    def _play(self, actions: Array) -> tuple[Results, Endings | None]:
        if self._functions:
            return self._runner.step_with(self._functions, actions)
        return self._runner.step(actions)

    def _observations(self, results: Results) -> Array:
        return results.observations

    def _info(self, results: Results) -> Info:
        return results.info()

    def _view(self, results: Results, endings: Endings | None) -> tuple[Array, Info]:
        """Observations and info as Gymnasium lays them out, with a `_key` mask for each key."""
        info = _with_masks(self._info(results), True)
        if endings:
            ended, final_obs = np.zeros(self.num_envs, bool), np.empty(self.num_envs, object)
            indices, final = endings
            ended[indices] = True
            final_obs[indices] = np.fromiter(self._observations(final), object)
            final_info = {key: np.zeros_like(array) for key, array in self._info(results).items()}
            for key, array in self._info(final).items():
                final_info[key][indices] = array
            finals = {"final_obs": final_obs, "final_info": _with_masks(final_info, ended)}
            info |= _with_masks(finals, ended)
        return self._observations(results), info


# VectorEnv is named again for skrl, which looks at direct bases only.
class BatchEnv(ManyGames, VectorEnv[Array, Array, Array]):
    """Many games with all their agents. Arrays are (envs, agents, ...), as in `possible_agents`.

    Takes the fields of `Settings`, and:
        num_envs: The number of games.
        reward, observation: Your own functions, as for `parallel_env`.
        autoreset_mode: "next-step", "same-step", "disabled", or Gymnasium's `AutoresetMode`.
        num_threads: Threads that share the games. Results do not depend on it.
        render_mode: None or "rgb_array".
    """

    def __init__(
        self,
        num_envs: int,
        *,
        autoreset_mode: AutoresetMode | str = "next-step",
        num_threads: int = 1,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._make_games(num_envs, **settings)
        self.possible_agents = self.settings.agents
        n_players = len(self.possible_agents)
        super().__init__(slice(0, n_players), autoreset_mode, num_threads, render_mode)
        self._set_spaces(
            _stacked(self._observation_space(), n_players),
            _stacked(self._games.action_format.space(), n_players),
        )

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("team", "opponent"):
            raise AttributeError("You steer both teams here. Make a TeamVectorEnv for an opponent.")
        super().__setattr__(name, value)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        """Play (envs, agents, ...) actions.

        Returns (envs, agents, features) observations; rewards, terminated and truncated, each
        (envs, agents); and the info.
        """
        self._games._require_started("step()")
        results, endings = self._play(self._games._checked(actions))
        observations, info = self._view(results, endings)
        return observations, results.rewards, results.terminated, results.truncated, info

    def _info(self, results: Results) -> Info:
        info = results.info()
        info["active"] = results.active
        return info


def _with_masks(info: Info, mask: Array | bool) -> Info:
    masks = np.empty((len(info), len(next(iter(info.values())))), bool)
    masks[...] = mask
    info.update(zip(_mask_keys(*info), masks, strict=False))
    return info


@cache
def _mask_keys(*keys: str) -> list[str]:
    return [f"_{key}" for key in keys]


def _stacked(space: spaces.Space[Any], count: int) -> spaces.Space[Any]:
    """Like `batch_space`, but a Box's bounds are views: copies would outweigh the games."""
    if isinstance(space, spaces.MultiDiscrete):
        return spaces.MultiDiscrete(np.broadcast_to(space.nvec, (count, *space.shape)))
    if not isinstance(space, spaces.Box):
        return batch_space(space, count)
    box = spaces.Box(space.low, space.high, dtype=np.float32)
    box._shape = (count, *space.shape)
    for name in ("low", "high", "bounded_below", "bounded_above"):
        setattr(box, name, np.broadcast_to(getattr(space, name), box.shape))
    return box
