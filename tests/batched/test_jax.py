"""The JAX rules, held to the core."""

import itertools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxmarl.environments import spaces
from jaxmarl.wrappers.baselines import LogWrapper

import bddg_agents
import bddg_env
from bddg_env import features
from bddg_env.jax import make
from bddg_training import get_suite

MODES = [
    mode
    for mode in itertools.product(
        ["optimal", "given", "committed", "switching"],
        ["terminal", "capture", "shaped"],
        ["vector", "angle", "discrete"],
    )
    if mode[:2] != ("switching", "shaped")
]
MODES += [
    ("optimal", "progress", "vector"),
    ("given", "progress", "angle"),
    ("committed", "progress", "discrete"),
    ("switching", "progress", "vector"),
    ("optimal", "closing", "vector"),
    ("given", "closing", "angle"),
    ("committed", "closing", "discrete"),
    ("switching", "closing", "vector"),
]
KEY = jax.random.key(0)


def varied_games(mode, size=64, **changes):
    """Close, crowded starts with decoys and slow pursuers, at a size that differs by mode."""
    rng, (assignment, reward, action_type) = np.random.default_rng(MODES.index(mode)), mode
    n, m = [(3, 2), (2, 3), (4, 2), (1, 1), (2, 2)][MODES.index(mode) % 5]
    n = changes.get("n_pursuers", n)
    starts = {"x": (0, 6), "pursuer_y": (-1, 4), "evader_y": (0, 6), "holdable": False}
    if "zone" in changes:
        starts |= {"x": (0, 120), "pursuer_y": (0, 4), "evader_y": (0.01, 3)}
    starts |= {"pursuer_speeds": (0.7, 1.2), "evader_weights": (1, 0, 3)[:m]}
    settings = {"n_pursuers": n, "n_evaders": m, "starts": starts, "max_cycles": 30}
    settings |= {"assignment": rng.integers(-1, m, n) if assignment == "given" else assignment}
    settings |= {"reward": reward, "action_type": action_type}
    env = make(pool_size=1, **settings | changes)
    games = bddg_env.Games(size, env.settings)
    games.reset(int(rng.integers(2**32)))
    return env, games


def by_agent(env, actions):
    return dict(zip(env.agents, np.swapaxes(actions, 0, 1), strict=True))


def stacked(env, by_name):
    return np.stack([by_name[agent] for agent in env.agents], axis=1)


def comparable(observations, settings):
    """On the very edge of a zone without a radius, rounding decides which way is downhill."""
    if settings.zone and not settings.zone.radius:
        first = features.size(len(settings.agents))
        on_edge = np.abs(observations[..., features.OWN_HEIGHT]) < 1e-6
        observations[on_edge, first : first + 2] = 0
    return observations


def check_steps(mode, tolerance, **changes):
    """Each step starts from the core's state, so errors are those of one step."""
    env, games = varied_games(mode, **changes)
    step = jax.jit(jax.vmap(env.step_env, (None, 0, 0)))
    noisy, wild = (
        bddg_agents.make(name, games.settings, seed=0) for name in ("saddle-point~0.4", "random")
    )
    stale = set() if env.settings.reward == "closing" else {"misses"}
    while games.running.any():
        seen, before = games.observe(), env.states_of(games)
        actions = np.concatenate([noisy(seen[:48]), wild(seen[48:])])
        if games.settings.zone:  # only exact play meets a point
            actions[:16] = games.optimal_actions()[:16]
        observations, after, rewards, dones, info = step(KEY, before, by_agent(env, actions))
        reward = games.step(actions)
        expected = env.states_of(games)
        for name in set(after._fields) - {"best_target", "value"} - stale:
            parts = (jax.tree.leaves(getattr(state, name)) for state in (after, expected))
            for ours, theirs in zip(*parts, strict=True):
                np.testing.assert_allclose(ours, theirs, 0, tolerance, err_msg=name)
        np.testing.assert_allclose(rewards["pursuer_0"], reward, 0, tolerance)
        np.testing.assert_array_equal(rewards["evader_0"], -rewards["pursuer_0"])
        np.testing.assert_array_equal(dones["__all__"], ~games.running)
        np.testing.assert_allclose(info["score"][:, 0], games.score, 0, tolerance)
        np.testing.assert_allclose(info["outcomes"][:, 0], games.outcomes, 0, tolerance)
        if env.settings.reward in ("closing", "progress"):
            np.testing.assert_allclose(info["progress"][:, -1], games.progress, 0, tolerance)
        both = (comparable(o, env.settings) for o in (stacked(env, observations), games.observe()))
        np.testing.assert_allclose(*both, 0, max(tolerance, 3e-7))
        np.testing.assert_allclose(
            observations["world_state"][:, 0], games.states(), 0, max(tolerance, 3e-7)
        )
    assert games.terminated.any()
    return games


