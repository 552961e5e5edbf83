"""Finds each single policy's seat, and the observation that it reads there."""

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from bddg_agents._mixture import Mixture
from bddg_agents._policy import Policy, other_team_error
from bddg_agents.bridge import _sb3
from bddg_agents.bridge._actors import Actor, _Function, _Predictor, _Reference
from bddg_agents.bridge._groups import PerAgent, PerEpisode
from bddg_agents.bridge._loading import Assigned
from bddg_agents.bridge._modules import ModuleActor, takes_tensors
from bddg_agents.bridge._seats import Player, Seat
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import Array, one_of

Show: TypeAlias = Callable[[Games], Any] | None  # None is the standard observation


class Seating:
    """Makes the players of one team."""

    def __init__(self, settings: Settings, team: str, label: str) -> None:
        self._settings, self._team, self._label = settings, team, label
        self._names = settings.agents[settings.team(team)]
        self._shown: list[Show] = []
        self._widths: list[int] = []

    def player(self, policy: Any, shown: Show, agent: int | None = None) -> Player:
        """Of a loaded policy, for one agent of the team or for all."""
        if isinstance(policy, Assigned):
            if policy.team != self._team:
                raise ValueError(
                    f"This TeamPolicy plays the {policy.team}. Make one for the {self._team}."
                )
            inner, own = policy.source
            return self.player(inner, shown if own is None else own, agent)
        if isinstance(policy, Mixture):
            members = [self.player(member, shown, agent) for member in policy.policies]
            return PerEpisode(members, policy.weights)
        if not isinstance(policy, Mapping):
            return self._seat(policy, shown, agent)
        for name in policy:
            one_of("agent", name, self._settings.agents)
        agents = range(len(self._names)) if agent is None else [agent]
        if missing := [self._names[k] for k in agents if self._names[k] not in policy]:
            raise ValueError(f"There is no policy for {missing[0]}. Give each agent one.")
        return PerAgent([self.player(policy[self._names[k]], shown, k) for k in agents])

    def observation_for(self, seats: Sequence[Seat]) -> Show:
        """One function for all the seats. If they read several, each is given its columns."""
        if len(self._shown) == 1:
            return self._shown[0]
        edges = [0, *itertools.accumulate(self._widths)]
        for seat in seats:
            seat.columns = slice(*edges[self._shown.index(seat.shown) :][:2])
        return _SideBySide(self._shown)

    def _seat(self, policy: Any, shown: Show, agent: int | None) -> Seat:
        if isinstance(policy, Policy):
            if self._team not in policy.teams:
                raise other_team_error(policy)
            shown = None
        size = len(self._names) if agent is None else 1
        actor = _actor_for(policy, self._settings, self._team, size, shown, self._width(shown))
        return Seat(actor, self._settings, self._team, agent, self._label, shown)

    def _width(self, shown: Show) -> int:
        if shown not in self._shown:
            width = self._settings.observation_size
            if shown is not None:
                games = Games(1, self._settings)
                games.reset(0)
                width = games.observe(self._team, shown).shape[-1]
            self._shown.append(shown)
            self._widths.append(width)
        return self._widths[self._shown.index(shown)]


def _actor_for(
    policy: Any, settings: Settings, team: str, size: int, shown: Show, width: int
) -> Actor:
    """For `size` agents, who see `width` features of the function `shown`, or the standard ones."""
    if inspect.ismethod(policy) and policy == getattr(policy.__self__, "predict", None):
        policy = policy.__self__
    actor: Actor
    if isinstance(policy, Policy):
        actor = _Reference(policy.for_settings(settings))
    elif hasattr(policy, "predict") or isinstance(policy, _sb3.SavedModel):
        actor = _Predictor(policy, settings, team, size, shown, width)
    elif hasattr(policy, "in_keys") and hasattr(policy, "out_keys"):
        raise ValueError(
            "A TensorDict module does not know the transforms that it was trained behind. Pass "
            "bddg_env.torchrl.Policy(actor, env), with the environment that it was trained in."
        )
    elif takes_tensors(policy):
        actor = ModuleActor(policy)
    elif callable(policy):
        actor = _Function(policy)
    else:
        raise TypeError(
            "A policy is a name, a path, a callable, an object with predict(), a Mixture, or a "
            f"dict from agent to one of those; not {policy!r:.100}."
        )
    actor.action_format = ActionFormat(settings)
    return actor


class _SideBySide:
    """An observation function whose rows are those of several, end to end."""

    def __init__(self, functions: Sequence[Show]) -> None:
        self._functions = functions

    def __call__(self, games: Games) -> Array:
        return np.concatenate([games.observe(None, shown) for shown in self._functions], axis=-1)
