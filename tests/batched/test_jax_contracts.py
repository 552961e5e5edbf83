"""What users of JAX and JaxMARL expect of an environment."""

import copy
import os
import pickle
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxmarl.wrappers.baselines import CTRolloutManager, LogWrapper

import bddg_agents
import bddg_env
import bddg_training
from batched.test_jax import KEY, by_agent, play_optimally, stacked, varied_games
from bddg_env.jax import make
from helpers import ROOT

DISC, TRIANGLE = bddg_env.Zone([[0, 0]], 2), bddg_env.Zone([[-2, -1], [2, 0], [0, 2]])
OWN = {"shared_view": False, "teammate_range": 3, "message_size": 2, "inertia": 3}
LIMITS = {"delay": 2, "noise": 0.3, "sensing_range": 4, "turn_radius": 1}


@pytest.mark.parametrize(
    ("settings", "bad"),
    [
        ({"assignment": "committed"}, [np.nan, np.inf]),
        ({"assignment": "switching", "action_type": "angle", "reward": "progress"}, [np.nan]),
        ({"zone": DISC, "pursuer_limits": LIMITS, "evader_limits": {"delay": 1}}, [np.nan]),
        ({"action_type": "discrete", "reward": "capture"}, [np.nan, -1, 16, 0.5]),
    ],
    ids=str,
)
def test_any_part_of_an_action_that_the_core_refuses_spoils_the_episode(settings, bad):
    env = make(pool_size=1, max_cycles=2, **settings)
    shape = 4, *env.action_space("pursuer_0").shape
    good = np.ones(shape)
    spoiled = [
        np.where(part.reshape(shape), value, good) for value in bad for part in np.eye(good.size)
    ]

    def episode(actions):
        def step(state, actions):
            actions = dict(zip(env.agents, actions, strict=True))
            seen, state, rewards, _, info = env.step(KEY, state, actions)
            figures = *rewards.values(), info["score"], info["payoff"], info["outcomes"]
            shown = [jnp.isnan(figure).all() for figure in figures]
            shown.append(jnp.isnan(info["final_obs"]).any(axis=1).all())
            return state, (jnp.array(shown), jnp.isnan(seen["evader_0"]).any())

        start = env.reset(KEY)[1]
        start = start._replace(active=start.active.at[0].set(False))  # its action counts too
        return jax.lax.scan(step, start, jnp.stack([actions, good, good]))[1]

    shown, seen = jax.jit(jax.vmap(episode))(np.array([good, *spoiled]))
    assert not shown[0].any()
    assert shown[1:, :2].all()
    assert not shown[:, 2].any()  # the next episode is clean
    assert not seen[:, 1:].any()


def test_an_opponents_nan_is_seen_too():
    env = make(opponent=lambda key, seen: jnp.full((2, 2), jnp.nan), pool_size=1)
    rewards = env.step(KEY, env.reset(KEY)[1], dict.fromkeys(env.agents, jnp.ones(2)))[2]
    assert np.isnan(rewards["pursuer_0"])


@pytest.mark.parametrize(
    ("mode", "team", "changes"),
    [
        (("optimal", "shaped", "vector"), "pursuers", {}),
        (("switching", "capture", "angle"), None, {}),
        (("optimal", "shaped", "vector"), "pursuers", {"zone": TRIANGLE, "n_pursuers": 3}),
        (("given", "progress", "angle"), None, {"zone": DISC, "evader_limits": LIMITS}),
    ],
    ids=["shaped", "switching", "zone", "limits"],
)
def test_gradients_are_finite_and_those_of_finite_differences(mode, team, changes):
    with jax.enable_x64():
        games, rng = varied_games(mode, **changes)[1], np.random.default_rng(0)
        env = make(team=team, pool_size=1, **games.settings.to_dict())
        noisy = bddg_agents.make("saddle-point~0.4", games.settings, seed=0)

        def outputs(inputs, state):
            x, y, actions = inputs
            actions = dict(zip(env.agents, actions, strict=True))
            seen, state, rewards, _, _ = env.step_env(KEY, state._replace(x=x, y=y), actions)
            exact = rewards[env.agents[0]] + jnp.sin(state.x).sum() + jnp.sin(state.y).sum()
            return jnp.array([exact, jnp.sin(seen[env.agents[-1]].astype(float)).sum()])

        both = jax.jit(jax.vmap(lambda *given: (outputs(*given), jax.jacrev(outputs)(*given))))
        agreements = []
        while games.running.any():
            state, actions = env.states_of(games), noisy(games.observe()).astype(float)
            own = actions[:, games.settings.team(team) if team else slice(None)]
            own = np.where(
                own.any(axis=-1, keepdims=True), own, 0.7
            )  # the zero vector lies on a jump
            own = own + rng.normal(0, 0.01, own.shape)
            own[:4], own[4:8] = 0, np.rint(own[4:8])  # standing still, and along the axes
            inputs = state.x, state.y, own
            gradients = both(inputs, state)[1]
            assert all(np.isfinite(part).all() for part in gradients)
            ways = [rng.normal(size=part.shape) for part in inputs]
            for way in ways[:2]:
                way *= games.active  # a breach lies on a jump
            slopes = sum(
                (g * w[:, None]).reshape(64, 2, -1).sum(-1)
                for g, w in zip(gradients, ways, strict=True)
            )
            for column, (length, tolerance) in enumerate([(1e-7, 1e-5), (1e-4, 1e-2)]):
                after, before = (
                    both(
                        tuple(a + sign * length * w for a, w in zip(inputs, ways, strict=True)),
                        state,
                    )[0]
                    for sign in (1, -1)
                )
                errors = np.abs((after - before) / (2 * length) - slopes)[4:, column]
                agreements.append(errors[games.running[4:]] < tolerance)
            games.step(actions)
    for column in (0, 1):
        assert np.concatenate(agreements[column::2]).mean() > 0.99  # the rest lie on kinks


