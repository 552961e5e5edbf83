"""Players that are made of others: one for each agent, or one for each episode."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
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
        size, n_starts = len(observations), np.count_nonzero(episode_start)
        if n_starts == size:
            state = np.full(size, -1), [None] * len(self.members)
        drawn_before, states = state
        drawn, new_states, parts = drawn_before, list[Any]([None] * len(states)), []
        if n_starts:
            drawn = drawn.copy()
            drawn[episode_start] = self._bounds.searchsorted(self.rng.random(n_starts), "right")
        for k, count in enumerate(np.bincount(drawn).tolist()):
            if not count:
                continue
            member, own, is_own = self.members[k], states[k], count == size or drawn == k
            if member.needs_replay:  # its memory is of a fixed batch, so it sees every game
                starts = episode_start | episode_start.all(where=is_own)
                actions, new_states[k] = member.predict(observations, own, starts)
                parts.append(actions if count == size else actions[is_own])
                continue
            if n_starts and own is not None:
                # A game that starts takes any row of the state, which the member then forgets.
                rows = np.maximum((drawn_before == k).cumsum() - 1, 0)
                own = member.branch(own, rows[drawn == k])
            seen, starts = observations, episode_start
            if count < size:
                seen, starts = seen.compress(is_own, axis=0), starts[is_own]
            actions, new_states[k] = member.predict(seen, own, starts)
            parts.append(actions)
        if len(parts) == 1:
            return parts[0], (drawn, new_states)
        order = drawn.argsort(kind="stable").argsort()
        return np.concatenate(parts).take(order, axis=0), (drawn, new_states)

    def branch(self, state: Any, games: Array) -> Any:
        raise ValueError("A Mixture's state cannot be branched. Play its members one by one.")

    def seed(self, entropy: list[int]) -> None:
        self.rng = np.random.default_rng([*entropy, 1])
        for k, member in enumerate(self.members):
            member.seed([*entropy, 2 + k, 0])

    def singles(self) -> Iterator[SinglePlayer]:
        for member in self.members:
            yield from member.singles()

    @cached_property
    def _bounds(self) -> Array:
        """A uniform number draws the first member whose bound is above it."""
        sums = np.cumsum(self._weights)
        return sums / sums[-1]
