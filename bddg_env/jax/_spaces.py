"""JaxMARL's spaces where it is installed, since its code checks their class; else lookalikes."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True, eq=False)
class Box:
    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any = jnp.float32

    def sample(self, key: Array) -> Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: Array) -> Array:
        return jnp.all((x >= self.low) & (x <= self.high))


@dataclass(frozen=True)
class Discrete:
    n: int
    shape = ()
    dtype = jnp.int32

    def sample(self, key: Array) -> Array:
        return jax.random.randint(key, (), 0, self.n, self.dtype)

    def contains(self, x: Array) -> Array:
        return (x >= 0) & (x < self.n)


def for_jax(space: Any) -> Any:
    kinds: Any = Box, Discrete
    if find_spec("jaxmarl"):
        theirs = import_module("jaxmarl.environments.spaces")
        kinds = theirs.Box, theirs.Discrete
    if isinstance(space, gymnasium.spaces.Discrete):
        return kinds[1](int(space.n))
    return kinds[0](space.low, space.high, space.shape)
