"""The border y = 0. The rest of the code asks a goal only these questions."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env.jax._geometry import StraightRun, Threat, reach, unit
from bddg_env.jax._gradients import divide, root, sqrt


class Border:
    def heights(self, x: Array, y: Array) -> Array:
        """The distance to the goal; negative within it."""
        return y

    def crossing_times(
        self, x: Array, y: Array, vx: Array, vy: Array, speed: Array, dt: Array
    ) -> Array:
        """When each evader reaches the goal; infinite if not within this step."""
        return jnp.where(
            y == 0, 0, jnp.where(y + vy * dt <= 0, jnp.minimum(divide(-y, vy), dt), jnp.inf)
        )

    def arrived(self, x: Array, y: Array, arrives: Array) -> tuple[Array, Array]:
        """These places, with those that arrive put on the goal's edge."""
        return x, jnp.where(arrives, 0, y)

    def best_runs(self, x: Array, y: Array, threat: Threat, is_crew: Array) -> StraightRun:
        """For each row of (evaders, pursuers) `is_crew`, the lowest run. Without a crew, endless.

        Two pursuers fix it, so the shallowest of any one or two is it.
        """
        single = _lowest_run(threat)
        corner, is_needed = _corner_runs(threat, single)
        first, second = np.triu_indices(len(threat.dx), 1)
        is_pair = is_crew[:, first] & is_crew[:, second] & is_needed
        counts = jnp.concatenate([is_crew, is_pair], axis=1)
        runs = jax.tree.map(lambda *parts: jnp.concatenate(parts), single, corner)
        best = jnp.where(counts, _depth(runs), jnp.inf).argmin(axis=1)
        has_crew, endless = is_crew.any(axis=1), (0, -1, jnp.inf)
        return StraightRun(
            *(jnp.where(has_crew, a[best], b) for a, b in zip(runs, endless, strict=True))
        )

    def heights_after(self, x: Array, y: Array, run: StraightRun) -> Array:
        """Of best runs. It is 0 or less for one that reaches the goal."""
        return y - _depth(run)

    def sure_heights(self, x: Array, y: Array, run: StraightRun, stride: Array) -> Array:
        """The heights that evaders make sure of by these runs, though they finish each step."""
        return jnp.minimum(self.heights_after(x, y, run), y)

    def surest_headings(
        self,
        x: Array,
        y: Array,
        threat: Threat,
        is_crew: Array,
        best: StraightRun,
        stride: Array,
    ) -> tuple[Array, Array]:
        """The headings with the least `sure_heights`, given the best runs."""
        return best.ux, best.uy

    def anchor(self, x: Array) -> tuple[Array | float, float]:
        """A point of the goal from which to measure positions, near this x if that is free."""
        return x, 0.0


def _depth(run: StraightRun) -> Array:
    return -run.uy * run.length


def _lowest_run(threat: Threat) -> StraightRun:
    """To the lowest point of the region that one pursuer leaves. A radius turns the sight line."""
    k, distance = threat.ratio, jnp.maximum(sqrt(threat.dx**2 + threat.dy**2), 1e-30)
    x, y = divide(jnp.abs(threat.dx), distance), divide(threat.dy, distance)
    closeness = jnp.minimum(divide(threat.radius, distance), 1)

    def turned(sine: Array) -> tuple[Array, Array]:
        cosine = sqrt(1 - sine**2)
        return cosine * x + sine * y, cosine * y - sine * x

    def residual(sine: Array) -> Array:
        nx, ny = turned(sine)
        return sine * jnp.sqrt(nx**2 + (ny + k) ** 2) - closeness * nx

    nx, ny = turned(root(residual, jnp.zeros_like(k), closeness / k))
    ux, uy = unit(-jnp.copysign(nx, threat.dx), -(ny + k))
    return StraightRun(ux, uy, reach(threat, ux, uy))


def _corner_runs(threat: Threat, single: StraightRun) -> tuple[StraightRun, Array]:
    """For each two pursuers, the run to where their edges cross, and whether it takes both."""
    (a, run_a), (b, run_b) = (
        jax.tree.map(lambda part, who=who: part[who], (threat, single))
        for who in np.triu_indices(len(threat.dx), 1)
    )

    def reaches(ux: Array) -> tuple[Array, Array, Array]:
        uy = -sqrt(1 - ux**2)
        return uy, reach(a, ux, uy), reach(b, ux, uy)

    ux = root(lambda ux: jnp.subtract(*reaches(ux)[1:]), run_b.ux, run_a.ux)
    uy, reach_a, reach_b = reaches(ux)
    is_needed = (reaches(run_a.ux)[2] < run_a.length) & (reaches(run_b.ux)[1] < run_b.length)
    return StraightRun(ux, uy, jnp.minimum(reach_a, reach_b)), is_needed
