"""The saddle-point actions, with the pursuers' choice of targets."""

from functools import cache, partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bddg_env.core._switching import LEAST_GAIN
from bddg_env.jax import _solver
from bddg_env.jax._geometry import reach
from bddg_env.jax._limits import count_moves
from bddg_env.jax._rules import encode
from bddg_env.jax._state import NOBODY, State, can_capture, crews, goal_of, is_breach, take
from bddg_env.scenarios._settings import Settings

_MOST_ASSIGNMENTS = 20_000


def optimal_actions(state: State, settings: Settings) -> Array:
    """(agents, ...)"""
    state = optimally_assigned(state, settings)
    targets = jnp.concatenate([state.target, jnp.full(settings.n_evaders, NOBODY)])
    return encode(*_solver.optimal_headings(state, settings.capture_radius), targets, settings)


def pursuers_actions(state: State, settings: Settings) -> Array:
    """(pursuers, ...) as an opponent's. With inertia they steer rest points, and never switch."""
    n, stage = settings.n_pursuers, state.stage
    if stage is None or not settings.limits("pursuers").inertia:
        return optimal_actions(state, settings)[:n]
    is_free, inertias = count_moves(state.step, settings) == 0, settings.player_limits("inertia")
    leads = (inertias * (np.arange(len(inertias)) < n)).astype(state.x.dtype) * state.dt * ~is_free
    rested = state._replace(
        x=state.x + leads * stage.velocity_x,
        y=state.y + leads * stage.velocity_y,
        target=jnp.where(state.choosing, state.best_target, state.target),
    )
    radii = (settings.capture_radius - leads * state.speed)[:n].clip(min=0)
    ux, uy = _solver.optimal_headings(rested, radii)
    is_chasing = take(state.active[n:], rested.target)
    return encode(ux[:n] * is_chasing, uy[:n] * is_chasing, rested.target, settings)


def optimally_assigned(state: State, settings: Settings) -> State:
    if settings.assignment == "committed":
        state = state._replace(target=jnp.where(state.choosing, state.best_target, state.target))
    elif settings.assignment == "switching":
        check_size(settings)
        radius, evaders = settings.capture_radius, jnp.arange(settings.n_evaders)
        heights, counts = jax.vmap(partial(_crew_heights, state, radius))(evaders)
        state = _reassigned(state, heights, counts, settings)
        state = _with_spares_employed(state, heights[:, : settings.n_pursuers].T, radius)
    return state


def check_size(settings: Settings) -> None:
    n, m = settings.n_pursuers, settings.n_evaders
    if settings.assignment == "switching" and (m + 1) ** n > _MOST_ASSIGNMENTS:
        raise ValueError(
            f"In JAX the switching saddle point lists all assignments, and {n}v{m} has too many. "
            "Give your own opponent, or use make_vec."
        )


def check_opponent(team: str, settings: Settings) -> None:
    """The saddle point reads the true game, so it may steer only a team that sees it."""
    check_size(settings)
    if settings.limits(team).on_sensing:
        raise ValueError(
            f"In JAX the saddle point reads the true game, which the {team} may not see under "
            "their limits on sensing. Give your own opponent, steer both teams, or use make_vec."
        )


def _crew_heights(state: State, radius: float, evader: Array) -> tuple[Array, Array]:
    """Where this evader ends against each pursuer alone and each pair, and which crews count."""
    n, goal, allowed = len(state.target), goal_of(state), can_capture(state)[:, evader]
    (first, second), alone = np.triu_indices(n, 1), np.eye(n, dtype=bool)
    is_crew = jnp.concatenate([alone, alone[first] | alone[second]])
    x, y = (jnp.full(len(is_crew), v[n + evader]) for v in (state.x, state.y))
    threat = _solver.threats(state, jnp.full(n, evader), radius)
    run = goal.best_runs(x, y, threat, is_crew)
    is_cut = reach(threat, run.ux[:n, None], run.uy[:n, None]) < run.length[:n, None]
    is_pair = allowed[first] & allowed[second] & is_cut[first, second] & is_cut[second, first]
    return goal.heights_after(x, y, run), jnp.concatenate([allowed, is_pair])


def _reassigned(state: State, heights: Array, counts: Array, settings: Settings) -> State:
    """The best of all assignments, if it gains. Fewest breaches come first, by a large penalty."""
    n, m, radius = settings.n_pursuers, settings.n_evaders, settings.capture_radius
    bonus, weight = 2 * (state.weight * state.heights[n:]).sum(), state.weight[:, None]
    gains = jnp.where(counts & (heights > 0) & (weight > 0), bonus + weight * heights, -jnp.inf)
    gains = jnp.pad(gains, [(0, 0), (0, 1)])  # for no crew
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
    """Those with crews of at most two, and each evader's crew as `_crew_heights` lists it."""
    order = [*((i,) for i in range(n)), *zip(*np.triu_indices(n, 1), strict=True), ()]
    rows = [
        row for row in product(range(NOBODY, m), repeat=n) if max(map(row.count, range(m))) <= 2
    ]
    indices = [
        [order.index(tuple(i for i in range(n) if row[i] == j)) for j in range(m)] for row in rows
    ]
    return np.array(rows, np.int32), np.array(indices, np.int32)  # alike with and without x64


def _with_spares_employed(state: State, heights: Array, radius: float) -> State:
    """In turn, each spare pursuer takes an evader that is lost, or else the one it suits best."""
    n, allowed = len(state.target), can_capture(state)

    def employ(pursuer: Array, state: State) -> State:
        is_lost = is_breach(state, _solver.final_heights(state, radius))
        urgency = jnp.where(allowed[pursuer], is_lost * (n + 1 - crews(state).sum(axis=1)), -1)
        choice = jnp.where(urgency == urgency.max(), heights[pursuer], -jnp.inf).argmax()
        is_spare = (state.target[pursuer] == NOBODY) & allowed[pursuer].any()
        choice = jnp.where(is_spare, choice.astype(jnp.int32), state.target[pursuer])
        return state._replace(target=state.target.at[pursuer].set(choice))

    return jax.lax.fori_loop(0, n, employ, state)
