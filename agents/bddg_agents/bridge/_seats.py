"""A single policy at play for some agents, with its memory of them."""

import copy
import inspect
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bddg_agents._policy import Policy
from bddg_agents.bridge import _torch
from bddg_agents.bridge._actors import Actor, parameters_of
from bddg_agents.bridge._holdings import held_by, modules_in, owner_of
from bddg_agents.bridge._states import Packing
from bddg_agents.bridge._trials import is_disturbed, packing_of, rehearsal
from bddg_env import Games, Settings
from bddg_env._support import Array, name_of

# By thread and object, the seat that called it last.
_last_callers: "weakref.WeakValueDictionary[tuple[int, int], Seat]" = weakref.WeakValueDictionary()


class Player(Protocol):
    """A seat, or several together. Its arrays begin with (games, its agents)."""

    def __call__(self, observations: Array, episode_start: Array) -> Array: ...

    def act_from(self, observations: Array, memory: Array) -> Array: ...

    def seed(self, entropy: list[int]) -> None: ...

    def seats(self) -> Iterator["Seat"]: ...

    @property
    def may_remember(self) -> bool: ...

    @property
    def memory_size(self) -> int: ...


class Seat:
    """An actor that steers a team, or one agent of it.

    Attributes:
        agent: Which of the team that is, or None for all.
        shown: The function whose rows it reads, or None for the standard observation.
        columns: Where those are, among the features that its team's policy is given.
        company: The same for seats that are known to keep their memories apart.
    """

    def __init__(
        self,
        actor: Actor,
        settings: Settings,
        team: str,
        agent: int | None,
        label: str,
        shown: Callable[[Games], Any] | None = None,
    ) -> None:
        self.actor, self.agent, self.shown = actor, agent, shown
        self._settings, self._team, self._name = settings, team, f"Actions of {label}"
        self.columns, self.company, self._may_be_shared = slice(None), object(), False

    def __call__(self, observations: Array, episode_start: Array) -> Array:
        actor, is_partial = self.actor, episode_start.any() and not episode_start.all()
        if not (actor.is_ours or self._may_be_shared):
            self._require_own_memory(episode_start)
        if is_partial and actor.starts_all_or_none and self.may_remember:
            return self._restarting_some(observations, episode_start)
        return self._checked(actor(self._own(observations), episode_start), observations)

    def act_from(self, observations: Array, memory: Array) -> Array:
        if isinstance(self.actor.policy, Policy):
            lent = np.ascontiguousarray(memory)
            actions = self.actor.act_from(self._own(observations), lent)
            if lent is not memory:
                memory[...] = lent
            return self._checked(actions, observations)
        packing, actor = self._packing, self.actor.twin()
        assert packing
        rows = memory.reshape(len(memory), -1)[:, : 1 + packing.size]  # the first marks a start
        is_new, after = np.isinf(rows[:, 0]), np.zeros((len(memory), memory[0].size))
        actions = np.empty(observations.shape[:2] + actor.action_format.shape)
        for games in filter(len, map(np.flatnonzero, (is_new, ~is_new))):
            if not is_new[games[0]]:
                actor.state = packing.unpack(rows[games, 1:])
            seen = observations[games]
            actions[games] = self._checked(actor(self._own(seen), is_new[games]), seen)
            after[games, 1 : 1 + packing.size] = packing.pack(actor.state, len(games))
        memory[...] = after.reshape(memory.shape)
        return actions

    def seed(self, entropy: list[int]) -> None:
        self.actor.seed(entropy)

    def seats(self) -> Iterator["Seat"]:
        yield self

    @property
    def may_remember(self) -> bool:
        if not self.actor.is_told or isinstance(self.actor.policy, Policy):
            return self.actor.is_told
        return not self.is_branchable or self.memory_size > 0

    @property
    def memory_size(self) -> int:
        if isinstance(self.actor.policy, Policy):
            return 0 if self.actor.hides_memory else self.actor.policy.memory_size
        if not (self.actor.is_told and self.is_branchable and self._packing and self._packing.size):
            return 0
        return -(-(1 + self._packing.size) // self._size)

    @cached_property
    def is_branchable(self) -> bool:
        """Whether `act_from` can be given all that it remembers, which may be nothing."""
        if isinstance(self.actor.policy, Policy):
            return not self.actor.hides_memory
        hides_memory = self.actor.hides_memory
        if hides_memory or (hides_memory is None and self.is_disturbed_by(self)):
            return False
        return not self.actor.is_told or self._packing is not None

    def is_disturbed_by(self, other: "Seat") -> bool:
        """Whether the other's calls change a memory that this one's policy keeps to itself."""
        if self.actor.hides_memory is False:
            return False
        try:
            with _torch.random_state_kept():
                return is_disturbed(self.actor, self.scenes, other.actor, other.scenes)
        except Exception:  # it may serve only the games that it was written for
            is_same = owner_of(self.actor.policy) is owner_of(other.actor.policy)
            return is_same and self.actor.is_told

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("scenes", "_packing")}

    @cached_property
    def scenes(self) -> Array:
        """What it is shown in a trial."""

        def observe(games: Games) -> Array:
            seen = games.observe(self._team, self.shown)
            return seen if self.agent is None else seen[:, self.agent]

        return rehearsal(self._settings, observe)

    @cached_property
    def _packing(self) -> Packing | None:
        """None if the state cannot be understood."""
        try:
            with _torch.random_state_kept():
                return packing_of(self.actor, self.scenes)
        except Exception:  # a policy that is at fault raises again when it plays
            return None

    @property
    def _size(self) -> int:
        team = self._settings.team(self._team)
        return team.stop - team.start if self.agent is None else 1

    def _own(self, observations: Array) -> Array:
        return observations[:, slice(None) if self.agent is None else 0, self.columns]

    def _checked(self, actions: Any, observations: Array) -> Array:
        action_format = self.actor.action_format
        agents = observations.shape[: 2 if self.agent is None else 1]
        rows = action_format.checked(actions, agents + action_format.shape, self._name)
        return rows.reshape(observations.shape[:2] + action_format.shape)

    def _restarting_some(self, observations: Array, episode_start: Array) -> Array:
        """For a policy that knows a start only by an empty state."""
        if not (self.memory_size and (packing := self._packing)):
            raise ValueError(
                f"The memory of {name_of(self.actor.policy)} cannot be cleared for some games "
                "alone. Give it a parameter named episode_start."
            )
        memory = np.zeros((len(observations), self._size, self.memory_size))
        rows = memory.reshape(len(memory), -1)[:, : 1 + packing.size]
        rows[:, 1:], rows[episode_start] = packing.pack(self.actor.state, len(rows)), np.inf
        actions = self.act_from(observations, memory)
        self.actor.state = packing.unpack(rows[:, 1:])
        return actions

    def _require_own_memory(self, episode_start: Array) -> None:
        """Seats that do not know of each other, as in two environments, may hold one object."""
        key = threading.get_ident(), id(owner_of(self.actor.policy))
        last, _last_callers[key] = _last_callers.get(key, self), self
        if last.company is self.company or episode_start.all() or not self.actor.is_told:
            return
        if self.is_disturbed_by(last):
            raise _shared_memory_error(self)
        self._may_be_shared = True


