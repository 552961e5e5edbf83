"""Environments in which the learner steers one team, and a given policy the other."""

from collections.abc import Set as AbstractSet
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from bddg_env._support import Array, name_of, other_team
from bddg_env.core._resets import Seed
from bddg_env.envs._attributes import HasSettings

# Looked up on use, like an entry point, since the agents depend on this package.
_TEAM_POLICY = "bddg_agents:TeamPolicy"


class HasOpponent(HasSettings):
    _team: str | None = None  # None where the learner steers everyone
    _opponent: Any = None
    _opposing: Any = None
    _opponents_seed: list[int | None] | None = None  # of the last reset that had one
    _n_replacements = 0  # of the opponent, since that reset
    _opponents_solver_use: AbstractSet[str] = frozenset()  # of every opponent so far

    @property
    def team(self) -> str | None:
        """The learner's side."""
        return self._team

    @property
    def opponent(self) -> Any:
        """The other team's policy, as it was given."""
        return self._opponent

    @opponent.setter
    def opponent(self, opponent: Any) -> None:
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Any) -> None:
        """Replace the other team's policy, also in the middle of episodes."""
        if self._team is None:
            raise ValueError("You steer both teams here. Make the environment with team=.")
        make: Any = load_env_creator(_TEAM_POLICY)
        opposing = make(opponent, self.settings, other_team(self._team))
        self._opponents_solver_use |= set(opposing.solver_use)
        if self._opponents_seed is not None:  # so that a seeded run repeats
            self._n_replacements += 1
            opposing.seed([*self._opponents_seed, self._n_replacements])
        self._opposing, self._opponent = opposing, opponent

    def _own_action_space(self, n_agents: int) -> Any:
        """With a note of the opponents' help from the solver, which a saved model then carries."""
        space: Any = self._games.action_format.space(n_agents, self._team)
        space.made_for["opponents_solver_use"] = self._opponents_solver_use
        space.made_for["observation"] = self.observation and name_of(self.observation)
        return space

    def _take_side(self, team: str, opponent: Any) -> None:
        self.settings.check_plays(team)
        self._team, self._own = team, self.settings.team(team)
        self._size = self._own.stop - self._own.start
        self._opponents_solver_use = set()
        self.set_opponent(opponent)

    def _reset_games(self, seed: Seed, options: Any) -> Seed:
        seed = super()._reset_games(seed, options)
        if self._opposing and seed is not None:
            self._opposing.seed(seed)
            self._opponents_seed, self._n_replacements = np.array(seed).ravel().tolist(), 0
        return seed

    def _with_opponents(self, own: Array) -> Array:
        """(games, agents, width), from the learner's checked actions."""
        shape = len(self._games), -1, self._games.action_format.width
        teams = own.reshape(shape), self._opposing.act(self._games).reshape(shape)
        return np.concatenate(teams if self._team == "pursuers" else teams[::-1], axis=1)

    def _is_success(self, finished: Any, breaches: Any) -> Any:
        """Whether the episode ended with the border held, or for evaders, breached."""
        return finished & ((breaches == 0) == (self._team == "pursuers"))
