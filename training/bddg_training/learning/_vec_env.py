"""The batched core as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from bddg_env import ActionFormat, TeamVectorEnv
from bddg_env._support import Array, one_of

_FIGURES = ("value", "payoff", "score", "breaches")


class BatchedVecEnv(VecEnv):
    """A VecEnv whose sub-environments are rows of one batch, and so share their attributes."""

    render_mode: str | None = None

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class SB3VecEnv(BatchedVecEnv):
    """One team of many games, for Stable-Baselines3.

    Takes the fields of `Settings`, and:
        num_games: The number of games.
        team: "pursuers" or "evaders".
        opponent: Any policy that `evaluate` accepts.
        shared: Make each teammate a sub-environment, so that one policy learns to steer any of
            them. Otherwise a sub-environment is a whole team, as in the Gymnasium ids.
        credit: "team" pays everyone the team's reward. "engagement" pays each agent only its own
            evader's part of the shaped reward, which needs `shared`.
    """

    def __init__(
        self,
        num_games: int,
        team: str = "pursuers",
        *,
        opponent: Any = "saddle-point",
        shared: bool = False,
        credit: str = "team",
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._env = env = TeamVectorEnv(
            num_games,
            team,
            opponent=opponent,
            autoreset_mode="disabled",
            render_mode=render_mode,
            **settings,
        )
        self.settings, self.team, self.render_mode = env.settings, team, render_mode
        self._by_engagement = one_of("credit", credit, ("team", "engagement")) == "engagement"
        if self._by_engagement and not (shared and self.settings.reward == "shaped"):
            raise ValueError("credit='engagement' needs shared=True and reward='shaped'.")
        size = len(self.settings.agents[self.settings.team(team)])
        self._per_game = size if shared else 1
        seen: Any = env.single_observation_space
        low, high = (np.split(bound, self._per_game)[0] for bound in (seen.low, seen.high))
        super().__init__(
            num_games * self._per_game,
            spaces.Box(low, high),
            ActionFormat(self.settings).space(size // self._per_game),
        )
        self.metadata = self.metadata | {"render_fps": env.metadata["render_fps"]}

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of episodes."""
        self._env.set_opponent(opponent)

    def reset(self) -> Array:
        starts = [options.get("scenario") for options in self._options[:: self._per_game]]
        observations = self._env.reset(seed=self._seeds[0], options={"scenario": starts})[0]
        self._reset_seeds()
        self._reset_options()
        return observations.reshape(self.num_envs, -1)

    def step_wait(self) -> VecEnvStepReturn:
        env, games = self._env, self._env.games
        shape = self.num_envs, *(self.action_space.shape or ())
        actions = games.action_format.checked(self._actions, shape)
        before = (games.evader_values(), games.assignments) if self._by_engagement else None
        observations, rewards, terminated, truncated, info = env.step(
            actions.reshape(env.action_space.shape or ())
        )
        rewards = self._engagement_rewards(*before) if before else rewards.repeat(self._per_game)
        ended = terminated | truncated
        infos = self._infos(ended, observations, info | {"TimeLimit.truncated": truncated})
        if ended.any():
            observations = env.reset(options={"reset_mask": ended})[0]
        observations = observations.reshape(self.num_envs, -1)
        return observations, rewards.astype(np.float32), ended.repeat(self._per_game), infos

    def _engagement_rewards(self, values_before: Array, targets_before: Array) -> Array:
        games = self._env.games
        gains = games.evader_values() - values_before
        if self.team == "evaders":
            return -gains.ravel()
        targets = np.where(games.assignments < 0, targets_before, games.assignments)
        return (np.take_along_axis(gains, targets, axis=1) * (targets >= 0)).ravel()

    def _infos(
        self, ended: Array, observations: Array, info: dict[str, Array]
    ) -> list[dict[str, Any]]:
        """Empty but for the last step of an episode, since thousands of dicts would be slow."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for game in np.flatnonzero(ended).tolist():
            figures = {key: info[key].item(game) for key in (*_FIGURES, "TimeLimit.truncated")}
            for slot, row in enumerate(observations[game].reshape(self._per_game, -1).copy()):
                infos[game * self._per_game + slot] = figures | {"terminal_observation": row}
        return infos

    def get_images(self) -> Sequence[Array | None]:
        return [frame for frame in self._env.render() for _ in range(self._per_game)]
