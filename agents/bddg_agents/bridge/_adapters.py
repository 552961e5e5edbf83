"""Turns a `Policy`, an object with `predict` and a PyTorch module into the contract's form."""

import inspect
import math
from functools import partial
from typing import Any

import numpy as np

from bddg_agents._policy import BuiltIn, Policy, other_team_error
from bddg_agents._units import unit_factors
from bddg_agents.bridge import _sb3, _torch
from bddg_agents.bridge._contract import Role, SinglePlayer, owner_of
from bddg_agents.bridge._fit import agents_steered, check_fit, known_columns, made_for
from bddg_env._support import Array


def single_player(policy: Any, role: Role) -> SinglePlayer:
    if inspect.ismethod(policy) and policy == getattr(policy.__self__, "predict", None):
        policy = policy.__self__
    if isinstance(policy, Policy):
        return AgentPlayer(policy, role._replace(observation=None))
    if hasattr(policy, "predict") or isinstance(policy, _sb3.SavedModel):
        return ModelPlayer(policy, role)
    if hasattr(policy, "in_keys") and hasattr(policy, "out_keys"):
        raise ValueError(
            "A TensorDict module does not know the transforms that it was trained behind. Pass "
            "bddg_env.torchrl.Policy(actor, env), with the environment that it was trained in."
        )
    if _takes_tensors(policy):
        return ModulePlayer(policy, role)
    if not callable(policy):
        raise TypeError(
            "A policy is a name, a path, a callable, an object with predict(), a Mixture, or a "
            f"dict from agent to one of those; not {policy!r:.100}."
        )
    return SinglePlayer(policy, role)


class AgentPlayer(SinglePlayer):
    """A `Policy`: one of our agents, or a user's subclass. It declares its noise itself."""

    def __init__(self, policy: Policy, role: Role) -> None:
        if role.team not in policy.teams:
            raise other_team_error(policy)
        super().__init__(policy.for_settings(role.settings), role)
        self.is_ours = isinstance(policy, BuiltIn)
        self.is_stochastic = policy.is_stochastic or (role.stochastic and not self.is_ours)

    def branch(self, state: Any, games: Array) -> Any:
        return state if state is None else state[games]

    def seed(self, entropy: list[int]) -> None:
        self.policy.seed(entropy)

    @property
    def needs_replay(self) -> bool:
        return self.has_own_memory

    @property
    def state_size(self) -> int:
        return self.policy.memory_size * self.role.input_shape()[0]

    @property
    def _function(self) -> Any:
        return self.policy.predict

    def _needs_reset(self) -> bool:
        return type(self.policy).reset is not Policy.reset

    def _ask(self, seen: Array, state: Any, episode_start: Array) -> tuple[Any, Any]:
        if self.is_ours:  # which needs no guarding
            return self.policy.predict(seen, state, episode_start)
        return super()._ask(seen, state, episode_start)


