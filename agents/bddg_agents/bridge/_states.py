"""Packs the state that a policy hands back into one row of numbers for each game."""

import dataclasses
import math
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from bddg_agents.bridge import _torch
from bddg_env._support import Array


class Packing:
    """Where the games lie in each array of a state, which may nest tuples, lists and dicts.

    It is learned from the states of `count` games and of one more. It raises a ValueError if those
    differ in more than the length of one axis of each array.

    Attributes:
        size: The numbers in one game's state.
    """

    def __init__(self, state: Any, larger: Any, count: int) -> None:
        self._example, self._axes, self._shapes = state, list[int](), list[tuple[int, ...]]()
        self._outline, self._dtypes = _outline(state), [a.dtype for a in _arrays(state)]
        for array, other in zip(_arrays(state), _arrays(larger), strict=True):
            axes = np.flatnonzero(np.not_equal(array.shape, other.shape))
            if len(axes) != 1 or array.dtype.kind not in "biuf":
                raise ValueError("An array of the state has no axis of games.")
            self._axes.append(int(axes[0]))
            length, *rest = np.moveaxis(array, axes[0], 0).shape
            self._shapes.append((length // count, *rest))  # a game may have a row for each agent
        self.size = sum(map(math.prod, self._shapes))
        self.pack(larger, count + 1)

    def pack(self, state: Any, count: int) -> Array:
        """(games, size)"""
        arrays = _arrays(state)
        if _outline(state) != self._outline or [a.dtype for a in arrays] != self._dtypes:
            raise _changed()
        columns = [np.empty((count, 0))]
        for array, axis, (each, *rest) in zip(arrays, self._axes, self._shapes, strict=True):
            if array.ndim <= axis or np.moveaxis(array, axis, 0).shape != (count * each, *rest):
                raise _changed()
            columns.append(np.moveaxis(array, axis, 0).reshape(count, -1))
        return np.hstack(columns)

    def unpack(self, rows: Array) -> Any:
        """The state of the games in (games, size), in arrays of its own."""

        def arrays() -> Iterator[Array]:
            first = 0
            for axis, shape, dtype in zip(self._axes, self._shapes, self._dtypes, strict=True):
                part = rows[:, first : first + math.prod(shape)]
                first += part.shape[1]
                part = part.reshape(len(rows) * shape[0], *shape[1:])
                yield np.moveaxis(part, 0, axis).astype(dtype, order="C")

        parts = arrays()
        return _mapped(lambda example: _like(example, next(parts)), self._example)


def _mapped(function: Callable[[Any], Any], state: Any) -> Any:
    """The same nest, with the function's answer in place of each array."""
    kind = type(state)
    if isinstance(state, tuple | list):
        parts = [_mapped(function, part) for part in state]
        return kind(*parts) if hasattr(state, "_fields") else kind(parts)
    if isinstance(state, dict):
        return {key: _mapped(function, part) for key, part in state.items()}
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(state)]
        return kind(**{name: _mapped(function, getattr(state, name)) for name in names})
    if _torch.is_tensor(state) or hasattr(state, "__array_namespace__") or kind is np.ndarray:
        return function(state)
    if state is None or isinstance(state, str):
        return state
    raise ValueError(f"A state holds a {kind.__name__}, which is no array.")


def _arrays(state: Any) -> list[Array]:
    found: list[Array] = []
    _mapped(lambda array: found.append(np.asarray(_torch.as_array(array))), state)
    return found


def _outline(state: Any) -> Any:
    return _mapped(lambda _: "array", state)


def _like(example: Any, array: Array) -> Any:
    if _torch.is_tensor(example):
        return sys.modules["torch"].as_tensor(array).to(example)
    if isinstance(example, np.ndarray):
        return array
    return example.__array_namespace__().asarray(array)


def _changed() -> ValueError:
    return ValueError(
        "The policy's state changed its form within an episode. Hand back arrays of the same "
        "shapes and types at every step, or keep the memory in the policy."
    )
