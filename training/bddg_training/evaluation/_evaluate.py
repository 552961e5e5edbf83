"""Plays a policy against optimal play, and measures what it loses."""

from pathlib import Path
from typing import Any

import numpy as np

from bddg_env import Games, Scenario, Settings, solve_batch
from bddg_env._support import TEAMS, other_team
from bddg_training.evaluation._match import Match
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._suites import Suite, get_suite

Task = Suite | Scenario | str | Path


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
    value = games.start_value
    sign = 1 if team == "pursuers" else -1

    assignment_loss = np.zeros(suite.size)
    if games.settings.assignment == "committed":
        games.step(match.actions())
        if team == "pursuers":
            assignment_loss = value - games.values()
    elif games.settings.assignment == "switching" and team == "pursuers":
        assignment_loss[:] = np.nan  # choice and guidance cannot be told apart
    while match.running:
        games.step(match.actions())

    score = games.values()
    payoff = games.values(penalty=False)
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
        "breaches": games.breaches.astype(np.int64),
        "truncated": games.truncated.astype(np.int64),
        "steps": games.steps,
    }
    return Evaluation(
        labels[team], suite.name, team, labels[other_team(team)], games.settings.to_dict(), episodes
    )
