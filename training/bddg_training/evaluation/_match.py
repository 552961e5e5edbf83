"""Two teams' policies at play."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games, Settings
from bddg_env._support import TEAMS, Array

_MANY_STEPS = 100_000


class Match:
    """Two policies that face each other."""

    def __init__(self, settings: Settings, pursuers: Any, evaders: Any, seed: int) -> None:
        self.amend: Callable[[Array], None] | None = None  # may overrule actions, in place
        self.policies = {
            team: TeamPolicy(policy, settings, team)
            for team, policy in zip(TEAMS, (pursuers, evaders), strict=True)
        }
        for policy in self.policies.values():
            policy.seed(seed)

    def turns(self, games: Games) -> Iterator[Array]:
        """Everyone's actions, for the caller to play, until all games are over."""
        warn_of_long_episodes(games)
        while games.running.any():
            actions = np.concatenate([side.act(games) for side in self.policies.values()], axis=1)
            if self.amend:
                self.amend(actions)
            yield actions


def share_played(games: Games) -> float:
    """How many of the games are over, counting the others by their way to the step limit."""
    return float(np.where(games.running, games.steps / games.step_limit, 1).sum())


def warn_of_long_episodes(games: Games) -> None:
    g, n = games.step_limit.argmax(), games.settings.n_pursuers
    if games.step_limit[g] <= _MANY_STEPS or games.settings.max_cycles:
        return
    speeds, dt = games.speeds[g], games.dt[g]
    steps_to_goal = (games.heights[g, n:] / speeds[n:]).max() / dt
    if steps_to_goal**2 > games.step_limit[g]:
        cause = f"a step is only {dt:.3g} long. Raise the capture radius or dt"
    else:
        cause = "a pursuer is barely faster than its evader. Widen the gap in speed"
    warnings.warn(
        f"An episode may take up to {games.step_limit[g]:,} steps, because {cause}, "
        "or set max_cycles if no team is scored.",
        stacklevel=2,
    )
