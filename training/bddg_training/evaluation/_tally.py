"""The figures of played episodes, and their actions."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bddg_env import Games, Starts, solve_batch
from bddg_env._support import TEAMS, Array
from bddg_training.evaluation._exactness import guarantees
from bddg_training.evaluation._overtime import Overtime, settled
from bddg_training.evaluation._stakes import Stakes, Standing
from bddg_training.evaluation._witness import Witness

Figures = dict[str, Array]  # each with a number for each start


class Recording(NamedTuple):
    """An episode from each start of a batch."""

    figures: Figures
    actions: list[Array]  # for each start: (steps, agents, ...). Empty if they were not kept
    step_limits: Array  # after any overtime

    def witness(self, starts: Games, g: int, team: str, found_by: str, seed: int) -> Witness:
        """Of the episode from start `g`, which was drawn with this seed."""
        rules, has_overtime = starts.settings, bool(self.figures["truncated"][g])
        settings = replace(
            rules,
            starts=Starts(),
            scenario=starts.scenario(g),
            observation_units=rules.units,
            max_cycles=int(self.step_limits[g]) if has_overtime or rules.max_cycles else None,
        )
        actions = self.actions[g].astype(np.int64 if starts.action_format.discrete else np.float32)
        has_noise = any(rules.limits(side).noise for side in TEAMS)
        return Witness(team, found_by, settings, actions, seed if has_noise else None, has_overtime)


class Tally:
    """Steps some games from their start through their overtime, and keeps their figures.

    Args:
        most_bytes: Of actions to keep. Beyond that it keeps none.
    """

    def __init__(self, games: Games, team: str, most_bytes: float = np.inf) -> None:
        self._games, self._team, self._stakes = games, team, Stakes(games, team)
        self._overtime, mode = Overtime(games, team), games.settings.assignment
        self._commits = mode == "committed" and team == "pursuers"
        # For switching pursuers, choice and steering cannot be told apart.
        undefined = mode == "switching" and team == "pursuers"
        self._choice_gap = self._choice_loss = np.full(len(games), np.nan if undefined else 0.0)
        self._played, self._owners, self._room = list[Array](), list[Array](), most_bytes

    def step(self, actions: Array) -> None:
        """As `Overtime.step`."""
        games, running = self._games, np.flatnonzero(self._games.running)
        self._overtime.step(actions)
        if self._room >= 0:
            self._played.append(actions[running].astype(np.float32))
            self._owners.append(running)
            self._room -= self._played[-1].nbytes + running.nbytes
        if self._commits and not games.choosing.any():
            self._choice_gap = games.start_value - games.values()
            self._choice_loss, self._commits = self._stakes.losses(Standing.of(games)), False

    def recording(self) -> Recording:
        games, episodes = self._games, []
        if self._room >= 0:
            in_order = np.concatenate(self._owners).argsort(kind="stable")
            episodes = np.split(np.concatenate(self._played)[in_order], games.steps.cumsum()[:-1])
        return Recording(self._figures(), episodes, games.step_limit)

    def _figures(self) -> Figures:
        games, sign = self._games, 1 if self._team == "pursuers" else -1
        value, plain_value = games.start_value, games.start_value_without_penalty
        end, score = settled(games, self._team)
        losses = self._stakes.losses(end)
        return {
            "stake": self._stakes.amounts,
            "loss": losses,
            "choice_loss": np.minimum(self._choice_loss, losses),  # an opponent may give some back
            "value": value,
            "value_without_penalty": plain_value,
            "score": score,
            "payoff": end.payoff,
            "gap": sign * (value - score),
            "gap_without_penalty": sign * (plain_value - end.payoff),
            "assignment_loss": self._choice_gap,
            "breaches": games.breaches.astype(np.int64),
            "settled_breaches": end.breaches,
            "has_breach": (end.breaches > 0).astype(np.int64),
            "truncated": self._overtime.began.astype(np.int64),
            "steps": games.steps,
        }


def expected(recordings: Sequence[Recording], chances: Sequence[float]) -> Figures:
    """The weighted mean of the figures of a mixture's members."""
    first, *others = (recording.figures for recording in recordings)
    if not others:
        return first
    means = {key: np.dot(chances, [part[key] for part in (first, *others)]) for key in first}
    return means | {key: first[key] for key in ("stake", "value", "value_without_penalty")}


def costliest(recordings: Sequence[Recording], g: int) -> Recording:
    """That of the member that lost most from start `g`."""
    return max(recordings, key=lambda recording: recording.figures["loss"][g])


def on_paper(starts: Games) -> Figures:
    """The figures that need no play."""
    rules, scenarios = starts.settings, [starts.scenario(g) for g in range(len(starts))]
    given = None if isinstance(rules.assignment, str) or rules.hand_over else rules.assignment
    players = np.hstack([starts.positions.reshape(len(starts), -1), starts.speeds, starts.weights])
    digests = (hashlib.blake2b(row.tobytes(), digest_size=6).digest() for row in players)
    if rules.carrier:  # a reset solves the matrix games of a whole batch
        games = Games(len(starts), replace(rules, capture_radius=0, dt=starts.dt.min()))
        games.reset(0, {"scenario": scenarios})
        point_values = games.start_value_without_penalty
    else:
        point_values = solve_batch(scenarios, 0.0, given).value
    return {
        "point_capture_value": point_values,
        "start_id": np.array([int.from_bytes(digest) for digest in digests]),
        **guarantees(starts),
    }


def joined(parts: list[Figures]) -> Figures:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