class ModelPlayer(SinglePlayer):
    """Anything with a `predict`, such as an SB3 model, behind what its training put before it.

    Its state is the model's own state, and that of each wrapper.
    """

    offered = ("state", "episode_start", "deterministic")

    def __init__(self, model: Any, role: Role) -> None:
        model, statistics = model if isinstance(model, _sb3.SavedModel) else (model, None)
        settings, shape = role.settings, role.input_shape()
        check_fit(model, settings, role.team, role.observation)
        super().__init__(model, role)
        self._factors, self._known = None, np.arange(shape[-1])
        if role.observation is None:
            self._factors = unit_factors(settings, made_for(model).get("units"))
            self._known = known_columns(model, settings)
        width = len(self._known)
        self._row_size = width * agents_steered(model, settings, role.team, shape[0], width)
        each = width if role.observation is None else None
        self._wrappers = _sb3.wrappers_of(model, statistics, self._row_size, each)

    @property
    def _has_state(self) -> bool:
        return True

    @property
    def _function(self) -> Any:
        return self.policy.predict

    def _ask(self, seen: Array, state: Any, episode_start: Array) -> tuple[Any, Any]:
        inputs = seen if self._factors is None else seen * self._factors
        inputs = inputs.take(self._known, axis=-1).reshape(-1, self._row_size)
        starts = episode_start.repeat(len(inputs) // len(episode_start))
        own_state, frames = state or (None, [None] * len(self._wrappers))
        frames = list(frames)
        for k, wrapper in enumerate(self._wrappers):
            inputs, frames[k] = wrapper(inputs, frames[k], starts)
        actions, own_state = self._answer(inputs, own_state, episode_start, seen.shape[:-1])
        return actions, (own_state, frames)

    def _advice(self, shape: tuple[int, ...]) -> str:
        return (
            f"The policy's predict was called with a NumPy array of rows of {self._row_size}. "
            "A row is a whole team's observations end to end, unless its observation_space is one "
            "agent's. If it steers one agent, give it that, or pass a dict from agent to policy."
        )


class ModulePlayer(SinglePlayer):
    """A PyTorch module. It gets tensors, in the first of `_ARRANGEMENTS` that it can take."""

    offered = ("state", "episode_start", "deterministic")
    _ARRANGEMENTS = ("as they are", "a row for each agent", "a row for each team")
    _arrangement: str | None = None

    def _parameters(self) -> set[str]:
        return _torch.parameters_of_forward(owner_of(self.policy))

    def _ask(self, seen: Array, state: Any, episode_start: Array) -> tuple[Any, Any]:
        self._arrangement = self._arrangement or self._fitting_arrangement(seen)
        return self._answer(
            _arranged(seen, self._arrangement), state, episode_start, seen.shape[:-1]
        )

    def _call(self, inputs: Array, keywords: dict[str, Any]) -> Any:
        module = owner_of(self.policy)
        if "episode_start" in keywords:
            keywords["episode_start"] = _torch.as_input(keywords["episode_start"], module)
        with _torch.without_gradients():
            return self.policy(_torch.as_input(inputs, module), **keywords)

    def _advice(self, shape: tuple[int, ...]) -> str:
        return (
            f"The module was called with a tensor of shape {shape}, and must return those agents' "
            "actions or their distribution. Otherwise pass a function that calls it on "
            "torch.as_tensor(observations)."
        )

    def _fitting_arrangement(self, seen: Array) -> str:
        errors = []
        for arrangement in self._ARRANGEMENTS[: 3 if seen.ndim == 3 else 1]:
            try:
                actions = self._first_actions(seen, arrangement)
            except Exception as error:
                errors.append(error)
                continue
            if arrangement == "as they are" and seen.ndim == 3 and not self.has_own_memory:
                self._refuse_mixed_teammates(seen, actions)
            return arrangement
        raise errors[0]

    def _first_actions(self, seen: Array, arrangement: str) -> Array:
        agents, starts = seen.shape[:-1], np.ones(len(seen), bool)
        with _torch.seeded_generators(0):
            actions = self._answer(_arranged(seen, arrangement), None, starts, agents)[0]
        return self._format.checked(actions, agents + self._format.shape, "Its actions")

    def _refuse_mixed_teammates(self, seen: Array, actions: Array) -> None:
        """A module that was written for rows may take the teammates for its features."""
        try:
            by_rows, alone = (
                self._first_actions(part, "a row for each agent") for part in (seen, seen[-1:, -1:])
            )
        except Exception:  # it takes no rows
            return
        has_independent_rows = np.allclose(alone, by_rows[-1:], 1e-4, 1e-4)
        if has_independent_rows and (~np.isclose(by_rows, actions, 0.02, 0.02)).mean() > 0.02:
            raise ValueError(
                "The module answers otherwise for (games, teammates, features) than for (agents, "
                "features), as one with dim=1 does. Use dim=-1, or pass a function that calls it "
                "on the shape that it was trained on."
            )


def _takes_tensors(policy: Any) -> bool:
    """Whether it is a module or its `forward`. Any other method gets arrays."""
    if isinstance(policy, partial):
        return _takes_tensors(policy.func)
    return _torch.is_module(module := owner_of(policy)) and policy in (module, module.forward)


def _arranged(seen: Array, arrangement: str) -> Array:
    if arrangement == "as they are":
        return seen
    rows = math.prod(seen.shape[:-1]) if arrangement == "a row for each agent" else len(seen)
    return seen.reshape(rows, -1)
