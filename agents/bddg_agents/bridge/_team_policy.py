"""One team's policy, whatever form it came in."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bddg_agents._reference import SaddlePoint
from bddg_agents.bridge._actors import Actor, actor_for
from bddg_agents.bridge._history import solver_use_in, solver_use_of, trained_steps_of
from bddg_agents.bridge._loading import label_of, load
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import Array, one_of


class TeamPolicy:
    """Plays one team in a batch of games, and keeps the policy's memory of each.

    `policy` is any form that `bddg_training.evaluate` accepts.

    Attributes:
        label: The policy's name in results.
        agents: Where the team stands on the agent axis.
        is_saddle_point: Whether its actions are those of `Games.optimal_actions`.
    """

    _parts: Sequence[Any] = ()

    def __init__(self, policy: Any, settings: Settings, team: str) -> None:
        self.team, self.agents, self.label = team, settings.team(team), label_of(policy)
        self._format, names = ActionFormat(settings), settings.agents[self.agents]
        loaded = load(policy, settings)
        self._actors: list[tuple[int | slice, Actor]]
        if isinstance(loaded, Mapping):
            for name in loaded:
                one_of("agent", name, settings.agents)
            if missing := [name for name in names if name not in loaded]:
                raise ValueError(f"There is no policy for {missing[0]}. Give each agent one.")
            parts = [load(loaded[name], settings) for name in names]
            self._actors = [(k, actor_for(part, settings, team, 1)) for k, part in enumerate(parts)]
        else:
            parts = [loaded]
            self._actors = [(slice(None), actor_for(loaded, settings, team, len(names)))]
        self._parts = parts
        is_exact = type(loaded) is SaddlePoint and not loaded.noise
        self.is_saddle_point = is_exact and not settings.limits(team).on_sensing
        self._is_new = True

    @cached_property
    def solver_use(self) -> list[str]:
        """The help from the solver that the policy has or had, as far as it can tell.

        Your own policy declares it with an attribute of this name.
        """
        return sorted({use for part in self._parts for use in solver_use_of(part)})

    @cached_property
    def trained_steps(self) -> int | None:
        """The steps of games that the policy trained for, or None if it does not say.

        Your own policy declares them with an attribute of this name.
        """
        counts = map(trained_steps_of, self._parts)
        return max((count for count in counts if count is not None), default=None)

    @staticmethod
    def solver_use_in(settings: Settings, opponent: Any = None) -> list[str]:
        """The help from the solver that a learner has in this game, against this opponent."""
        return solver_use_in(settings, opponent)

    @property
    def may_remember(self) -> bool:
        """Whether the policy learns when episodes begin, as one with a memory of them must."""
        return any(actor.may_remember for _, actor in self._actors)

    @property
    def memory_size(self) -> int:
        """The numbers that each agent remembers, if `act_from` can be given them all; else 0."""
        return self._actors[0][1].memory_size if self._actors[0][0] == slice(None) else 0

    def act_from(self, observations: Array, memory: Array) -> Array:
        """(games, teammates, ...) actions, from a memory that you keep and that this updates.

        That is (games, teammates, `memory_size`), and infinite at the start of an episode.
        """
        actions, shape = self._actors[0][1].act_from(observations, memory), self._format.shape
        shape = observations.shape[:-1] + shape
        return self._format.checked(actions, shape, f"Actions of {self.label}").reshape(shape)

    def seed(self, seed: Any) -> None:
        """Restart the random numbers of reference agents."""
        if seed is not None:
            entropy = [int(item) for item in np.ravel(seed) if item is not None]
            for k, (_, actor) in enumerate(self._actors):
                actor.seed([*entropy, self.agents.start + k])

    def act(self, games: Games) -> Array:
        """The team's actions in these games."""
        if self.is_saddle_point:
            return games.optimal_actions(self.team)
        return self(games.observe(self.team), games.steps == 0)

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        """Checked (games, teammates, ...) actions, from (games, teammates, features).

        `episode_start` says for each game whether this is its first step.
        """
        if self._is_new:
            episode_start, self._is_new = np.ones(len(observations), bool), False
        parts, name = [], f"Actions of {self.label}"
        for agents, actor in self._actors:
            seen = observations[:, agents]
            shape = seen.shape[:-1] + self._format.shape
            rows = self._format.checked(actor(seen, episode_start), shape, name)
            parts.append(rows.reshape(len(seen), -1, *self._format.shape))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
