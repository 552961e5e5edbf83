"""The Gymnasium environments, where one learner steers a team against a given opponent."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv

from bddg_env import _legacy
from bddg_env._support import Array, whole_number
from bddg_env.core._games import Games
from bddg_env.core._results import Results
from bddg_env.envs._base import METADATA, SingleGame
from bddg_env.envs._batch import Info, ManyGames
from bddg_env.envs._opponent import HasOpponent
from bddg_env.envs._spec import HasSpec


class TeamEnv(HasSpec, SingleGame, gymnasium.Env[Array, Any]):
    """`bddg/Pursuers-v1` and `bddg/Evaders-v1`.

    Takes the fields of `Settings`, and:
        team: "pursuers" or "evaders", the learner's side.
        opponent: A reference agent's name, or any policy that `evaluate` accepts.
        reward, observation: Your own functions, as for `parallel_env`. If the reward has one for
            each agent, the team's is their mean.
        render_mode: None, "rgb_array" or "human".
    """

    metadata = METADATA

    def __init__(
        self,
        team: str,
        *,
        opponent: Any = "saddle-point",
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(render_mode, settings)
        self._take_side(team, opponent)
        self.observation_space = self._observation_space(self._size)
        self.action_space = self._own_action_space(self._size)
        self._action_shape = self._games.action_format.shape_for(self._size)

    def _take_spec(self, spec: EnvSpec) -> None:
        if _legacy.implies_terminal_reward(spec):
            self._games = Games(1, replace(self.settings, reward="terminal"))
        if str(spec.entry_point).startswith("bddg_env"):  # and not a wrapper with steps of its own
            _limit_steps(self, _max_episode_steps_of_make(spec.id))

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Start an episode. `options={"scenario": ...}` sets its start."""
        self._reset_games(seed, options)
        observation, *_, info = self._for_team(False)
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        """Play the team's actions. They lie end to end in one array, as its observations do.

        Returns the observations, the team's reward, terminated, truncated and the info.
        """
        self._require_running()
        self._act(self._games.action_format.checked(action, self._action_shape))
        return self._for_team(True)

    def _for_team(self, steps: bool) -> tuple[Array, float, bool, bool, Info]:
        rows, outcome = self._play(steps)
        reward, terminated, truncated, _, _, _, breaches = outcome
        info = self._info(outcome)
        info["is_success"] = terminated and self._is_success(not truncated, breaches)
        reward = reward if self._team == "pursuers" else 0.0 - reward
        if self._own_rewards:
            reward = sum(self._own_rewards) / self._size
        return rows.ravel(), reward, terminated, truncated, info


class TeamVectorEnv(HasSpec, HasOpponent, ManyGames, VectorEnv[Array, Array, Array]):
    """What `gymnasium.make_vec` returns. Takes the arguments of `TeamEnv` and of `BatchEnv`."""

    def __init__(
        self,
        num_envs: int,
        team: str,
        *,
        opponent: Any = "saddle-point",
        autoreset_mode: AutoresetMode | str = "next-step",
        num_threads: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        self._make_games(num_envs, **settings)
        _limit_steps(self, max_episode_steps)
        self._take_side(team, opponent)
        super().__init__(self._own, autoreset_mode, num_threads, render_mode)
        self._set_spaces(
            self._observation_space(self._size),
            self._own_action_space(self._size),
        )

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        """Play (envs, ...) actions, with those of a team end to end.

        Returns (envs, teammates * features) observations; the team's rewards, terminated and
        truncated, each (envs,); and the info.
        """
        self._games._require_started("step()")
        action_format = self._games.action_format
        own = action_format.checked(actions, (self.num_envs, *action_format.shape_for(self._size)))
        results, endings = self._play(self._with_opponents(own))
        observations, info = self._view(results, endings)
        rewards, terminated, truncated = (
            array[:, 0].copy() for array in (results.rewards, results.terminated, results.truncated)
        )
        if "rewards" in info:
            rewards = results.rewards.mean(axis=1)
        return observations, rewards, terminated, truncated, info

    def _info(self, results: Results) -> Info:
        info = results.info() | {"is_success": self._is_success(results.finished, results.breaches)}
        if self._functions and self._functions.reward:
            info["rewards"] = results.rewards
        return info

    def _observations(self, results: Results) -> Array:
        return results.observations.reshape(len(results.observations), -1)


def _limit_steps(env: TeamEnv | TeamVectorEnv, max_episode_steps: int | None) -> None:
    """Gymnasium's limit is the game's own step limit, unless `max_cycles` is lower."""
    if max_episode_steps not in (None, -1):
        limit = whole_number("max_episode_steps", max_episode_steps, 1)
        env.max_cycles = min(limit, env.settings.max_cycles or limit)


def _max_episode_steps_of_make(env_id: str) -> int | None:
    """The limit in the call of `gymnasium.make` that is under way, if there is one.

    `make` gives that limit only to a wrapper, which would end an episode without settling it.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not gymnasium.make.__code__:
        frame = frame.f_back
    if not frame:
        return None
    spec, given = frame.f_locals["id"], frame.f_locals["max_episode_steps"]
    spec = spec if isinstance(spec, EnvSpec) else gymnasium.spec(env_id)
    return spec.max_episode_steps if given is None else given
