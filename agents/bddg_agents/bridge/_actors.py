"""How each kind of policy is asked for its actions."""

import copy
import inspect
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np

from bddg_agents._policy import Policy
from bddg_agents._units import unit_factors
from bddg_agents.bridge import _sb3, _torch
from bddg_agents.bridge._answers import read_answer
from bddg_agents.bridge._fit import agents_steered, check_fit, known_columns, made_for
from bddg_agents.bridge._holdings import modules_in, owner_of
from bddg_env import ActionFormat, Settings
from bddg_env._support import Array

_REQUIRED = inspect.Parameter.empty
_CACHED = ("_modules", "_named", "_keywords")
_FORMER_NAMES = ("_policy", "_function", "_model")  # of `policy`, in stored environments


class Actor:
    """Acts on (games, teammates, features), or for a single agent on (games, features).

    Attributes:
        policy: What the user gave.
        state: The memory that the policy has handed back.
    """

    policy: Any
    action_format: ActionFormat
    state: Any = None

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        raise NotImplementedError

    def act_from(self, observations: Array, memory: Array) -> Any:
        """For a `Policy`, which packs its memory itself."""
        raise NotImplementedError

    def seed(self, entropy: list[int]) -> None:
        pass

    def twin(self) -> Self:
        """Another actor for the same policy, whose `state` is its own."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def with_policy(self, policy: Any) -> Self:
        twin = self.twin()
        twin.policy = policy
        for name in _CACHED:
            vars(twin).pop(name, None)
        return twin

    @property
    def is_told(self) -> bool:
        """Whether the policy learns when episodes begin, as one with a memory of them must."""
        raise NotImplementedError

    @property
    def hides_memory(self) -> bool | None:
        """Whether it may remember more than it hands back; None if only a trial can tell."""
        raise NotImplementedError

    @property
    def is_ours(self) -> bool:
        """Whether it is one of our agents, which need no guarding."""
        return type(self.policy).__module__.startswith("bddg_agents.")

    @property
    def starts_all_or_none(self) -> bool:
        """Whether it learns of a start only from an empty state, and so for all games at once."""
        return False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _CACHED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"policy" if k in _FORMER_NAMES else k: v for k, v in state.items()})


class _Reference(Actor):
    """A `Policy`: one of our agents, or a user's subclass."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        if self.is_ours:
            return self.policy.predict(observations, None, episode_start)[0]
        if type(self.policy).reset is not Policy.reset:
            _reset(self.policy, episode_start)
        policy = self.policy
        if not self.hides_memory and policy.memory_size:  # another player may have the same object
            policy = copy.copy(policy)
            vars(policy)["_memories"] = vars(self).setdefault("_memories", {})
        with _torch.evaluation_mode(self._modules):
            actions = policy.predict(observations.copy(), None, episode_start.copy())[0]
        return np.array(actions)

    def act_from(self, observations: Array, memory: Array) -> Any:
        if self.is_ours:
            return self.policy.act_from(observations, memory)
        with _torch.evaluation_mode(self._modules):
            return np.array(self.policy.act_from(observations.copy(), memory))

    def seed(self, entropy: list[int]) -> None:
        self.policy.seed(entropy)

    @property
    def is_told(self) -> bool:
        return self.policy.memory_size > 0 or self.hides_memory is True

    @property
    def hides_memory(self) -> bool:
        kind, hooks = type(self.policy), ("reset", "predict", "_forget")
        return any(getattr(kind, hook) is not getattr(Policy, hook) for hook in hooks)

    @cached_property
    def _modules(self) -> list[Any]:
        return modules_in(self.policy)


