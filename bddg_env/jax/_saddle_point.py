"""The saddle-point actions, with the pursuers' choice of targets."""

from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env.core._switching import LEAST_GAIN
from bddg_env.jax import _solver
from bddg_env.jax._rules import encode
from bddg_env.jax._state import NOBODY, State, can_capture, crews, is_breach
from bddg_env.scenarios._settings import Settings

_MOST_ASSIGNMENTS = 20_000


def optimal_actions(state: State, settings: Settings) -> Array:
    """(agents, ...)"""
    if settings.assignment == "committed":
        state = state._replace(target=jnp.where(state.choosing, state.best_target, state.target))
    elif settings.assignment == "switching":
        state = _with_spares_employed(_reassigned(state, settings), settings.capture_radius)
    targets = jnp.concatenate([state.target, jnp.full(settings.n_evaders, NOBODY)])
    return encode(*_solver.optimal_headings(state, settings.capture_radius), targets, settings)


def check_size(settings: Settings) -> None:
    n, m = settings.n_pursuers, settings.n_evaders
    if settings.assignment == "switching" and (m + 1) ** n > _MOST_ASSIGNMENTS:
        raise ValueError(
            f"In JAX the switching saddle point lists all assignments, and {n}v{m} has too many. "
            "Give your own opponent, or use make_vec."
        )


def _reassigned(state: State, settings: Settings) -> State:
    """The best of all assignments, if it gains. Fewest breaches come first, by a large penalty."""
    check_size(settings)
    n, m, radius = settings.n_pursuers, settings.n_evaders, settings.capture_radius
    first, second = np.triu_indices(n, 1)
    bonus = 2 * (state.weight * state.y[n:]).sum()

    def crew_gains(evader: Array, allowed: Array) -> Array:
        """Of each pursuer alone, of each pair, and of nobody."""
        threat = _solver.threats(state, jnp.full(n, evader))
        single = _solver.lowest_run(threat, radius)
        corner, is_needed = _solver.corner_runs(threat, single, radius)
        heights = state.y[n + evader] - jnp.concatenate([single.depth, corner.depth])
        counts = jnp.concatenate([allowed, allowed[first] & allowed[second] & is_needed])
        counts &= (heights > 0) & (state.weight[evader] > 0)
        return jnp.append(jnp.where(counts, bonus + state.weight[evader] * heights, -jnp.inf), 0)

    gains = jax.vmap(crew_gains, (0, 1))(jnp.arange(m), can_capture(state))
    assignments, crew_indices = _all_assignments(n, m)
    best = jnp.asarray(assignments)[gains[np.arange(m), crew_indices].sum(axis=1).argmax()]
    kept, new = (
        _solver.evader_values(state._replace(target=target, penalty=bonus), radius)
        for target in (state.target, best)
    )
    gains_enough = (new - kept).sum() > LEAST_GAIN * settings.units[0] * settings.units[2]
    return state._replace(target=jnp.where(gains_enough, best, state.target))


@cache
def _all_assignments(n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """Those with crews of at most two, and each evader's crew in the order of `crew_gains`."""
    order = [*((i,) for i in range(n)), *zip(*np.triu_indices(n, 1), strict=True), ()]
    rows = [
        row for row in product(range(NOBODY, m), repeat=n) if max(map(row.count, range(m))) <= 2
    ]
    indices = [
        [order.index(tuple(i for i in range(n) if row[i] == j)) for j in range(m)] for row in rows
    ]
    return np.array(rows, np.int32), np.array(indices)


def _with_spares_employed(state: State, radius: float) -> State:
    """In turn, each spare pursuer takes an evader that is lost, or else the one it suits best."""
    n, m, allowed = len(state.target), len(state.weight), can_capture(state)
    alone = jax.vmap(lambda j: _solver.lowest_run(_solver.threats(state, jnp.full(n, j)), radius))
    heights = state.y[n:] - alone(jnp.arange(m)).depth.T

    def employ(pursuer: Array, state: State) -> State:
        is_lost = is_breach(state, state.y[n:] - _solver.best_runs(state, radius).depth)
        urgency = jnp.where(allowed[pursuer], is_lost * (n + 1 - crews(state).sum(axis=1)), -1)
        choice = jnp.where(urgency == urgency.max(), heights[pursuer], -jnp.inf).argmax()
        is_spare = (state.target[pursuer] == NOBODY) & allowed[pursuer].any()
        choice = jnp.where(is_spare, choice.astype(jnp.int32), state.target[pursuer])
        return state._replace(target=state.target.at[pursuer].set(choice))

    return jax.lax.fori_loop(0, n, employ, state)
