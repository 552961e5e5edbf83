"""The contract for a policy, which every form of policy is turned into.

- A policy maps observations to actions.
- With a parameter `state`, it returns `(actions, state)`. Any other tuple is refused.
- With a parameter `episode_start` but no `state`, or with a `reset()` method, it declares a memory
  of its own. It is then copied for each player, and the search replays its past.
"""

import copy
import inspect
import math
import weakref
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from bddg_agents.bridge import _torch
from bddg_agents.bridge._states import StateLayout
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import Array, are_numbers, name_of

ObservationFunction = Callable[[Games], Any] | None  # None is the standard observation

# For each policy with a memory of its own, the player that called it last.
_last_players: "weakref.WeakValueDictionary[int, SinglePlayer]" = weakref.WeakValueDictionary()


class Player(Protocol):
    """Acts for some agents. Its observations and actions begin with (games, those agents)."""

    def predict(
        self, observations: Array, state: Any, episode_start: Array
    ) -> tuple[Array, Any]: ...

    def branch(self, state: Any, games: Array) -> Any: ...

    def seed(self, entropy: list[int]) -> None: ...

    def singles(self) -> Iterator["SinglePlayer"]: ...

    @property
    def needs_replay(self) -> bool: ...


class Role(NamedTuple):
    """Where a single policy plays."""

    settings: Settings
    team: str
    agent: int | None  # its index in the team, or None for the whole team
    observation: ObservationFunction
    stochastic: bool  # whether the user has said that the policy samples its actions

    def input_shape(self) -> tuple[int, int]:
        """The number of agents that the policy steers, and the features of each."""
        n_agents = len(self.settings.agents[self.settings.team(self.team)])
        width = self.sample().shape[-1] if self.observation else self.settings.observation_size
        return n_agents if self.agent is None else 1, width

    def sample(self) -> Array:
        """What the policy is shown at one start: (1, teammates, features), or (1, features)."""
        games = Games(1, self.settings)
        games.reset(0)
        seen = games.observe(self.team, self.observation)
        return seen if self.agent is None else seen[:, self.agent]


