"""What a team can lose on a start, and how much of that it has lost: the parts of the shortfall."""

from typing import NamedTuple

import numpy as np

from bddg_env import Games
from bddg_env._support import Array

LEAST_GAIN = 1e-9  # of a stake. A loss that is larger by less is rounding error.


class Standing(NamedTuple):
    """How games end if both teams play optimally from here on. Each array has a number per game."""

    payoff: Array
    breaches: Array

    @classmethod
    def of(cls, games: Games) -> "Standing":
        payoffs = games.evader_values(penalty=False)
        breaches = (payoffs <= 0) & (games.weights > 0)
        return cls(payoffs.cumsum(axis=1)[:, -1], breaches.sum(axis=1))


class Stakes:
    """One team's stakes on some starts.

    Attributes:
        amounts: (starts,) V for pursuers. For evaders H - V, where H is their weighted heights.
    """

    def __init__(self, starts: Games, team: str) -> None:
        self._optimum, self._is_pursuing = Standing.of(starts), team == "pursuers"
        self._ranks_by_breaches = (
            starts.settings.pursuers_choose or starts.settings.targets_may_change
        )
        heights = starts.weights * starts.heights[:, starts.settings.n_pursuers :]
        value = self._optimum.payoff
        self.amounts: Array = value if self._is_pursuing else (heights.sum(1) - value).clip(min=0)

    def balances(self, now: Standing, starts: Array | slice = slice(None)) -> Array:
        """The losses of games from those starts, but negative where the team is ahead."""
        gaps = self._optimum.payoff[starts] - now.payoff
        breaches = now.breaches - self._optimum.breaches[starts]
        if self._is_pursuing:
            gaps = np.where(breaches > 0, np.inf, gaps)
        else:
            gaps, breaches = -gaps, -breaches
        if self._ranks_by_breaches:
            # Optimal play trades any payoff for a breach, so such a trade is no loss.
            gaps = np.where(breaches < 0, gaps.clip(max=0), gaps)
        return np.minimum(gaps, self.amounts[starts])

    def losses(self, now: Standing) -> Array:
        """From 0 to the stake, for one game from each start."""
        return self.balances(now).clip(min=0) + 0.0
