"""The Gymnasium environments, where one learner steers a team against a given opponent."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.vector import AutoresetMode

from bddg_env._support import Array, other_team
from bddg_env.core._games import Games
from bddg_env.core._resets import Seed
from bddg_env.core.speed._blocks import INFO_KEYS, Results
from bddg_env.envs._base import METADATA, SingleGame
from bddg_env.envs._batch import Info, ManyGames
from bddg_env.rules._spaces import observation_space
from bddg_env.scenarios._settings import Settings

# Looked up on use, like an entry point, since the agents depend on this package.
_TEAM_POLICY = "bddg_agents:TeamPolicy"


class Matchup:
    """A learner's team and its opponent. The team's observations and actions lie end to end."""

    def __init__(self, games: Games, team: str, opponent: Any) -> None:
        self._games, self._team = games, team
        self.agents = games.settings.team(team)
        self.size = self.agents.stop - self.agents.start
        self.observation_space = observation_space(len(games.settings.agents), self.size)
        self.action_space = games.action_format.space(self.size)
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Any) -> None:
        make: Any = load_env_creator(_TEAM_POLICY)
        self.opponent = make(opponent, self._games.settings, other_team(self._team))

    def seed(self, seed: Seed) -> None:
        self.opponent.seed(seed)

    def all_actions(self, actions: Any, shape: tuple[int, ...]) -> Array:
        """The learner's actions, checked, together with the opponent's."""
        games = self._games
        own = games.action_format.checked(actions, shape).reshape(len(games), self.size, -1)
        theirs = self.opponent(games.observe(other_team(self._team))).reshape(
            len(games), -1, own.shape[2]
        )
        return np.concatenate([own, theirs] if self._team == "pursuers" else [theirs, own], axis=1)


class TeamEnv(SingleGame, gymnasium.Env[Array, Any]):
    """`bddg/Pursuers-v0` and `bddg/Evaders-v0`.

    Takes the fields of `Settings`, and:
        team: "pursuers" or "evaders", the learner's side.
        opponent: A reference agent's name, or any policy that `evaluate` accepts.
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
        self.team = team
        self._matchup = Matchup(self._games, team, opponent)
        self.observation_space = self._matchup.observation_space
        self.action_space = self._matchup.action_space

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Array, Info]:
        """Start an episode. `options={"scenario": ...}` sets its start."""
        self._games.reset(seed, options)
        super().reset(seed=None if seed is None else int(seed))
        self._matchup.seed(seed)
        observation, *_, info = self._for_team(None)
        return observation, info

    def step(self, action: Any) -> tuple[Array, float, bool, bool, Info]:
        games, matchup = self._games, self._matchup
        self._require_running()
        shape = games.action_format.shape_for(matchup.size)
        return self._for_team(matchup.all_actions(action, shape)[0])

    def _for_team(self, actions: Array | None) -> tuple[Array, float, bool, bool, Info]:
        rows, (reward, terminated, truncated, *figures) = self._play(actions)
        info = dict(zip(INFO_KEYS, figures, strict=True))
        reward = reward if self.team == "pursuers" else 0.0 - reward
        return rows[self._matchup.agents].ravel(), reward, terminated, truncated, info


class TeamVectorEnv(ManyGames):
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
        **settings: Any,
    ) -> None:
        games = Games(num_envs, Settings.from_arguments(**settings))
        self.team = team
        self._matchup = matchup = Matchup(games, team, opponent)
        super().__init__(games, matchup.agents, autoreset_mode, num_threads, render_mode)
        self._set_spaces(matchup.observation_space, matchup.action_space)

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of episodes."""
        self._matchup.set_opponent(opponent)

    def reset(
        self, *, seed: Seed = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Array, Info]:
        start = super().reset(seed=seed, options=options)
        self._matchup.seed(seed)
        return start

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, Info]:
        games, matchup = self._games, self._matchup
        games._require_started("step()")
        shape = (self.num_envs, *games.action_format.shape_for(matchup.size))
        results, endings = self._runner.step(matchup.all_actions(actions, shape))
        observations, info = self._view(results, endings)
        rewards, terminated, truncated = (
            array[:, matchup.agents.start].copy()
            for array in (results.rewards, results.terminated, results.truncated)
        )
        return observations, rewards, terminated, truncated, info

    def _observations(self, results: Results) -> Array:
        return results.observations.reshape(len(results.observations), -1)