@pytest.mark.parametrize("changes", [{}, {"zone": TRIANGLE, "pursuer_limits": {"turn_radius": 1}}])
def test_the_gradient_through_whole_episodes_is_finite_in_float32(changes):
    env = make(team="pursuers", reward="shaped", pool_size=32, **changes)

    def total(turn, start):
        def step(state, _):
            seen = env.get_obs(state)
            actions = {agent: seen[agent][:2] @ turn for agent in env.agents}
            _, state, rewards, _, _ = env.step_env(KEY, state, actions)
            return state, (rewards["pursuer_0"], state.done)

        rewards, dones = jax.lax.scan(step, start, length=150)[1]
        return rewards.sum(), dones[-1]

    gradients, ended = jax.jit(jax.vmap(jax.grad(total, has_aux=True), (None, 0)))(
        jnp.eye(2), env.pool
    )
    assert ended.all()
    assert np.isfinite(gradients).all()
    assert (np.abs(gradients).max(axis=(1, 2)) > 0).all()


@pytest.mark.filterwarnings("error:Coordinates")
def test_results_hold_far_along_the_border():
    example = bddg_env.load_scenario("example-1").to_dict()
    starts = [
        example | {team: np.add(example[team], [shift, 0]) for team in ("pursuers", "evaders")}
        for shift in (0, 1e4, -5e6, 1e10)
    ]
    env = make(scenario="example-1")
    games = bddg_env.Games(4, env.settings)
    games.reset(options={"scenario": starts})
    final = jax.jit(jax.vmap(lambda state: play_optimally(env, state)))(env.states_of(games))
    np.testing.assert_allclose(final.score, 11.1448, atol=1e-3)
    pool = make(starts={"x": (5e6, 5e6 + 20)}, pool_size=50).pool
    assert np.abs(pool.x).max() < 64


@pytest.mark.parametrize(
    "settings",
    [
        {"starts": {"evader_y": (1e6, 1e6 + 8), "pursuer_y": (1e6 - 5, 1e6)}},
        {"starts": {"x": (0, 1e4), "holdable": False}},
        {"capture_radius": 0, "dt": 0.1},
    ],
)
def test_a_game_that_float32_would_get_wrong_needs_float64(settings):
    with pytest.raises(ValueError, match="jax_enable_x64"):
        make(**settings, pool_size=4)
    with jax.enable_x64():
        assert make(**settings, pool_size=4).pool.x.dtype == jnp.float64


def test_equal_environments_share_compiled_code_and_others_do_not():
    weights = [jnp.ones(2)]

    def opponent(key, seen):
        return seen[:, :2] * weights[0]

    def structure(**arguments):
        return jax.tree.structure(make(pool_size=2, **arguments))

    for arguments in ({}, {"scenario": "example-1"}, {"team": "evaders"}, {"opponent": opponent}):
        assert structure(**arguments) == structure(pool_seed=1, **arguments)
        assert structure(**arguments) != structure(reward="capture", **arguments)
    assert structure() != structure(final_obs=False)
    for changed in (jnp.zeros(2), np.zeros(2), np.ones(2), 0.5, 2.0):
        before, weights[0] = structure(opponent=opponent), changed
        assert structure(opponent=opponent) != before
    pair = [make(pool_size=1, pool_seed=seed) for seed in (0, 1)]
    both = jax.tree.map(lambda *columns: jnp.stack(columns), *pair)
    values = jax.vmap(lambda env: env.reset(KEY)[1].start_value)(both)
    assert values.tolist() == [env.pool.start_value[0] for env in pair]


def test_settings_are_refused_and_a_curriculum_goes_through_the_pool():
    env = make(team="pursuers", pool_size=2)
    for name in (
        "max_cycles",
        "starts",
        "opponent",
        "reward",
        "settings",
        "team",
        "pool",
        "agents",
    ):
        with pytest.raises(AttributeError, match="with_pool"):
            setattr(env, name, None)
    harder = make(max_cycles=5, starts={"evader_y": (20, 21)}, pool_size=2)
    state = env.with_pool(harder.pool).reset(KEY)[1]
    assert (state.step_limit, (state.y[2:] >= 20).all()) == (5, True)
    with pytest.raises(ValueError, match="team sizes"):
        env.with_pool(make(n_pursuers=3, n_evaders=1, pool_size=2).pool)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_is_equal_and_apart(duplicate):
    env = make(team="pursuers", pool_size=2)
    other = duplicate(env)
    assert jax.tree.structure(other) == jax.tree.structure(env)
    assert other.reset(KEY)[1].start_value == env.reset(KEY)[1].start_value
    assert other.agents is not env.agents


