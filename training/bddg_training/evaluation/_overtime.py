"""How an episode that scores a team goes on at the step limit, and how it is settled."""

import numpy as np

from bddg_env import Games
from bddg_env._support import Array, other_team
from bddg_training.evaluation._stakes import Standing


class Overtime:
    """Steps some games so that the solver never plays for the team that is scored.

    At the step limit the saddle point takes over the opponents, and the scored team plays on for
    longer than optimal play would need. An evader that is still at large then counts against it.

    Attributes:
        began: For each game, whether it has reached its step limit.
    """

    def __init__(self, games: Games, team: str) -> None:
        self.games, self.team, self.began = games, team, np.zeros(len(games), bool)

    def step(self, actions: Array) -> None:
        """Play everyone's actions. In overtime the opponents' are overruled, in place."""
        games, opposing = self.games, other_team(self.team)
        if (self.began & games.running).any():
            best = games.optimal_actions(opposing)
            actions[self.began, games.settings.team(opposing)] = best[self.began]
        games.step(actions)
        if (is_due := games.truncated & ~self.began).any():
            games.prolong(is_due)
            self.began |= is_due


def settled(games: Games, team: str) -> tuple[Standing, Array]:
    """The standing and the score of games after their overtime.

    Scored evaders that are still at large are caught where they stand. Scored pursuers lose them.
    """
    n, payoff, breaches = games.settings.n_pursuers, games.payoff, games.breaches.astype(np.int64)
    if team == "pursuers":
        at_large = games.active[:, n:] & (games.weights > 0)
        caught = np.where(at_large, 0, games.outcomes.clip(min=0)).sum(axis=1)
        payoff = np.where(games.truncated, caught, payoff)
        breaches += at_large.sum(axis=1)
    return Standing(payoff, breaches), payoff - games.breach_penalty * breaches
