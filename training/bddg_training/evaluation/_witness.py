"""The proof of a worst-case figure: an episode's actions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

import bddg_agents
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import TEAMS, Array, other_team, whole_number
from bddg_training._files import pack, unpack
from bddg_training.evaluation._episode import Episode, open_match, record
from bddg_training.evaluation._overtime import settled
from bddg_training.evaluation._wording import counted

_LIMIT_KEYS = {False: "step_limit", True: "overtime_limit"}  # by whether there was an overtime


@dataclass(frozen=True, eq=False)
class Witness:
    """The worst episode that was found from one start. Of a `Mixture`, its worst member's.

    Attributes:
        team: The team of the policy under test.
        found_by: The reference opponent or the search method.
        settings: Make the environment of this episode, with its start.
        actions: (steps, agents, ...) of both teams.
        seed: Of the reset that gives this episode's noise; None without noise.
        has_overtime: Whether it outlasted the task's step limit. The `max_cycles` of its settings
            is then the end of its overtime.
    """

    team: str
    found_by: str
    settings: Settings
    actions: Array
    seed: int | None = None
    has_overtime: bool = False

    def __repr__(self) -> str:
        steps = counted(len(self.actions), "step")
        return f"<Witness against the {self.team}: {steps}, by {self.found_by}>"

    @property
    def opponent_actions(self) -> Array:
        """(steps, opponents, ...)"""
        return self.actions[:, self.settings.team(other_team(self.team))]

    def arguments(
        self, policy: Any = None, *, observation: Callable[[Games], Any] | None = None
    ) -> dict[str, Any]:
        """For `record_episode` or `watch_episode`. Without a policy, its recorded actions play.

        `observation` is the policy's observation function, as for `evaluate`.
        """
        if policy is not None and observation is not None:
            policy = bddg_agents.TeamPolicy(
                policy, self.settings, self.team, observation=observation
            )
        sides: dict[str, Any] = {team: _Script(self, team) for team in TEAMS}
        if self.seed is not None:
            sides["seed"] = self.seed
        return self.settings.to_dict() | sides | ({} if policy is None else {self.team: policy})

    def replay(
        self, policy: Any = None, *, observation: Callable[[Games], Any] | None = None
    ) -> Episode:
        """The episode again, with every agent's regret. It is settled as in the result."""
        return play_again(self, self.arguments(policy, observation=observation))

    def to_dict(self) -> dict[str, Any]:
        """For JSON, with the actions as little-endian float32, deflated, in base 64."""
        packed, settings = pack(self.actions, "<f4"), self.settings.to_dict()
        start = {name: settings[name] for name in ("scenario", "observation_units")}
        if self.seed is not None:
            start["seed"] = str(self.seed)  # many programs would round so large a number
        if self.settings.max_cycles:
            start[_LIMIT_KEYS[self.has_overtime]] = self.settings.max_cycles
        return {"found_by": self.found_by, **start, "steps": len(self.actions), "actions": packed}

    @classmethod
    def from_dict(cls, stored: dict[str, Any], team: str, rules: dict[str, Any]) -> Self:
        """The witness of a `to_dict`, given its result's team and settings."""
        start = {name: stored[name] for name in ("scenario", "observation_units")}
        has_overtime = _LIMIT_KEYS[True] in stored
        if (key := _LIMIT_KEYS[has_overtime]) in stored:
            start["max_cycles"] = whole_number(key, stored[key], 1)
        settings = Settings.from_arguments(**rules | start | {"starts": None})
        action_format, steps = ActionFormat(settings), whole_number("steps", stored["steps"], 1)
        shape = steps, len(settings.agents), *action_format.shape
        actions = unpack(stored["actions"], "<f4").reshape(shape)
        kind = np.int64 if action_format.discrete else np.float32
        seed = int(stored["seed"]) if "seed" in stored else None
        return cls(team, stored["found_by"], settings, actions.astype(kind), seed, has_overtime)


def play_again(
    witness: Witness, arguments: dict[str, Any], on_state: Callable[[Games], None] | None = None
) -> Episode:
    """Record the episode of `witness.arguments`. `on_state` gets the start and each later state."""
    sides = arguments.pop("pursuers"), arguments.pop("evaders")
    match, games = open_match(*sides, arguments.pop("seed", 0), arguments)
    if on_state:
        on_state(games)
    episode = record(match, games, True, on_state)
    if witness.has_overtime and episode.truncated:
        return replace(episode, score=float(settled(games, witness.team)[1][0]))
    return episode


class _Script:
    """A team's recorded actions. If a changed episode outlasts them, the saddle point goes on."""

    def __init__(self, witness: Witness, team: str) -> None:
        self._actions, self._step = witness.actions[:, witness.settings.team(team)], 0
        self._afterwards = bddg_agents.make("saddle-point", witness.settings)

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        self._step = 0 if episode_start[0] else self._step + 1
        if self._step < len(self._actions):
            return self._actions[None, self._step]
        return self._afterwards(observations)
