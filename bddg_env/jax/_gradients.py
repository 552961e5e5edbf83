"""Operations whose derivatives are always finite. Their values cost nothing extra.

`where` hides an infinite value, but not an infinite derivative: zero times that is NaN.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

_Function = Callable[[Array], Array]


def _finite(slope: Array) -> Array:
    return jnp.where(jnp.isfinite(slope), slope, 0)


sqrt = jax.custom_jvp(lambda x: jnp.sqrt(x))
sqrt.defjvps(lambda change, root, x: change * _finite(0.5 / root))

divide = jax.custom_jvp(lambda a, b: a / b)
divide.defjvps(
    lambda change, quotient, a, b: change * _finite(jnp.ones_like(quotient) / b),
    lambda change, quotient, a, b: change * _finite(-quotient / b),
)

rounded = jax.custom_jvp(lambda x: jnp.rint(x))  # for grids as fine as the floats themselves
rounded.defjvps(lambda change, result, x: change)


def root(
    function: _Function, negative: Array, positive: Array, signs: _Function | None = None
) -> Array:
    """Of an elementwise function, by bisection, which takes as long for every game of a batch.

    Its derivative is that of the exact root, by the implicit function theorem. Bisection follows
    `signs` if given, which may jump there. `function` then need only be right near the root.
    """

    def bisect(function: _Function, _: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_below = (signs or function)(middle) < 0
            return jnp.where(is_below, middle, ends[0]), jnp.where(is_below, ends[1], middle)

        ends = jax.lax.fori_loop(
            0, jnp.finfo(negative.dtype).nmant + 1, halve, (negative, positive)
        )
        return (ends[0] + ends[1]) / 2

    def solve_tangent(tangent: _Function, change: Array) -> Array:
        return change * _finite(1 / tangent(jnp.ones_like(change)))

    return jax.lax.custom_root(function, negative, bisect, solve_tangent)