class SinglePlayer:
    """A callable under the contract. Subclasses adapt other forms of policy.

    Attributes:
        columns: Where its features are, if the team's players read several observation functions.
    """

    offered: tuple[str, ...] = ("state", "episode_start")  # to a policy that has such a parameter
    columns = slice(None)

    def __init__(self, policy: Any, role: Role) -> None:
        self.policy, self.role, self.is_stochastic = policy, role, role.stochastic
        self._format = ActionFormat(role.settings)
        self._keywords = self._parameters() & set(self.offered)
        self._is_reset = self._needs_reset()
        is_told = "episode_start" in self._keywords and "state" not in self._keywords
        self.has_own_memory = is_told or self._is_reset
        if self.has_own_memory:
            self.policy = _copied(policy)

    def predict(self, observations: Array, state: Any, episode_start: Array) -> tuple[Array, Any]:
        if self.has_own_memory:
            self._claim_memory(episode_start)
        if (n_starts := np.count_nonzero(episode_start)) == episode_start.size:
            state = None
        elif n_starts and state is not None and not self._is_told_of_starts:
            return self._restarting_some(observations, state, episode_start)
        seen = observations[:, slice(None) if self.role.agent is None else 0, self.columns]
        try:
            actions, state = self._ask(seen, state, episode_start)
            rows = self._format.checked(actions, seen.shape[:-1] + self._format.shape, self._label)
        except Exception as error:
            error.add_note(self._advice(seen.shape))
            raise
        return rows.reshape(observations.shape[:2] + self._format.shape), state

    def branch(self, state: Any, games: Array) -> Any:
        return state if state is None or not self._layout else self._layout.take(state, games)

    def seed(self, entropy: list[int]) -> None:
        pass

    def singles(self) -> Iterator["SinglePlayer"]:
        yield self

    @property
    def needs_replay(self) -> bool:
        return self.has_own_memory or self._layout is None

    @property
    def state_size(self) -> int:
        """The numbers in one game's state."""
        return self._layout.size if self._layout else 0

    @cached_property
    def _label(self) -> str:
        return f"The actions of {name_of(self.policy)}"

    @property
    def _is_told_of_starts(self) -> bool:
        return "episode_start" in self._keywords or "state" not in self._keywords

    @property
    def _has_state(self) -> bool:
        return "state" in self._keywords

    @property
    def _function(self) -> Any:
        return self.policy

    def _parameters(self) -> set[str]:
        try:
            return set(list(inspect.signature(self._function).parameters)[1:])
        except (TypeError, ValueError):  # compiled code may not tell
            return set()

    def _needs_reset(self) -> bool:
        has_reset = callable(getattr(owner_of(self.policy), "reset", None))
        return has_reset and "episode_start" not in self._keywords

    def _advice(self, shape: tuple[int, ...]) -> str:
        return (
            f"The policy was called with a NumPy array of shape {shape}, not a dict or a tensor. "
            "For one policy per agent, pass a dict from agent to policy. For a tensor, use "
            "torch.as_tensor."
        )

    def _ask(self, seen: Array, state: Any, episode_start: Array) -> tuple[Any, Any]:
        """The actions for (games, ..., features), and the next state."""
        return self._answer(seen, state, episode_start, seen.shape[:-1])

    def _answer(
        self, inputs: Array, state: Any, episode_start: Array, agents: tuple[int, ...]
    ) -> tuple[Any, Any]:
        """The actions of (games, ...) `agents`, from inputs with one or more rows for each game."""
        offered = {"state": state, "deterministic": not self.is_stochastic}
        offered["episode_start"] = episode_start.repeat(len(inputs) // len(episode_start))
        with _torch.evaluation_mode(_torch.modules_of(owner_of(self.policy))):
            answer = self._call(inputs.copy(), {name: offered[name] for name in self._keywords})
        if "state" in self._keywords:
            if not (isinstance(answer, tuple | list) and len(answer) == 2):
                raise ValueError("A policy that takes a state must end with: return actions, state")
            answer, state = answer
        elif isinstance(answer, tuple):
            raise ValueError(
                f"The policy {name_of(self.policy)} returned a tuple, and has no parameter named "
                "state. If a part is its memory, write: def policy(observations, state=None): ...; "
                "return actions, state. Otherwise return the actions alone, as in: lambda "
                "observations: torch.tanh(actor(torch.as_tensor(observations))[0])"
            )
        return _as_actions(answer, agents, self._format, self.is_stochastic), state

    def _call(self, inputs: Array, keywords: dict[str, Any]) -> Any:
        return self._function(inputs, **keywords)

    @cached_property
    def _layout(self) -> StateLayout | None:
        """From the policy's first states in batches of 2 and 3. None if they cannot be branched."""
        if self.has_own_memory or not self._has_state:
            return StateLayout.of(None, None)
        sample = self.role.sample()
        two, three = (self._ask(sample.repeat(k, 0), None, np.ones(k, bool))[1] for k in (2, 3))
        return StateLayout.of(two, three)

    def _restarting_some(self, observations: Array, state: Any, starts: Array) -> tuple[Array, Any]:
        """A policy without `episode_start` knows a start only by a state of None."""
        if not (self._layout and self._layout.can_join):
            raise _cannot_forget_error(self.policy)
        new, old = np.flatnonzero(starts), np.flatnonzero(~starts)
        first = self.predict(observations[new], None, starts[new])
        later = self.predict(observations[old], self._layout.take(state, old), starts[old])
        order = np.concatenate([new, old]).argsort()
        joined = self._layout.join(first[1], later[1])
        return np.concatenate([first[0], later[0]])[order], self._layout.take(joined, order)

    def _claim_memory(self, episode_start: Array) -> None:
        """Reset the policy at a start. A closure cannot be copied, so it must have one player."""
        owner = owner_of(self.policy)
        last_player, _last_players[id(owner)] = _last_players.get(id(owner), self), self
        if last_player is not self and not episode_start.all():
            raise ValueError(
                f"The policy {name_of(self.policy)} has one memory, but serves several players. "
                "Make one for each, or write: def policy(observations, state=None): ...; return "
                "actions, state. If it has no memory, remove its parameter episode_start."
            )
        if self._is_reset and episode_start.any():
            if not episode_start.all():
                raise _cannot_forget_error(self.policy)
            owner.reset()


def owner_of(policy: Any) -> Any:
    """The object behind a bound method or a partial."""
    if isinstance(policy, partial):
        return owner_of(policy.func)
    return policy.__self__ if inspect.ismethod(policy) else policy


def _copied(policy: Any) -> Any:
    """Its PyTorch parameters stay shared, so that an opponent goes on learning with them."""
    modules = _torch.modules_of(owner_of(policy))
    shared = {id(weights): weights for module in modules for weights in module.parameters()}
    try:
        return copy.deepcopy(policy, shared)
    except Exception:  # such as one with an open file. It can still serve one player
        return policy


def _cannot_forget_error(policy: Any) -> ValueError:
    return ValueError(
        f"The memory of {name_of(policy)} cannot be cleared for some games of a batch alone. Give "
        "it a boolean for each game, as in: def policy(observations, episode_start):"
    )


def _as_actions(answer: Any, agents: tuple[int, ...], form: ActionFormat, samples: bool) -> Any:
    """From a row for each game or for each agent. Anything else is left for `form.checked`."""
    answer = _torch.as_array(answer, samples)
    try:
        array = np.array(answer)
    except (RuntimeError, TypeError, ValueError):
        return answer
    count = math.prod(agents)
    if not are_numbers(array):
        return answer
    if form.discrete and array.size > count:
        logits, choices = array.astype(float), vars(form.space())["n"]
        is_logits = array.dtype.kind not in "iu" and not np.isnan(logits).any()
        if not (is_logits and array.shape in ((*agents, choices), (count, choices))):
            return answer
        noise = np.random.gumbel(size=logits.shape) if samples else 0  # noqa: NPY002
        return (logits + noise).argmax(axis=-1).reshape(agents)
    layouts = (
        (*agents, *form.shape),
        (count, *form.shape),
        (agents[0], count * form.width // agents[0]),
    )
    fits = _squeezed(array.shape) in map(_squeezed, layouts)
    return array.reshape(agents + form.shape) if fits else answer


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