@pytest.fixture
def _float64():
    with jax.enable_x64():
        yield


@pytest.mark.usefixtures("_float64")
@pytest.mark.parametrize(
    "changes", [{}, {"zone": TRIANGLE, "pursuer_limits": LIMITS}, {"pursuer_limits": OWN}]
)
def test_states_are_drawn_as_the_core_draws_its_games(changes):
    settings = {"n_pursuers": 3, **changes}
    env, core = (
        make(pool_size=1, **settings),
        bddg_env.BatchEnv(1, render_mode="rgb_array", **settings),
    )
    core.reset(seed=0)
    states, expected = [], []
    for _ in range(3):
        states.append(env.states_of(core.games))
        expected += core.render()
        core.step(core.games.optimal_actions())
    film = jax.tree.map(lambda *rows: jnp.concatenate(rows), *states)
    np.testing.assert_array_equal(env.render(film), expected)
    np.testing.assert_array_equal(env.render(jax.tree.map(lambda leaf: leaf[0], film)), expected[0])
    with pytest.raises(ValueError, match="env_state"):
        env.render(LogWrapper(env).reset(KEY)[1])


@pytest.mark.parametrize(
    "changes", [{}, {"zone": DISC, "pursuer_limits": LIMITS}, {"pursuer_limits": OWN}]
)
def test_the_manuals_line_suits_what_jaxmarls_baselines_do(changes):
    page, names = (
        (ROOT / "docs/jax.md").read_text().splitlines(),
        {"make": partial(make, **changes)},
    )
    exec(next(line for line in page if line.startswith("env = make(team=")), names)
    env = CTRolloutManager(LogWrapper(names["env"]), 8)
    state = env.batch_reset(KEY)[1]
    actions = by_agent(env, np.full((8, 2, 1), 12))  # IPPO's keep a last axis
    for _ in range(2):  # with messages, nobody moves in the first
        _, state, rewards, _, info = env.batch_step(KEY, state, actions)
    assert {entry.shape for entry in info.values()} == {(8, 2)}
    assert rewards["__all__"].all()
    np.testing.assert_allclose(rewards["__all__"], stacked(env, rewards).sum(axis=1))


ON_A_MESH = """
import sys
sys.modules["jaxmarl"] = None  # it is optional, and slow to import
import jax, numpy as np
from bddg_env.jax import make

env = make(team="pursuers", reward="shaped", max_cycles=2, pursuer_limits={"noise": 1}, pool_size=8)

@jax.jit
@jax.vmap
def play(key):
    def step(state, key):
        _, state, rewards, _, _ = env.step(key, state, env.optimal_actions(state))
        return state, (state.x, rewards, env.evader_values(state), env.get_obs(state))
    return jax.lax.scan(step, env.reset(key)[1], jax.random.split(key, 3))[1]

keys, mesh = jax.random.split(jax.random.key(0), 4), jax.make_mesh((2,), ("games",))
split = jax.device_put(keys, jax.NamedSharding(mesh, jax.sharding.PartitionSpec("games")))
play.lower(split)
with jax.set_mesh(mesh):
    sharded = play(split)
jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), sharded, play(keys))
print([len(shard.data) for shard in sharded[0].addressable_shards])
"""


@pytest.mark.slow
def test_a_batch_is_sharded_over_a_mesh_with_explicit_axes():
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    output = subprocess.check_output([sys.executable, "-c", ON_A_MESH], env=environment, text=True)
    assert output == "[2, 2]\n"


def test_a_field_smaller_than_the_capture_radius_is_refused():
    with pytest.raises(ValueError, match="smaller than capture_radius"):
        make(scenario="example-1", capture_radius=20)


def test_a_policy_may_return_bfloat16():
    def rounded(rows):
        return jnp.asarray(rows[..., :2], jnp.bfloat16)

    half, full = (
        bddg_training.evaluate(policy, "1v1", episodes=2, search="none")
        for policy in (rounded, lambda rows: rounded(rows).astype(jnp.float32))
    )
    assert half.gap == full.gap


@pytest.mark.parametrize("rule", [{"hand_over": "choice"}, {"carrier": "hidden"}])
def test_a_hand_over_and_a_carrier_are_refused_with_the_reason(rule):
    with pytest.raises(ValueError, match="needs the exact solver"):
        make(assignment="committed", **rule)


def test_entities_are_the_same_under_jit():
    games = bddg_env.Games(3, bddg_env.Settings(n_pursuers=3))
    games.reset(0)
    entities = partial(bddg_env.features.entities, settings=games.settings)
    rows = jax.jit(jax.vmap(entities))(games.observe())
    assert isinstance(rows, jax.Array)
    np.testing.assert_allclose(rows, entities(games.observe()), atol=1e-6)
