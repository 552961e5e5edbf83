"""Players that are made of others: one for each agent, or one for each episode."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bddg_agents._mixture import Mixture
from bddg_agents.bridge._adapters import single_player
from bddg_agents.bridge._contract import Player, Role, SinglePlayer
from bddg_agents.bridge._loading import NamedPolicy
from bddg_env._support import Array, one_of


def player_for(policy: Any, role: Role) -> Player:
    """Of a loaded policy in any form."""
    if isinstance(policy, NamedPolicy):
        if policy.team != role.team:
            raise ValueError(
                f"This TeamPolicy plays the {policy.team}. Make one for the {role.team}."
            )
        inner, observation, stochastic = policy.source
        observation, stochastic = observation or role.observation, stochastic or role.stochastic
        return player_for(inner, role._replace(observation=observation, stochastic=stochastic))
    if isinstance(policy, Mixture):
        return PerEpisode([player_for(member, role) for member in policy.policies], policy.weights)
    if not isinstance(policy, Mapping):
        return single_player(policy, role)
    for name in policy:
        one_of("agent", name, role.settings.agents)
    names = role.settings.agents[role.settings.team(role.team)]
    agents = range(len(names)) if role.agent is None else [role.agent]
    if missing := [names[k] for k in agents if names[k] not in policy]:
        raise ValueError(f"There is no policy for {missing[0]}. Give each agent one.")
    return PerAgent([player_for(policy[names[k]], role._replace(agent=k)) for k in agents])


class PerAgent:
    """A member for each agent. Its state is a list of theirs."""

    def __init__(self, members: Sequence[Player]) -> None:
        self.members = members

    def predict(self, observations: Array, state: Any, episode_start: Array) -> tuple[Array, Any]:
        answers = [
            member.predict(observations[:, k : k + 1], state and state[k], episode_start)
            for k, member in enumerate(self.members)
        ]
        actions, states = zip(*answers, strict=True)
        return np.concatenate(actions, axis=1), list(states)

    def branch(self, state: Any, games: Array) -> Any:
        return state and [m.branch(own, games) for m, own in zip(self.members, state, strict=True)]

    def seed(self, entropy: list[int]) -> None:
        for k, member in enumerate(self.members):
            member.seed([*entropy[:-1], entropy[-1] + k])

    def singles(self) -> Iterator[SinglePlayer]:
        for member in self.members:
            yield from member.singles()

    @property
    def needs_replay(self) -> bool:
        return any(member.needs_replay for member in self.members)


class PerEpisode:
    """A member for each game, drawn anew whenever that game starts.

    Its state is each game's member, and each member's state of its own games. That is never
    branched, since a score plays the members one by one.
    """

    needs_replay = True

    def __init__(self, members: Sequence[Player], weights: Sequence[float]) -> None:
        self.members, self._weights, self.rng = members, weights, np.random.default_rng()

    def predict(self, observations: Array, state: Any, episode_start: Array) -> tuple[Array, Any]:
        if episode_start.all():
            state = np.full(len(observations), -1), [None] * len(self.members)
        drawn_before, states = state
        drawn, new_states, parts = drawn_before.copy(), list[Any](), []
        drawn[episode_start] = self.rng.choice(len(states), episode_start.sum(), p=self._weights)
        for k, (member, own) in enumerate(zip(self.members, states, strict=True)):
            games = np.flatnonzero(drawn == k)
            if not len(games):
                own = None
            elif member.needs_replay:  # its memory is of a fixed batch, so it sees every game
                starts = episode_start | episode_start[games].all()
                actions, own = member.predict(observations, own, starts)
                parts.append(actions[games])
            else:
                # A game that starts takes any row of the state, which the member then forgets.
                rows = (np.cumsum(drawn_before == k) - 1).clip(min=0)[games]
                actions, own = member.predict(
                    observations[games], member.branch(own, rows), episode_start[games]
                )
                parts.append(actions)
            new_states.append(own)
        return np.concatenate(parts)[drawn.argsort(kind="stable").argsort()], (drawn, new_states)

    def branch(self, state: Any, games: Array) -> Any:
        raise ValueError("A Mixture's state cannot be branched. Play its members one by one.")

    def seed(self, entropy: list[int]) -> None:
        self.rng = np.random.default_rng([*entropy, 1])
        for k, member in enumerate(self.members):
            member.seed([*entropy, 2 + k, 0])

    def singles(self) -> Iterator[SinglePlayer]:
        for member in self.members:
            yield from member.singles()
