"""How each kind of policy is asked for its actions."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_agents._policy import Policy, other_team_error
from bddg_agents._units import unit_factors
from bddg_agents.bridge import _sb3
from bddg_agents.bridge._fit import agents_steered, known_columns, made_for
from bddg_env import ActionFormat, Settings
from bddg_env._support import Array


class Actor:
    """Acts on the observations of `size` agents in each game."""

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        raise NotImplementedError

    def seed(self, entropy: list[int]) -> None:
        pass

    @property
    def may_remember(self) -> bool:
        return True

    @property
    def memory_size(self) -> int:
        """For each agent, where `act_from` can be given all that it remembers; else 0."""
        return 0

    def act_from(self, observations: Array, memory: Array) -> Any:
        raise NotImplementedError


def actor_for(policy: Any, settings: Settings, team: str, size: int) -> Actor:
    if isinstance(policy, Policy):
        if team not in policy.teams:
            raise other_team_error(policy)
        return _Reference(policy.for_settings(settings))
    if hasattr(policy, "predict") or isinstance(policy, _sb3.SavedModel):
        return _Predictor(policy, settings, team, size)
    if hasattr(policy, "in_keys") and hasattr(policy, "out_keys"):
        raise ValueError(
            "A TensorDict module does not know the transforms that it was trained behind. Pass "
            "bddg_env.torchrl.Policy(actor, env), with the environment that it was trained in."
        )
    if callable(policy):
        return _Function(policy)
    raise TypeError(
        "A policy is a name, a path, a callable, an object with predict(), or a dict from agent "
        f"to one of those; not {policy!r:.100}."
    )


class _Reference(Actor):
    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        if type(self._policy).reset is not Policy.reset:  # a user's subclass
            _reset(self._policy, episode_start)
        return self._policy.predict(observations, None, episode_start)[0]

    def seed(self, entropy: list[int]) -> None:
        self._policy.seed(entropy)

    @property
    def may_remember(self) -> bool:
        return self._policy.memory_size > 0 or self._has_hooks

    @property
    def memory_size(self) -> int:
        return 0 if self._has_hooks else self._policy.memory_size

    def act_from(self, observations: Array, memory: Array) -> Any:
        return self._policy.act_from(observations, memory)

    @property
    def _has_hooks(self) -> bool:
        kind, hooks = type(self._policy), ("reset", "predict", "_forget")
        return any(getattr(kind, hook) is not getattr(Policy, hook) for hook in hooks)


class _Function(Actor):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._is_told = function, "episode_start" in _parameters(function)

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        if not self._is_told:
            _reset(self._function, episode_start)
        told = {"episode_start": episode_start} if self._is_told else {}
        try:
            actions = self._function(observations, **told)
        except Exception as error:
            error.add_note(
                f"The policy was called with an array of shape {observations.shape}, not a dict. "
                "For one policy per agent, pass a dict from agent to policy."
            )
            raise
        return actions.detach().cpu() if hasattr(actions, "detach") else actions  # from PyTorch

    @property
    def may_remember(self) -> bool:
        return self._is_told or hasattr(self._function, "reset")


class _Predictor(Actor):
    """Anything with Stable-Baselines3's `predict`, behind what its training put before it."""

    _columns = slice(None)

    def __init__(self, model: Any, settings: Settings, team: str, size: int) -> None:
        model, statistics = model if isinstance(model, _sb3.SavedModel) else (model, None)
        self._model, self._shape = model, ActionFormat(settings).shape
        steered = agents_steered(model, settings, team, size)
        self._columns = known_columns(model, settings)
        each = self._columns.stop
        self._factors = unit_factors(settings, made_for(model).get("units"))
        self._input_size = steered * each
        self._filters = _sb3.filters_of(model, statistics, self._input_size, each)
        accepted = _parameters(model.predict)
        self._is_told = {"state", "episode_start"} <= accepted or "**" in accepted
        self._state: Any = None

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        if self._factors is not None:
            observations = observations * self._factors
        inputs = observations[..., self._columns].reshape(-1, self._input_size)
        starts = episode_start.repeat(len(inputs) // len(episode_start))
        for apply in self._filters:
            inputs = apply(inputs, starts)
        if not self._is_told:
            _reset(self._model, episode_start)
        told = {"state": None if starts.all() else self._state, "episode_start": starts}
        with _sb3.exclusive(self._model):
            answer = self._model.predict(
                inputs, deterministic=True, **(told if self._is_told else {})
            )
        actions, self._state = answer[0], answer[1] if self._is_told else None
        shape = observations.shape[:-1] + self._shape
        return np.reshape(actions, shape) if np.size(actions) == np.prod(shape) else actions

    @property
    def may_remember(self) -> bool:
        if _sb3.is_plain(self._model, self._filters):
            return False
        return self._is_told or bool(self._filters) or hasattr(self._model, "reset")


def _reset(policy: Any, episode_start: Array) -> None:
    """For a policy that is not told of `episode_start`, but may have a plain `reset()`."""
    if not (episode_start.any() and callable(getattr(policy, "reset", None))):
        return
    if episode_start.all() and not _parameters(policy.reset, required=True):
        policy.reset()
    else:
        warnings.warn(
            "This policy has a reset(), which cannot be called for these games alone, so its "
            "memory outlives episodes. Give the policy a parameter named episode_start.",
            stacklevel=2,
        )


def _parameters(function: Any, required: bool = False) -> set[str]:
    """The names of a function's parameters, with "**" if it takes any keyword."""
    try:
        parameters = inspect.signature(getattr(function, "forward", function)).parameters.values()
    except (TypeError, ValueError):
        return set()
    if required:
        return {p.name for p in parameters if p.default is p.empty and "VAR" not in p.kind.name}
    return {"**" if p.kind is p.VAR_KEYWORD else p.name for p in parameters}
