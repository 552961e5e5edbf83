"""A user's own reward and observation functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bddg_env._support import Array, name_of
from bddg_env.core._answers import checked_rewards
from bddg_env.core._games import Games


@dataclass(frozen=True)
class Functions:
    """What an environment pays and shows in place of the game's own rewards and observations."""

    reward: Callable[..., Any] | None
    observation: Callable[..., Any] | None
    n_features: int

    def rewards(self, before: Games, after: Games) -> Array:
        """(games, agents). A game that was over before the step is paid nothing."""
        assert self.reward is not None
        answer = self.reward(before, after._snapshot())
        return checked_rewards(self.reward, answer, after.settings, before.running)

    def observations(self, games: Games) -> Array:
        """(games, agents, features)"""
        rows = games.observe(None, self.observation)
        if rows.shape[-1] != self.n_features:
            raise ValueError(
                f"The observation function {name_of(self.observation)} returned {rows.shape[-1]} "
                f"features after {self.n_features} at first. Keep their number the same."
            )
        return rows
