"""The region that an evader reaches before its pursuers, measured from the evader."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bddg_env.jax._gradients import divide, sqrt


class Threat(NamedTuple):
    """Pursuers as their evaders see them."""

    dx: Array
    dy: Array
    ratio: Array  # pursuer speed over evader speed
    radius: Array


class StraightRun(NamedTuple):
    """Straight runs of evaders: the unit heading, and how far they get."""

    ux: Array
    uy: Array
    length: Array


def unit(x: Array, y: Array) -> tuple[Array, Array]:
    """The direction of a vector, or zero for the zero vector."""
    size = jax.lax.stop_gradient(jnp.maximum(jnp.abs(x), jnp.abs(y)))  # it cancels
    x, y = (v / jnp.where(size == 0, 1, size) for v in (x, y))
    norm = jnp.sqrt(jnp.where(size == 0, 1, x**2 + y**2))
    return x / norm, y / norm


def turned(x: Array, y: Array, cosine: Array, sine: Array) -> tuple[Array, Array]:
    """A vector, turned anticlockwise."""
    return x * cosine - y * sine, y * cosine + x * sine


def reach(threat: Threat, ux: Array, uy: Array) -> Array:
    """How far the evader gets along a heading: the root s of |s u - d| = radius + ratio s."""
    a = (threat.ratio - 1) * (threat.ratio + 1)
    b = threat.radius * threat.ratio + ux * threat.dx + uy * threat.dy
    c = threat.dx**2 + threat.dy**2 - threat.radius**2
    total = sqrt(b * b + a * c) + jnp.abs(b)
    return jnp.where(c <= 0, 0, jnp.where(b > 0, divide(c, total), total / a))


def pursuer_heading(threat: Threat, run: StraightRun) -> tuple[Array, Array]:
    """Straight to where the evader's run ends."""
    return unit(run.ux * run.length - threat.dx, run.uy * run.length - threat.dy)


def contact_time(
    dx: Array, dy: Array, vx: Array, vy: Array, radius: float, slack: ArrayLike
) -> Array:
    """When a point at d with velocity v comes within the radius of 0, or passes within `slack`."""
    tolerance = jnp.maximum(radius, slack)
    square, closing, speed_square = dx**2 + dy**2, -(dx * vx + dy * vy), vx**2 + vy**2
    miss_square = divide((dx * vy - dy * vx) ** 2, speed_square)
    before_closest = sqrt(divide(jnp.maximum(radius**2 - miss_square, 0), speed_square))
    later = jnp.maximum(divide(closing, speed_square) - before_closest, 0)
    return jnp.where(
        (square <= radius**2) | (closing <= 0),
        jnp.where(square <= tolerance**2, 0, jnp.inf),
        jnp.where(miss_square <= tolerance**2, later, jnp.inf),
    )
