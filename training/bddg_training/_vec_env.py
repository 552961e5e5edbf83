"""The batched core as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from bddg_env import Settings
from bddg_env._checks import one_of
from bddg_env._games import Games
from bddg_env._observations import observation_space
from bddg_env._records import NOBODY, Array
from bddg_env.drawing._viewer import Viewer, checked_render_mode
from bddg_env.envs._base import METADATA
from bddg_env.envs._runner import Endings, Runner
from bddg_env.envs._team import Matchup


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
        self._games = games = Games(num_games, Settings.from_arguments(**settings))
        self.settings, self.team = games.settings, team
        self._by_engagement = one_of("credit", credit, ("team", "engagement")) == "engagement"
        if self._by_engagement and not (shared and self.settings.reward == "shaped"):
            raise ValueError("credit='engagement' needs shared=True and reward='shaped'.")
        self._matchup = matchup = Matchup(games, team, opponent)
        self._runner = Runner(games, "same-step", agents=matchup.agents)
        self._per_game = matchup.size if shared else 1
        steered = matchup.size // self._per_game
        self._action_shape = games.action_format.shape_for(steered)
        self._viewers = [Viewer(0) for _ in range(num_games)]
        self.render_mode = checked_render_mode(render_mode, ["rgb_array"])
        super().__init__(
            num_games * self._per_game,
            observation_space(games.n_players, steered),
            games.action_format.space(steered),
        )
        self.metadata = self.metadata | {"render_fps": METADATA["render_fps"]}

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of episodes."""
        self._matchup.set_opponent(opponent)

    def reset(self) -> Array:
        seeds = self._seeds[: len(self._games)]
        starts = [options.get("scenario") for options in self._options[:: self._per_game]]
        self._games.reset(seeds, {"scenario": starts} if any(starts) else None)
        self._matchup.seed(seeds[0])
        self._reset_seeds()
        self._reset_options()
        return self._games.observe(self._matchup.agents).reshape(self.num_envs, -1)

    def step_wait(self) -> VecEnvStepReturn:
        games, first = self._games, self._matchup.agents.start
        games.require_started("step()")
        actions = self._matchup.all_actions(self._actions, (self.num_envs, *self._action_shape))
        before = games.teams["worth"].copy() if self._by_engagement else None
        targets = games.assignments()
        results, endings = self._runner.step(actions)
        columns = slice(first, first + self._per_game)
        rewards = results.rewards[:, columns]
        if before is not None:
            rewards = self._engagement_rewards(before, targets, endings)
        dones = (results.terminated[:, columns] | results.truncated[:, columns]).ravel()
        observations = results.observations.reshape(self.num_envs, -1)
        return observations, rewards.astype(np.float32).ravel(), dones, self._infos(endings)

    def _engagement_rewards(self, before: Array, targets: Array, endings: Endings | None) -> Array:
        after, chosen = self._games.teams["worth"].copy(), self._games.assignments()
        if endings:
            indices, games = endings
            after[indices], chosen[indices] = games.teams["worth"], games.assignments()
        gains = (after - before)[:, self.settings.n_pursuers :]
        if self.team == "evaders":
            return -gains
        targets = np.where(chosen == NOBODY, targets, chosen)
        return gains[np.arange(len(gains))[:, None], targets] * (targets != NOBODY)

    def _infos(self, endings: Endings | None) -> list[dict[str, Any]]:
        """Empty but for the last step of an episode, since thousands of dicts would be slow."""
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if endings:
            indices, games = endings
            final = games.show(agents=self._matchup.agents)
            observations = final.observations.reshape(len(games), self._per_game, -1)
            figures = {key: array.tolist() for key, array in final.info().items()}
            figures["TimeLimit.truncated"] = games.games["truncated"].tolist()
            for k, game in enumerate(indices.tolist()):
                info = {key: column[k] for key, column in figures.items()}
                for slot in range(self._per_game):
                    infos[game * self._per_game + slot] = {
                        **info,
                        "terminal_observation": observations[k, slot],
                    }
        return infos

    def get_images(self) -> Sequence[Array | None]:
        frames = [
            viewer.render(self._games, index, self.render_mode)
            for index, viewer in enumerate(self._viewers)
        ]
        return [frame for frame in frames for _ in range(self._per_game)]
