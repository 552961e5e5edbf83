"""The figures of played episodes."""

import numpy as np

from bddg_env import Games, solve_batch
from bddg_env._support import Array
from bddg_training.evaluation._exactness import guarantees
from bddg_training.evaluation._overtime import Overtime, settled
from bddg_training.evaluation._stakes import Stakes


class Tally:
    """Steps some games from their start through their overtime, and keeps their figures."""

    def __init__(self, games: Games, team: str) -> None:
        self._games, self._team, self._stakes = games, team, Stakes(games, team)
        self._overtime, mode = Overtime(games, team), games.settings.assignment
        self._commits = mode == "committed" and team == "pursuers"
        # For switching pursuers, choice and guidance cannot be told apart.
        undefined = mode == "switching" and team == "pursuers"
        self._assignment_loss = np.full(len(games), np.nan if undefined else 0.0)

    def step(self, actions: Array) -> None:
        """As `Overtime.step`."""
        self._overtime.step(actions)
        if self._commits and not self._games.choosing.any():
            self._assignment_loss = self._games.start_value - self._games.values()
            self._commits = False

    def figures(self) -> dict[str, Array]:
        games, sign = self._games, 1 if self._team == "pursuers" else -1
        value, plain_value = games.start_value, games.start_value_without_penalty
        end, score = settled(games, self._team)
        return {
            "stake": self._stakes.amounts,
            "loss": self._stakes.losses(end),
            "value": value,
            "value_without_penalty": plain_value,
            "score": score,
            "payoff": end.payoff,
            "gap": sign * (value - score),
            "gap_without_penalty": sign * (plain_value - end.payoff),
            "assignment_loss": self._assignment_loss,
            "breaches": games.breaches.astype(np.int64),
            "settled_breaches": end.breaches,
            "truncated": self._overtime.began.astype(np.int64),
            "steps": games.steps,
        }


def on_paper(starts: Games) -> dict[str, Array]:
    """The figures that need no play."""
    mode, scenarios = starts.settings.assignment, map(starts.scenario, range(len(starts)))
    given = None if isinstance(mode, str) else mode
    return {"point_capture_value": solve_batch(scenarios, 0.0, given).value} | guarantees(starts)


def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
