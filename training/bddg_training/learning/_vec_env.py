"""The batched core as a Stable-Baselines3 VecEnv."""

import copy
import time
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, Self

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from bddg_env import ActionFormat, Settings, TeamVectorEnv, load_scenario
from bddg_env._support import Array, one_of, with_own_arrays

_FIGURES = ("value", "payoff", "score", "breaches", "is_success")
REWARDS_BY_EVADER = ("closing", "progress", "shaped")
_BY_EVADER = ("outcomes", "progress")


class BatchedVecEnv(VecEnv):
    """A VecEnv whose sub-environments are rows of one batch, and so share their attributes."""

    render_mode: str | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_own_arrays(state))

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if not hasattr(type(self), attr_name):
            raise AttributeError(
                f"Setting {attr_name!r} would have no effect. Set opponent, starts or max_cycles."
            )
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self, method_name)(*args, **kwargs)] * self.num_envs

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(
                "These games share their rules and their opponent. Leave out indices, or use "
                "make_vec_env on the Gymnasium id for games that differ."
            )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _passed_on(name: str) -> Any:
    return property(
        lambda self: getattr(self._env, name),
        lambda self, value: setattr(self._env, name, value),
        doc=f"The `{name}` that all the games share.",
    )


class SB3VecEnv(BatchedVecEnv):
    """One team of many games, for Stable-Baselines3.

    Takes the fields of `Settings`, and:
        num_games: The number of games.
        team: "pursuers" or "evaders".
        opponent: Any policy that `evaluate` accepts.
        shared: Make each teammate a sub-environment, so that one policy learns to steer any of
            them. Otherwise a sub-environment is a whole team, as in the Gymnasium ids.
        credit: "team" pays everyone the team's reward. "engagement" pays each agent only its own
            evader's part of the closing, progress or shaped reward, and that of evaders whom nobody
            pursues. It needs `shared`.
        reward, observation: Your own functions, as for `bddg_env.parallel_env`.
    """

    settings: Settings = _passed_on("settings")
    team: str = _passed_on("team")
    opponent = _passed_on("opponent")
    games = _passed_on("games")
    observation = _passed_on("observation")
    render_mode = _passed_on("render_mode")
    num_threads = _passed_on("num_threads")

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
        self._by_engagement = one_of("credit", credit, ("team", "engagement")) == "engagement"
        if self._by_engagement and not (shared and env.reward in REWARDS_BY_EVADER):
            raise ValueError(
                "credit='engagement' needs shared=True and the closing, progress or shaped reward."
            )
        size = len(self.settings.agents[self.settings.team(team)])
        self._per_game = size if shared else 1
        seen: Any = env.single_observation_space
        low, high = (np.split(bound, self._per_game)[0] for bound in (seen.low, seen.high))
        super().__init__(
            num_games * self._per_game,
            spaces.Box(low, high),
            ActionFormat(self.settings).space(size // self._per_game, team),
        )
        vars(self.action_space)["made_for"] = vars(env.single_action_space)["made_for"]
        self.metadata = self.metadata | {"render_fps": env.metadata["render_fps"]}
        self._returns, self._began = np.zeros(self.num_envs), time.time()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("num_games", "shared", "credit", "autoreset_mode", "max_episode_steps"):
            raise AttributeError(f"{name} is fixed once an SB3VecEnv is made. Make another.")
        super().__setattr__(name, value)

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of episodes."""
        self._env.set_opponent(opponent)

    def reset(self) -> Array:
        given = [options.get("scenario") for options in self._options]
        starts = [
            _one_start(given[first : first + self._per_game])
            for first in range(0, self.num_envs, self._per_game)
        ]
        options = {key: value for each in self._options for key, value in each.items()}
        options["scenario"] = starts
        observations, _ = self._env.reset(seed=self._seeds[0], options=options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        return observations.reshape(self.num_envs, -1)

    def step_wait(self) -> VecEnvStepReturn:
        env, games = self._env, self._env.games
        shape = self.num_envs, *(self.action_space.shape or ())
        actions = games.action_format.checked(self._actions, shape)
        targets = games.assignments if self._by_engagement else None
        is_by_value = self._by_engagement and self.settings.reward == "shaped"
        values = games.evader_values() if is_by_value else None
        by_game = actions.reshape(env.action_space.shape or ())
        observations, rewards, ended, truncated, info = env.step(by_game)
        if "rewards" in info and self._per_game > 1:
            rewards = info["rewards"].ravel()
        elif targets is None:
            rewards = rewards.repeat(self._per_game)
        else:
            gains = info.get("progress")
            if values is not None:
                gains = np.where(truncated[:, None], games.outcomes, games.evader_values()) - values
            rewards = self._engagement_rewards(gains, targets)
        self._returns += rewards
        infos = self._infos(ended, observations, info)
        if ended.any():
            observations = env.reset(options={"reset_mask": ended})[0]
        observations = observations.reshape(self.num_envs, -1)
        return observations, rewards.astype(np.float32), ended.repeat(self._per_game), infos

    def _engagement_rewards(self, gains: Any, targets_before: Array) -> Array:
        games = self._env.games
        if self.team == "evaders":
            return -gains.ravel()
        targets = np.where(games.assignments < 0, targets_before, games.assignments)
        abandoned = (targets[..., None] != np.arange(gains.shape[1])).all(axis=1)
        own = np.take_along_axis(gains, targets, axis=1) * (targets >= 0)
        return (own + (gains * abandoned).sum(axis=1, keepdims=True)).ravel()

    def _infos(
        self, ended: Array, observations: Array, info: dict[str, Array]
    ) -> list[dict[str, Any]]:
        """Empty but for the last step of an episode, since thousands of dicts would be slow."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        steps, seconds = self._env.games.steps, round(time.time() - self._began, 6)
        for game in np.flatnonzero(ended).tolist():
            figures = {key: info[key].item(game) for key in _FIGURES}
            figures["TimeLimit.truncated"] = False  # or SB3 would bootstrap a settled episode
            figures |= {key: tuple(info[key][game].tolist()) for key in _BY_EVADER if key in info}
            for slot, row in enumerate(observations[game].reshape(self._per_game, -1).copy()):
                index = game * self._per_game + slot
                episode = {"r": self._returns.item(index), "l": steps.item(game), "t": seconds}
                infos[index] = figures | {"terminal_observation": row, "episode": episode}
                self._returns[index] = 0
        return infos

    def get_images(self) -> Sequence[Array | None]:
        return [frame for frame in self._env.render() for _ in range(self._per_game)]


for _field in fields(Settings):
    setattr(SB3VecEnv, _field.name, _passed_on(_field.name))


def _one_start(given: list[Any]) -> Any:
    """The scenario that the teammates of one game were given, if any."""
    first, *others = [start for start in given if start is not None] or [None]
    if any(load_scenario(other) != load_scenario(first) for other in others):
        raise ValueError("Teammates share a game, so give them the same scenario in set_options.")
    return first
