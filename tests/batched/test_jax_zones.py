"""Zones in JAX, held to the core."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from batched.test_jax import KEY, check_saddle_point, check_steps, play_optimally
from bddg_env import Games, Zone, solve_batch
from bddg_env.jax import _host, make
from bddg_training import get_suite

pytestmark = pytest.mark.slow

ZONES = {
    "point": Zone([[3, 4]]),
    "segment": Zone([[-2, 1], [3, -1]]),
    "disc": Zone([[0, 0]], 2),
    "polygon": Zone([[-4, -1], [0, -2], [4, -1], [3, 2], [-2, 3]]),
    "distant": Zone(np.add([[0, 0], [3, 1], [1, 4]], [5e4, -3e4]), 0.7),
}


@pytest.mark.parametrize(
    ("name", "mode", "bits"),
    [
        ("point", ("optimal", "shaped", "angle"), 64),
        ("polygon", ("committed", "shaped", "discrete"), 64),
        ("segment", ("switching", "progress", "vector"), 64),
        ("distant", ("given", "shaped", "angle"), 32),
        ("polygon", ("committed", "progress", "discrete"), 32),
    ],
    ids=str,
)
def test_a_step_is_the_cores(name, mode, bits):
    with jax.enable_x64(bits == 64):
        games = check_steps(mode, 1e-9 if bits == 64 else 1e-4, zone=ZONES[name], n_pursuers=3)
    assert games.breaches.any()
    assert games.payoff.any()


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("polygon", ("optimal", "terminal", "vector")),
        ("segment", ("committed", "terminal", "vector")),
        ("disc", ("switching", "progress", "vector")),
    ],
    ids=str,
)
def test_the_saddle_point_is_the_cores(name, mode):
    check_saddle_point(mode, zone=ZONES[name], n_pursuers=3)


@pytest.mark.parametrize(("name", "bits"), [("point", 32), ("segment", 64)])
def test_evaders_turn_from_an_overshoot_as_in_the_core(name, bits):
    starts = {"x": (0, 200), "pursuer_y": (1.5, 3), "evader_y": (1, 2)}
    with jax.enable_x64(bits == 64):
        env = make(n_evaders=1, zone=ZONES[name], starts=starts, capture_radius=1, pool_size=1)
        games = Games(1000, env.settings)
        games.reset(0)
        ours = jax.jit(jax.vmap(env.optimal_actions))(env.states_of(games))["evader_0"]
    theirs = games.optimal_actions()[:, -1]
    aims = solve_batch(map(games.scenario, range(1000)), 1).headings[:, -1]
    assert (np.abs(theirs - aims).max(axis=1) > 0.01).sum() > 5
    np.testing.assert_allclose(ours, theirs, atol=1e-3)


def final_states(env, games):
    return jax.jit(jax.vmap(lambda state: play_optimally(env, state, 300)))(env.states_of(games))


def test_optimal_play_ends_at_the_value_in_float32():
    suite = get_suite("3v2-polygon")
    env, games = make(team="pursuers", pool_size=1, **suite.settings), next(suite.batches())
    final = final_states(env, games)
    assert (final.score.dtype, final.score.shape) == (jnp.float32, (1000,))
    assert final.terminated.all()
    assert np.abs(final.score - games.start_value).max() < 1e-3


@pytest.mark.filterwarnings("error:Coordinates")
@pytest.mark.parametrize("name", ["point", "segment", "distant"])
def test_in_float32_a_breach_is_foreseen_and_ends_at_height_0(name):
    starts = {"holdable": False, "pursuer_y": (0, 20)}
    rules = {"n_evaders": 1, "zone": ZONES[name], "starts": starts, "breach_penalty": 5}
    env = make(pool_size=1, **rules)
    games = Games(500, env.settings)
    games.reset(0)
    values = jax.jit(jax.vmap(env.evader_values))(env.states_of(games))
    np.testing.assert_allclose(values, games.evader_values(), atol=1e-4)
    final, is_lost = final_states(env, games), games.start_value < 0
    assert 20 < is_lost.sum() < 450
    np.testing.assert_array_equal(final.breaches, is_lost)
    np.testing.assert_array_equal(final.heights[:, -1] == 0, is_lost)
    np.testing.assert_allclose(final.outcomes[:, 0], games.start_value, atol=1e-3)
    drawn = _host._games_of(jax.device_get(final), env.settings)
    np.testing.assert_allclose(drawn.outcomes[:, 0], games.start_value, atol=1e-3)


def test_a_zone_too_wide_for_float32_is_warned_of():
    scenario = {"pursuers": [[0, 1]], "evaders": [[1, 5]], "zone": Zone([[0, -1e5]], 1e5)}
    with pytest.raises(ValueError, match="jax_enable_x64"):
        make(scenario=scenario | {"pursuer_speeds": [1], "evader_speeds": [0.5]})


def test_pools_are_exchanged_only_within_one_zone():
    env, plain = make(zone=ZONES["distant"], pool_size=2), make(pool_size=2)
    farther = make(zone=ZONES["distant"], starts={"evader_y": (60, 61)}, pool_size=2)
    assert jax.tree.structure(env.with_pool(farther.pool)) == jax.tree.structure(env)
    assert jax.tree.structure(pickle.loads(pickle.dumps(env))) == jax.tree.structure(env)
    assert (env.with_pool(farther.pool).reset(KEY)[1].heights[2:] > 59.9).all()
    for ours, theirs in [(env, plain), (plain, env), (env, make(zone=ZONES["disc"], pool_size=2))]:
        with pytest.raises(ValueError, match="another zone"):
            ours.with_pool(theirs.pool)
    with pytest.raises(ValueError, match="another zone"):
        plain.step(KEY, env.reset(KEY)[1], dict.fromkeys(env.agents, jnp.ones(2)))
