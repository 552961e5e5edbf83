"""Finds the actions in what a user's policy returns."""

import math
from typing import Any

import numpy as np

from bddg_agents.bridge._torch import as_array
from bddg_env import ActionFormat
from bddg_env._support import Array, are_numbers


def read_answer(
    answer: Any, agents: tuple[int, ...], action_format: ActionFormat
) -> tuple[Any, tuple[Any, ...]]:
    """A copy of the actions of (games, ...) `agents`, and whatever came after them.

    Bare actions may be a list of rows, whose first is too small to be taken for them all. Actions
    that fit no layout are left for `ActionFormat.checked` to refuse.
    """
    if isinstance(answer, tuple | list) and answer:
        first = as_array(answer[0])
        if (actions := _as_actions(first, agents, action_format)) is not None:
            return actions, tuple(answer[1:])
        if isinstance(answer, tuple) and np.ndim(first) > 1:
            return first, ()
    actions = _as_actions(answer := as_array(answer), agents, action_format)
    return answer if actions is None else actions, ()


def are_close(actions: Any, others: Any) -> bool:
    """Up to the rounding of a network, which depends on the batch."""
    return np.shape(actions) == np.shape(others) and np.allclose(actions, others, 1e-4, 1e-4)


def _as_actions(answer: Any, agents: tuple[int, ...], action_format: ActionFormat) -> Array | None:
    """From a row for each game or for each agent. Of scores for discrete actions, the best."""
    try:
        array = np.array(answer)
    except (RuntimeError, TypeError, ValueError):
        return None
    if not are_numbers(array):
        return None
    array = array.astype(np.float32) if array.dtype.kind == "V" else array
    shape, count = action_format.shape, math.prod(agents)
    if action_format.discrete and array.size > count:
        choices = vars(action_format.space())["n"]
        fits = array.shape in ((*agents, choices), (count, choices))
        if not (fits and array.dtype.kind == "f" and not np.isnan(array).any()):
            return None
        return array.argmax(axis=-1).reshape(agents)
    size = count * action_format.width
    layouts = (*agents, *shape), (count, *shape), (agents[0], size // agents[0])
    fits = _squeezed(array.shape) in map(_squeezed, layouts)
    return array.reshape(agents + shape) if fits else None


def _squeezed(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