def keep_apart(seats: Sequence[Seat]) -> None:
    """Where seats would mix their memories in one object, give the later ones copies of it."""
    for seat in seats:
        seat.company = seats[0].company
    doubtful = [seat for seat in seats if seat.actor.hides_memory is not False]
    if len(doubtful) < 2:
        return
    earlier: dict[int, tuple[int, Seat]] = {}  # by keeper, the last seat that holds it
    for place, seat in enumerate(doubtful):
        keepers = _keepers(seat.actor.policy)
        rivals = dict(earlier[key] for key in keepers if key in earlier).values()
        if any(map(seat.is_disturbed_by, rivals)):
            seat.actor = seat.actor.with_policy(_copied(seat))
            if any(map(seat.is_disturbed_by, rivals)):
                raise _shared_memory_error(seat)
        else:
            earlier |= dict.fromkeys(keepers, (place, seat))


def _keepers(policy: Any) -> set[int]:
    """The ids of the policy's own object, and of those in it that learn when episodes begin."""
    keepers = {id(owner_of(policy))}
    for _, thing in held_by(policy):
        function = getattr(thing, "predict", thing) if hasattr(type(thing), "predict") else thing
        if callable(function) and not (inspect.isclass(thing) or inspect.ismethod(thing)):
            names = parameters_of(function)
            if hasattr(type(thing), "reset") or ("episode_start" in names and "self" not in names):
                keepers.add(id(thing))
    return keepers


def _copied(seat: Seat) -> Any:
    """Its networks' parameters stay shared, so that an opponent goes on learning with them."""
    modules = modules_in(seat.actor.policy)
    shared = {id(weights): weights for module in modules for weights in module.parameters()}
    try:
        return copy.deepcopy(seat.actor.policy, shared)
    except Exception as error:
        raise _shared_memory_error(seat) from error


def _shared_memory_error(seat: Seat) -> ValueError:
    return ValueError(
        f"The policy {name_of(seat.actor.policy)} has one memory, but serves several players. Make "
        "one for each, or let it take a parameter named state and return (actions, state)."
    )