class _Function(Actor):
    """A callable. It is given those of `_OFFERED` that it has parameters for."""

    _OFFERED: tuple[str, ...] = ("state", "episode_start")
    _state: Any = None

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        try:
            return self._ask(observations, episode_start, observations.shape[:-1])
        except Exception as error:
            error.add_note(self._advice(observations.shape))
            raise

    @property
    def state(self) -> Any:
        return self._state

    @state.setter
    def state(self, state: Any) -> None:
        self._state = state

    @property
    def is_told(self) -> bool:
        return bool(self._keywords & {"state", "episode_start"}) or self._is_reset

    @property
    def hides_memory(self) -> bool | None:
        keeps_its_own = "episode_start" in self._keywords and "state" not in self._keywords
        return True if keeps_its_own or self._is_reset else None

    @property
    def starts_all_or_none(self) -> bool:
        return "state" in self._keywords and "episode_start" not in self._keywords

    def _advice(self, shape: tuple[int, ...]) -> str:
        return (
            f"The policy was called with a NumPy array of shape {shape}, not a dict or a tensor. "
            "For one policy per agent, pass a dict from agent to policy. For a tensor, use "
            "torch.as_tensor."
        )

    def _ask(self, inputs: Array, episode_start: Array, agents: tuple[int, ...]) -> Any:
        """The actions of (games, ...) `agents`, from inputs with one or more rows for each game."""
        if self._is_reset and (episode_start.all() or "episode_start" not in self._keywords):
            _reset(owner_of(self.policy), episode_start)
        starts = episode_start.repeat(len(inputs) // len(episode_start))
        state = None if starts.all() else self._state
        offered = {"state": state, "episode_start": starts, "deterministic": True}
        with _torch.evaluation_mode(self._modules):
            answer = self._call(inputs.copy(), {name: offered[name] for name in self._keywords})
        actions, rest = read_answer(answer, agents, self.action_format)
        self._require_no_lost_memory(rest)
        self._state = rest[0] if rest and "state" in self._keywords else None
        return actions

    def _call(self, inputs: Array, keywords: dict[str, Any]) -> Any:
        return self._callable(inputs, **keywords)

    def _require_no_lost_memory(self, rest: Any) -> None:
        if all(part is None for part in rest):
            return
        if "state" in self._keywords:
            if len(rest) > 1 and "state" in self._named:
                raise ValueError("A policy that takes a state must return (actions, state).")
        elif unused := [k for k, v in self._named.items() if v is None and k not in self._keywords]:
            raise ValueError(
                f"The policy returns more than its actions, and has a parameter {unused[0]}. If "
                "that is its memory, name it state and return (actions, state). Otherwise pass a "
                "function that returns the actions alone."
            )

    @property
    def _callable(self) -> Any:
        return self.policy

    @property
    def _is_reset(self) -> bool:
        has_reset = callable(getattr(owner_of(self.policy), "reset", None))
        return has_reset and "episode_start" not in self._named

    @cached_property
    def _named(self) -> dict[str, Any]:
        """The parameters after the observations, with their defaults."""
        return dict(list(parameters_of(self._callable).items())[1:])

    @cached_property
    def _keywords(self) -> frozenset[str]:
        keywords, given = frozenset(self._OFFERED) & set(self._named), self._named.get("state")
        # A state that it already has is something else, such as a network's weights.
        return keywords if given is None or given is _REQUIRED else keywords - {"state"}

    @cached_property
    def _modules(self) -> list[Any]:
        return modules_in(self.policy)


class _Predictor(_Function):
    """Anything with a `predict`, behind what its training put before it."""

    _OFFERED = ("state", "episode_start", "deterministic")
    _columns: Any = slice(None)

    def __init__(
        self,
        model: Any,
        settings: Settings,
        team: str,
        size: int,
        shown: Callable[..., Any] | None,
        width: int,
    ) -> None:
        model, statistics = model if isinstance(model, _sb3.SavedModel) else (model, None)
        check_fit(model, settings, team, shown)
        self.policy, self._factors = model, None
        if shown is None:
            if len(columns := known_columns(model, settings)) < width:
                self._columns, width = columns, len(columns)
            self._factors = unit_factors(settings, made_for(model).get("units"))
        self._input_size = width * agents_steered(model, settings, team, size, width)
        each = width if shown is None else None
        self._filters = _sb3.filters_of(model, statistics, self._input_size, each)

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        if self._factors is not None:
            observations = observations * self._factors
        inputs = observations[..., self._columns].reshape(-1, self._input_size)
        starts = episode_start.repeat(len(inputs) // len(episode_start))
        for apply in self._filters:
            inputs = apply(inputs, starts)
        agents = observations.shape[:-1]
        try:
            actions = self._ask(inputs, episode_start, agents)
            self.action_format.checked(actions, agents + self.action_format.shape, "Its actions")
        except Exception as error:
            error.add_note(self._advice(inputs.shape))
            raise
        return actions

    def twin(self) -> Self:
        twin = super().twin()
        vars(twin)["_filters"] = [copy.copy(step) for step in self._filters]
        return twin

    @property
    def state(self) -> Any:
        return self._state, [stack.state for stack in _sb3.stacks_in(self._filters)]

    @state.setter
    def state(self, state: Any) -> None:
        self._state, frames = state
        for stack, stacked in zip(_sb3.stacks_in(self._filters), frames, strict=True):
            stack.state = stacked

    @property
    def is_told(self) -> bool:
        return super().is_told or bool(_sb3.stacks_in(self._filters))

    @property
    def hides_memory(self) -> bool | None:
        return False if _sb3.runs_own_code(self.policy) else super().hides_memory

    def _advice(self, shape: tuple[int, ...]) -> str:
        return (
            f"The policy's predict was called with a NumPy array of shape {shape}. A row is a "
            "whole team's observations end to end, unless its observation_space is one agent's. "
            "If it steers one agent, give it that, or pass a dict from agent to policy."
        )

    def _call(self, inputs: Array, keywords: dict[str, Any]) -> Any:
        try:
            return self._callable(inputs, **keywords)
        except TypeError as error:
            # With **kwargs it may pass them on to a predict that has none, as a Pipeline does.
            unnamed = keywords.keys() - self._named.keys()
            if not (refused := {name for name in unnamed if f"argument '{name}'" in str(error)}):
                raise
        self._keywords = self._keywords - refused
        return self._call(inputs, {name: keywords[name] for name in self._keywords})

    @property
    def _callable(self) -> Any:
        return self.policy.predict

    @cached_property
    def _keywords(self) -> frozenset[str]:
        takes_any = "**" in parameters_of(self._callable)
        offered = frozenset(self._OFFERED)
        return offered if takes_any else offered.intersection(self._named)


def _reset(policy: Any, episode_start: Array) -> None:
    """For a policy that is not told of `episode_start`, but has a plain `reset()`."""
    if not episode_start.any():
        return
    needs_arguments = any(default is _REQUIRED for default in parameters_of(policy.reset).values())
    if episode_start.all() and not needs_arguments:
        policy.reset()
    else:
        warnings.warn(
            "This policy has a reset(), which cannot be called for these games alone, so its "
            "memory outlives episodes. Give the policy a parameter named episode_start.",
            stacklevel=2,
        )


def parameters_of(function: Any) -> dict[str, Any]:
    """Their names and defaults, with "*" and "**" for those that take any number."""
    try:
        inner = function.forward if _torch.is_module(function) else function
        parameters = inspect.signature(inner).parameters.values()
    except (TypeError, ValueError):
        return {}
    stars = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return {
        stars.get(p.kind.name, p.name): () if p.kind.name in stars else p.default
        for p in parameters
    }
