"""Asks a plain PyTorch module for its actions."""

import math
from functools import partial
from typing import Any

import numpy as np

from bddg_agents.bridge import _torch
from bddg_agents.bridge._actors import _Function
from bddg_agents.bridge._answers import are_close
from bddg_agents.bridge._holdings import owner_of
from bddg_env._support import Array

_ARRANGEMENTS = ("games", "agents", "teams")  # what a row of a module's input is
_COARSE = 0.02  # more than half precision changes of an action, or of a batch's choices


def takes_tensors(policy: Any) -> bool:
    """Whether it is a module or its `forward`. Any other method gets arrays."""
    if isinstance(policy, partial):
        return takes_tensors(policy.func)
    return _torch.is_module(module := owner_of(policy)) and policy in (module, module.forward)


class ModuleActor(_Function):
    """A PyTorch module. It gets tensors, in the first arrangement that it can take."""

    _OFFERED = ("state", "episode_start", "deterministic")
    _arrangement: str | None = None

    def __call__(self, observations: Array, episode_start: Array) -> Any:
        self._arrangement = self._arrangement or self._fitting_arrangement(observations)
        inputs = _arranged(observations, self._arrangement)
        return self._ask(inputs, episode_start, observations.shape[:-1])

    def _call(self, inputs: Array, keywords: dict[str, Any]) -> Any:
        module = owner_of(self.policy)
        if "episode_start" in keywords:
            keywords["episode_start"] = _torch.as_input(keywords["episode_start"], module)
        with _torch.without_gradients():
            return self.policy(_torch.as_input(inputs, module), **keywords)

    def _fitting_arrangement(self, observations: Array) -> str:
        errors = []
        with _torch.random_state_kept():
            for arrangement in _ARRANGEMENTS[: 3 if observations.ndim == 3 else 1]:
                try:
                    actions = self._tried(observations, arrangement)
                except Exception as error:
                    errors.append(error)
                    continue
                if arrangement == "games" and observations.ndim == 3 and not self.is_told:
                    self._require_one_reading(observations, actions)
                return arrangement
        errors[0].add_note(
            f"The module was called with a tensor of shape {observations.shape}, and must return "
            "those agents' actions, their distribution, or a tuple that begins with either. "
            "Otherwise pass a function that calls it on torch.as_tensor(observations)."
        )
        raise errors[0]

    def _tried(self, observations: Array, arrangement: str) -> Array:
        inputs, agents = _arranged(observations, arrangement), observations.shape[:-1]
        actions = self.twin()._ask(inputs, np.ones(agents[0], bool), agents)  # noqa: SLF001
        return self.action_format.checked(actions, agents + self.action_format.shape, "Its actions")

    def _require_one_reading(self, observations: Array, actions: Array) -> None:
        """A module that was written for rows may take the teammates for its features."""
        try:
            by_rows = self._tried(observations, "agents")
            alone = self._tried(observations[-1:, -1:], "agents")
        except Exception:
            return
        if not are_close(alone, by_rows[-1:]):  # rows affect each other, so it needs whole games
            return
        differs = ~np.isclose(by_rows, actions, _COARSE, _COARSE).all(axis=1)
        repeats = are_close(self._tried(observations, "games"), actions)
        if repeats and differs.mean() > _COARSE:
            raise ValueError(
                "The module answers otherwise for (games, teammates, features) than for (agents, "
                "features), as one with dim=1 does. Use dim=-1, or pass a function that calls it "
                "on the shape that it was trained on."
            )


def _arranged(observations: Array, arrangement: str) -> Array:
    """As they are, with a row for each agent, or with a row for each team."""
    if arrangement == "games":
        return observations
    rows = math.prod(observations.shape[:-1]) if arrangement == "agents" else len(observations)
    return observations.reshape(rows, -1)
