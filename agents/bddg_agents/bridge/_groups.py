"""Players that are made of others: one for each agent, or one for each episode."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bddg_agents.bridge._seats import Player, Seat
from bddg_env._support import Array, with_own_arrays


class _Group:
    """Its memory has one number of its own for each agent, and then that of the agent's member."""

    def __init__(self, members: Sequence[Player]) -> None:
        self._members = members

    def seats(self) -> Iterator[Seat]:
        for member in self._members:
            yield from member.seats()

    @property
    def may_remember(self) -> bool:
        return any(member.may_remember for member in self._members)

    @property
    def memory_size(self) -> int:
        if not (self.may_remember and all(seat.is_branchable for seat in self.seats())):
            return 0
        return 1 + max(member.memory_size for member in self._members)


class PerAgent(_Group):
    """A member for each agent."""

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        members = enumerate(self._members)
        actions = [member(observations[:, k : k + 1], episode_start) for k, member in members]
        return np.concatenate(actions, axis=1)

    def act_from(self, observations: Array, memory: Array) -> Array:
        is_new, memory[..., 0] = np.isinf(memory[:, 0, 0]), 0
        actions = [
            _asked(member, observations[:, k : k + 1], is_new, memory[:, k : k + 1, 1:])
            for k, member in enumerate(self._members)
        ]
        return np.concatenate(actions, axis=1)

    def seed(self, entropy: list[int]) -> None:
        for k, member in enumerate(self._members):
            member.seed([*entropy[:-1], entropy[-1] + k])


class PerEpisode(_Group):
    """A member for each game, drawn anew whenever that game starts."""

    def __init__(self, members: Sequence[Player], weights: Sequence[float]) -> None:
        super().__init__(members)
        self._weights, self._rng = weights, np.random.default_rng()
        self._memory = np.empty(0)

    @property
    def may_remember(self) -> bool:
        return True

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        if episode_start.all():
            width = 1 + max(member.memory_size for member in self._members)
            self._memory = np.empty((*observations.shape[:2], width))
        self._memory[episode_start] = np.inf
        return self.act_from(observations, self._memory)

    def act_from(self, observations: Array, memory: Array) -> Array:
        is_new = np.isinf(memory[:, 0, 0])
        drawn = self._rng.choice(len(self._members), is_new.sum(), p=self._weights)
        memory[is_new, :, 0] = drawn[:, None]
        chosen, parts = memory[:, 0, 0].astype(int), []
        for k in np.unique(chosen):
            member, games = self._members[k], np.flatnonzero(chosen == k)
            if member.may_remember and not member.memory_size:
                # It keeps its own memory, of a fixed batch, so it is asked about every game.
                starts = is_new | is_new[games].all()
                parts.append(member(observations, starts)[games])
            else:
                lent = memory[games, :, 1:]
                parts.append(_asked(member, observations[games], is_new[games], lent))
                memory[games, :, 1:] = lent
        return np.concatenate(parts)[chosen.argsort(kind="stable").argsort()]

    def seed(self, entropy: list[int]) -> None:
        self._rng = np.random.default_rng([*entropy, 1])
        for k, member in enumerate(self._members):
            member.seed([*entropy, 2 + k, 0])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_own_arrays(state))


def _asked(member: Player, observations: Array, is_new: Array, memory: Array) -> Array:
    if size := member.memory_size:
        return member.act_from(observations, memory[..., :size])
    return member(observations, is_new)