@pytest.mark.parametrize("mode", MODES, ids="-".join)
def test_a_step_is_the_cores_in_float64(mode):
    with jax.enable_x64():
        check_steps(mode, 1e-9)


@pytest.mark.parametrize("mode", MODES[::4], ids="-".join)
def test_a_step_is_the_cores_in_float32(mode):
    check_steps(mode, 1e-4)


def check_saddle_point(mode, **changes):
    with jax.enable_x64():
        env, games = varied_games(mode, **changes)
        optimal = jax.jit(jax.vmap(env.optimal_actions))
        noisy = bddg_agents.make("saddle-point~0.5", games.settings, seed=0)
        for _ in range(12):
            ours, theirs = stacked(env, optimal(env.states_of(games))), games.optimal_actions()
            np.testing.assert_allclose(ours[games.active], theirs[games.active], atol=1e-4)
            games.step(noisy(games.observe()))


@pytest.mark.parametrize("mode", [MODES[k] for k in (0, 10, 20, 27, 30, 31)], ids="-".join)
def test_the_saddle_point_is_the_cores(mode):
    check_saddle_point(mode)


def play_optimally(env, state, steps=200):
    def step(state, _):
        return env.step_env(KEY, state, env.optimal_actions(state))[1], None

    return jax.lax.scan(step, state, length=steps)[0]


@pytest.mark.parametrize(
    ("task", "team"),
    [
        ("1v1", None),
        ("2v1", None),
        ("3v2", None),
        ("3v3-committed", "evaders"),
        ("2v2-switching", "pursuers"),
    ],
)
def test_optimal_play_ends_at_the_value_in_float32(task, team):
    suite = get_suite(task)
    env, games = make(team=team, pool_size=1, **suite.settings), next(suite.batches())
    final = jax.jit(jax.vmap(lambda state: play_optimally(env, state)))(env.states_of(games))
    assert (final.score.dtype, final.score.shape) == (jnp.float32, (1000,))
    assert final.terminated.all()
    assert np.abs(final.score - games.start_value).max() < 1e-3


def test_point_capture_in_float64():
    with jax.enable_x64():
        env = make(scenario="example-1", capture_radius=0, dt=0.1)
        assert play_optimally(env, env.reset(KEY)[1]).score == pytest.approx(10.696302)


def test_log_wrapper_sees_whole_episodes_and_nothing_is_traced_twice():
    env, traces = LogWrapper(make(scenario="example-1", team="pursuers", reward="terminal")), []
    assert isinstance(env.action_space("pursuer_0"), spaces.Box)

    @jax.jit
    def step(state):
        traces.append(1)
        return env.step(KEY, state, env.optimal_actions(state.env_state))

    first, state = env.reset(KEY)
    for _ in range(200):
        observations, state, _, dones, info = step(state)
        if dones["__all__"]:
            break
    assert info["returned_episode_returns"] == pytest.approx([11.1448] * 2, abs=1e-3)
    assert {len(entry) for entry in info.values()} == {env.num_agents}
    assert observations["world_state"].shape == (2, env.world_state_size())
    np.testing.assert_array_equal(observations["pursuer_1"], first["pursuer_1"])
    assert len(traces) == 1
    assert "callback" not in str(jax.make_jaxpr(step)(state))


