"""A user's opponent, as a part of an environment that `jit` can compare."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

Opponent = Callable[[Array, Array], Array]


class OwnOpponent:
    """Equal to another, and so sharing its compiled code, only if it computes the same.

    The function alone cannot tell, since the weights that it reads may have been replaced.
    """

    def __init__(self, function: Opponent, shape: tuple[int, int]) -> None:
        self._function = function
        self._program: object = object()  # equal to no other, if it only runs inside a step
        self._constants: list[Any] = []
        with contextlib.suppress(Exception):
            seen = jax.ShapeDtypeStruct(shape, np.float32)
            traced = jax.make_jaxpr(lambda *both: function(*both))(jax.random.key(0), seen)
            self._constants = [c if isinstance(c, Array) else np.array(c) for c in traced.consts]
            self._program = str(traced.jaxpr)

    def __call__(self, key: Array, observations: Array) -> Array:
        return self._function(key, observations)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, OwnOpponent)
            and self._function is other._function
            and self._program == other._program
            and all(map(_is_same, self._constants, other._constants))
        )

    def __hash__(self) -> int:
        return id(self._function)


def _is_same(a: Any, b: Any) -> bool:
    """JAX's arrays never change, and may be tracers."""
    return a is b or (type(a) is type(b) is np.ndarray and np.array_equal(a, b))
