"""Plays a policy against optimal play, and measures what it loses."""

from typing import Any

import numpy as np

from bddg_env import Games, solve_batch
from bddg_env._support import Array, other_team
from bddg_training._progress import advance, progress_bar
from bddg_training.evaluation._match import Match, share_played
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._suites import Task, prepare


def evaluate(
    policy: Any,
    task: Task = "2v2",
    team: str = "pursuers",
    *,
    opponent: Any = "saddle-point",
    seed: int = 0,
    episodes: int | None = None,
    **settings: Any,
) -> Evaluation:
    """Play one episode from each start of a suite.

    The value gap is what the policy loses against the saddle-point opponent: V - score for
    pursuers, score - V for evaders. It is a lower bound on exploitability, since another opponent
    may punish the policy harder. A truncated episode is settled at the value of its last state.

    Args:
        policy: A name for `bddg_agents.make`, a run folder, an SB3 model or its .zip, anything
            with `predict`, or a callable from (games, teammates, features) to those agents'
            actions; or a dict from agent to one of those. "module:attribute" imports one.
        task: A suite or its name, or a scenario.
        team: The team that `policy` plays.
        opponent: The other team's policy, in any of the same forms.
        seed: For reference agents that draw random numbers. The starts do not depend on it.
        episodes: Play only the first starts, or more of the same kind; for a scenario, repeat it.
        **settings: Environment arguments that replace the suite's, such as `action_type`.
    """
    suite, rules = prepare(task, episodes, settings)
    sides = {team: policy, other_team(team): opponent}
    match = Match(rules, sides["pursuers"], sides["evaders"], seed)
    label, opposing = (match.policies[side].label for side in sides)
    parts: list[dict[str, Array]] = []
    with progress_bar(f"Evaluating {label}", suite.size) as bar:
        for games in suite.batches(rules):
            done = sum(len(part["gap"]) for part in parts)
            tally = Tally(games, team)
            for actions in match.turns(games):
                games.step(actions)
                tally.note_choices()
                advance(bar, done + share_played(games))
            parts.append(tally.figures())
    return Evaluation(label, suite.name, team, opposing, rules.to_dict(), joined(parts))


class Tally:
    """The figures of some games' episodes, from their start on."""

    def __init__(self, games: Games, team: str) -> None:
        self._games, self._team = games, team
        mode, starts = games.settings.assignment, map(games.scenario, range(len(games)))
        self._point_values = solve_batch(starts, 0.0, None if isinstance(mode, str) else mode).value
        self._commits = mode == "committed" and team == "pursuers"
        # For switching pursuers, choice and guidance cannot be told apart.
        undefined = mode == "switching" and team == "pursuers"
        self._assignment_loss = np.full(len(games), np.nan if undefined else 0.0)

    def note_choices(self) -> None:
        """To be called after each step."""
        if self._commits:
            self._assignment_loss = self._games.start_value - self._games.values()
            self._commits = False

    def figures(self) -> dict[str, Array]:
        games, sign = self._games, 1 if self._team == "pursuers" else -1
        value, plain_value = games.start_value, games.start_value_without_penalty
        score, payoff = games.values(), games.values(penalty=False)
        return {
            "value": value,
            "value_without_penalty": plain_value,
            "point_capture_value": self._point_values,
            "score": score,
            "payoff": payoff,
            "gap": sign * (value - score),
            "gap_without_penalty": sign * (plain_value - payoff),
            "assignment_loss": self._assignment_loss,
            "breaches": games.breaches.astype(np.int64),
            "truncated": games.truncated.astype(np.int64),
            "steps": games.steps,
        }


def joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
