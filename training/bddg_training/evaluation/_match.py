"""Two teams' policies at play."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games
from bddg_env._support import TEAMS, Array


class Match:
    """Two policies that face each other in a batch of games."""

    def __init__(self, games: Games, pursuers: Any, evaders: Any, seed: int) -> None:
        self.games = games
        self.amend: Callable[[Array], None] | None = None  # may overrule actions, in place
        self.policies = [
            TeamPolicy(policy, games.settings, team)
            for policy, team in zip((pursuers, evaders), TEAMS, strict=True)
        ]
        for policy in self.policies:
            policy.seed(seed)

    @property
    def running(self) -> bool:
        return bool(self.games.running.any())

    def actions(self) -> Array:
        by_team = [
            policy(self.games.observe(team))
            for policy, team in zip(self.policies, TEAMS, strict=True)
        ]
        actions = np.concatenate(by_team, axis=1)
        if self.amend:
            self.amend(actions)
        return actions
