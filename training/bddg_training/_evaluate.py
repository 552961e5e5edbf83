"""Plays a policy against optimal play, and measures what it loses."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import bddg_agents
from bddg_agents._adapters import TeamPolicy
from bddg_env import Scenario, Settings, solve_batch
from bddg_env._games import Games
from bddg_env._records import Array
from bddg_env._settings import TEAMS, other_team
from bddg_training._results import Evaluation
from bddg_training._suites import Suite, get_suite

Task = Suite | Scenario | str | Path
NOISE_LADDER = tuple(f"saddle-point~{noise}" for noise in (0.1, 0.3, 0.6))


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
        return len(self.games.ended()) < len(self.games)

    def actions(self) -> Array:
        by_team = [policy(self.games.observe(policy.agents)) for policy in self.policies]
        actions = np.concatenate(by_team, axis=1)
        if self.amend:
            self.amend(actions)
        return actions


def evaluate(
    policy: Any,
    task: Task = "2v2",
    team: str = "pursuers",
    *,
    opponent: Any = "saddle-point",
    seed: int = 0,
    **settings: Any,
) -> Evaluation:
    """Play one episode from each start of a suite.

    The value gap is what the policy loses against the saddle-point opponent: V - score for
    pursuers, score - V for evaders. It is a lower bound on exploitability, since another opponent
    may punish the policy harder. A truncated episode is settled at the value of its last state.

    Args:
        policy: A name for `bddg_agents.make`, a run folder, an SB3 model or its .zip, anything
            with `predict`, or a callable from (games, teammates, features) to those agents'
            actions. "module:attribute" imports one.
        task: A suite or its name, or a scenario.
        team: The team that `policy` plays.
        opponent: The other team's policy, in any of the same forms.
        seed: For reference agents that draw random numbers. The starts do not depend on it.
        **settings: Environment arguments that replace the suite's, such as `action_type`.
    """
    suite = get_suite(task)
    games = Games(suite.size, Settings.from_arguments(**{**suite.settings, **settings}))
    sides = {team: policy, other_team(team): opponent}
    match = Match(games, sides["pursuers"], sides["evaders"], seed)
    starts = suite.scenarios()
    games.reset(suite.seed, {"scenario": starts})
    value = games.games["start_value"].copy()
    sign = 1 if team == "pursuers" else -1

    assignment_loss = np.zeros(suite.size)
    if games.settings.assignment == "committed":
        games.step(match.actions())
        if team == "pursuers":
            assignment_loss = value - _settled(games)
    elif games.settings.assignment == "switching" and team == "pursuers":
        assignment_loss[:] = np.nan  # choice and guidance cannot be told apart
    while match.running:
        games.step(match.actions())

    score = _settled(games)
    games.games["penalty"] = 0
    payoff = _settled(games)
    given = None if isinstance(games.settings.assignment, str) else games.settings.assignment
    plain_value = solve_batch(starts, games.settings.capture_radius, given).value
    labels = dict(zip(TEAMS, (side.label for side in match.policies), strict=True))
    episodes = {
        "value": value,
        "value_without_penalty": plain_value,
        "point_capture_value": solve_batch(starts, 0.0, given).value,
        "score": score,
        "payoff": payoff,
        "gap": sign * (value - score),
        "gap_without_penalty": sign * (plain_value - payoff),
        "assignment_loss": assignment_loss,
        "breaches": games.games["breaches"].astype(np.int64),
        "truncated": games.games["truncated"].astype(np.int64),
        "steps": games.games["steps"].copy(),
    }
    return Evaluation(
        labels[team], suite.name, team, labels[other_team(team)], games.settings.to_dict(), episodes
    )


def _settled(games: Games) -> Array:
    """The score of the games that are over, and the value of the others."""
    games.appraise()
    return games.games["state_value"].copy()


@dataclass(frozen=True, eq=False)
class CrossPlay:
    """`advantage[i, j]` is the mean score - V of `pursuers[i]` against `evaders[j]`."""

    task: str
    pursuers: list[str]
    evaders: list[str]
    advantage: Array


def cross_play(
    task: Task = "2v2",
    pursuers: list[Any] | None = None,
    evaders: list[Any] | None = None,
    **arguments: Any,
) -> CrossPlay:
    """Play every pair of policies: by default all reference agents, and a ladder of noise."""
    pursuers, evaders = pursuers or _baselines("pursuers"), evaders or _baselines("evaders")
    suite = get_suite(task)  # once, so that every pair reuses its starts
    table = [[evaluate(p, suite, opponent=e, **arguments) for e in evaders] for p in pursuers]
    return CrossPlay(
        table[0][0].task,
        [row[0].policy for row in table],
        [cell.opponent for cell in table[0]],
        np.array([[-cell.gap for cell in row] for row in table]),
    )


def _baselines(team: str) -> list[str]:
    names = [name for name in bddg_agents.names(team) if name != "greedy"]  # an alias here
    return [names[0], *NOISE_LADDER, *names[1:]]