def test_truncation_and_the_final_observation_are_in_the_info():
    env = make(max_cycles=1, action_type="discrete")
    state = env.reset(KEY)[1]
    actions = {agent: env.action_space(agent).sample(KEY) for agent in env.agents}
    last = env.step_env(KEY, state, actions)[0]
    _, after, _, dones, info = env.step(jax.random.key(1), state, actions)
    assert (dones["__all__"], info["truncated"].all(), info["terminated"].any(), after.step) == (
        True,
        True,
        True,
        0,
    )
    np.testing.assert_array_equal(info["final_obs"][3], last["evader_1"])
    assert (
        "final_obs"
        not in make(final_obs=False, action_type="discrete").step(KEY, state, actions)[4]
    )


def test_the_pool_can_be_sized_and_renewed_without_compiling():
    env, traces = make(pool_size=5), []

    @jax.jit
    def values(pool):
        traces.append(1)
        return jax.vmap(env.with_pool(pool).reset)(jax.random.split(KEY, 200))[1].start_value

    old, new = (set(values(pool).tolist()) for pool in (env.pool, env.draw_pool(1)))
    assert (len(old), len(new), old & new, len(traces)) == (5, 5, set(), 1)


def test_your_own_opponent():
    env = make(
        team="pursuers", opponent=lambda key, seen: jnp.tile(jnp.array([1, 0]), (len(seen), 1))
    )
    state = env.reset(KEY)[1]
    after = env.step(KEY, state, dict.fromkeys(env.agents, jnp.zeros(2)))[1]
    assert np.allclose(
        after.x - state.x, state.speed * state.dt * np.array([0, 0, 1, 1]), atol=1e-5
    )


@pytest.mark.parametrize(
    "bad", [{"n_persuers": 3}, {"reward": "dense"}, {"capture_radius": 0}, {"team": "both"}]
)
def test_a_bad_argument_gets_the_cores_message(bad):
    messages = []
    for maker in (make, bddg_env.parallel_env):
        with pytest.raises(ValueError, match=next(iter(bad))) as error:
            maker(**bad)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


def test_what_jax_cannot_do_is_refused():
    with pytest.raises(ValueError, match="no shaped reward"):
        make(assignment="switching", reward="shaped")
    with pytest.raises(ValueError, match="too many"):
        make(assignment="switching", team="evaders", n_pursuers=12, n_evaders=6)
    env = make(pool_size=1)
    with pytest.raises(ValueError, match=r"pursuer_0 must have shape \(2,\)"):
        env.step(KEY, env.reset(KEY)[1], dict.fromkeys(env.agents, jnp.zeros(3)))


SHARDED = """
import sys
sys.modules["jaxmarl"] = None  # it is optional
import jax, numpy as np
from bddg_env.jax import make

env, keys = make(team="pursuers", reward="shaped"), jax.random.split(jax.random.PRNGKey(0), 8)

def returns(key):
    def step(state, key):
        actions = {agent: env.action_space(agent).sample(key) for agent in env.agents}
        _, state, rewards, _, _ = env.step(key, state, actions)
        return state, rewards["pursuer_0"]
    return jax.lax.scan(step, env.reset(key)[1], jax.random.split(key, 20))[1].sum()

mesh = jax.sharding.Mesh(np.array(jax.devices()), ["games"])
split = jax.device_put(keys, jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("games")))
whole, sharded = (jax.jit(jax.vmap(returns))(batch) for batch in (keys, split))
np.testing.assert_allclose(sharded, whole, atol=1e-4)
print([shard.data.shape for shard in sharded.addressable_shards], (whole < 0).all())
"""


def test_a_batch_is_sharded_over_two_devices():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    output = subprocess.check_output([sys.executable, "-c", SHARDED], env=environment, text=True)
    assert output == "[(4,), (4,)] True\n"
