"""Limits in JAX, held to the core."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mpe2 import simple_v3

from batched.test_jax import KEY, by_agent, check_saddle_point, check_steps, stacked, varied_games
from bddg_agents import TeamPolicy
from bddg_env import Games, Scenario, Views, Zone, features, solve_batch
from bddg_env.jax import _host, make
from feints import FEINTS
from helpers import changed, started

pytestmark = pytest.mark.slow

ALL = {"delay": 3, "noise": 0.3, "sensing_range": 3, "turn_radius": 1}
BOTH = {"pursuer_limits": ALL, "evader_limits": ALL | {"delay": 1, "turn_radius": 0.3}}
TURNING = {"evader_limits": {"turn_radius": 3}}
CLOSE = {"x": (0, 120), "pursuer_y": (0, 2), "evader_y": (1, 3), "holdable": False}
OWN = {"shared_view": False, "sensing_range": 3, "teammate_range": 2, "message_size": 2}
TALKING = {
    "pursuer_limits": OWN | {"noise": [0, 0.3, 0.1], "inertia": [2, 0, 1], "delay": 1},
    "evader_limits": OWN | {"message_size": 1, "turn_radius": 0.5, "inertia": 3},
}
MIXED = {"pursuer_limits": {"sensing_range": [0, 2, 4], "noise": [0, 0.1, 0.3], "message_size": 1}}
RUNWAY = Zone([[0, 0], [2, 1]], 1)


@pytest.mark.parametrize(
    ("mode", "changes", "bits"),
    [
        (("optimal", "shaped", "vector"), BOTH, 64),
        (("committed", "capture", "angle"), BOTH | {"zone": RUNWAY}, 64),
        (("switching", "progress", "vector"), {"evader_limits": ALL | {"delay": 0}}, 64),
        (("given", "progress", "angle"), BOTH, 32),
        (("optimal", "closing", "vector"), TALKING | {"action_type": "velocity"}, 64),
        (("committed", "shaped", "discrete"), TALKING, 64),
        (("switching", "closing", "vector"), TALKING | {"zone": RUNWAY}, 64),
        (("given", "closing", "angle"), MIXED, 32),
    ],
    ids=[
        *("optimal", "committed-zone", "switching", "given-float32"),
        *("own-velocity", "own-discrete", "own-zone", "mixed-float32"),
    ],
)
def test_a_step_is_the_cores(mode, changes, bits):
    with jax.enable_x64(bits == 64):
        check_steps(mode, 1e-9 if bits == 64 else 1e-4, n_pursuers=3, **changes)


def test_the_saddle_point_is_that_of_the_true_game():
    check_saddle_point(("committed", "terminal", "vector"), n_pursuers=3, **BOTH)


def test_an_opponent_is_shown_only_what_its_team_senses():
    def opponent(key, seen):
        return features.roster(seen)[:, 0, :2]  # at the first pursuer, or nowhere if it is hidden

    games = varied_games(("optimal", "terminal", "vector"), evader_limits=ALL)[1]
    env, n = make(opponent=opponent, pool_size=1, **games.settings.to_dict()), 3
    step, state = jax.jit(jax.vmap(env.step_env, (None, 0, 0))), env.states_of(games)
    for _ in range(6):
        theirs = features.roster(games.observe("evaders"))[:, :, 0, :2]
        assert 0 < theirs.any(axis=2).mean() < 1
        games.step(np.concatenate([own := np.ones((64, n, 2)), theirs], axis=1))
        observations, state, *_ = step(KEY, state, by_agent(env, own))
    np.testing.assert_allclose(state.x, games.positions[..., 0], atol=1e-4)
    np.testing.assert_allclose(stacked(env, observations), games.observe("pursuers"), atol=1e-4)
    drawn = _host._games_of(jax.device_get(state), env.settings)
    np.testing.assert_allclose(drawn.observe(), games.observe(), atol=1e-4)


@pytest.mark.parametrize("limit", ["delay", "noise", "sensing_range"])
def test_the_saddle_point_does_not_steer_a_team_that_cannot_see(limit):
    with pytest.raises(ValueError, match=r"the pursuers may not see.*own opponent"):
        make(team="evaders", pursuer_limits={limit: 1})


def test_each_reset_has_noise_of_its_own_and_the_world_state_has_none():
    env = make(scenario="example-1", team="pursuers", pursuer_limits={"noise": 0.5}, max_cycles=1)
    keys = jax.random.split(KEY, (2, 2000))
    first, state = jax.vmap(env.reset)(keys[0])
    second = jax.vmap(env.step)(keys[1], state, by_agent(env, np.ones((2000, 2, 2))))[0]
    offsets = np.array([features.roster(seen["pursuer_0"])[:, 2, :2] for seen in (first, second)])
    start = env.settings.scenario
    errors = np.hstack(offsets * env.settings.units[0] - (start.evaders[0] - start.pursuers[0]))
    np.testing.assert_allclose(errors.T @ errors / 2000, 0.5**2 * np.eye(4), atol=0.03)
    worlds = np.array([first["world_state"], second["world_state"]])[..., :-1].reshape(-1, 4, 4)
    assert not np.ptp(worlds[..., : features.ROLE], axis=0).any()  # targets follow the picture
    np.testing.assert_array_equal(jax.vmap(env.reset)(keys[0])[0]["pursuer_0"], first["pursuer_0"])
    assert env.observation_space("pursuer_0").contains(second["pursuer_0"])


def test_slight_turns_are_limited_in_float32():
    env = make(pursuer_limits={"turn_radius": 4000}, pool_size=1)
    state = env.reset(KEY)[1]
    for wish in ([1, 0], [1, 2e-4]):
        state = env.step_env(KEY, state, dict.fromkeys(env.agents, jnp.array(wish, float)))[1]
    expected = [*(state.speed[:2] * state.dt / 4000), 2e-4, 2e-4]
    np.testing.assert_allclose(state.stage.heading_y, expected, rtol=1e-3)


def test_a_pool_must_remember_as_far_back():
    envs = [make(pursuer_limits=own, pool_size=1) for own in (None, {"noise": 1}, {"delay": 2})]
    for ours, theirs in zip(envs, envs[1:] + envs[:1], strict=True):
        with pytest.raises(ValueError, match="other limits"):
            ours.with_pool(theirs.pool)


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
def test_a_reset_shows_the_assignment_of_the_picture_that_it_shows(team):
    start = Scenario([[0, 4], [2, 4]], [[0.5, 9], [1.5, 9]], 1, 0.5)
    env = make(scenario=start, team=team, pool_size=40, **{f"{team[:-1]}_limits": {"noise": 1}})
    seen = jax.vmap(env.reset)(jax.random.split(KEY, 60))[0][env.agents[0]]
    views = Views(np.asarray(seen), env.settings)
    pictures = [changed(start, pursuers=at[:2], evaders=at[2:]) for at in views.positions]
    np.testing.assert_array_equal(views.assignments, solve_batch(pictures, 0.2).assignment)
    assert len(np.unique(views.assignments, axis=0)) == 2
    sighted = make(scenario=start, pursuer_limits={"turn_radius": 1})
    with pytest.raises(ValueError, match="assigned under other limits"):
        env.with_pool(sighted.pool)


@pytest.mark.parametrize(
    "rules",
    [
        {"scenario": FEINTS[0], "assignment": "switching", "capture_radius": 1},
        {"scenario": FEINTS[1], "assignment": "switching", "capture_radius": 0.7, **TURNING},
        {"zone": Zone([[0, 0], [1, 0]]), "starts": CLOSE, "capture_radius": 0.5, **TURNING},
        {"zone": Zone([[0, 0]]), "starts": CLOSE, "assignment": "switching", **TURNING},
        {"starts": CLOSE | {"x": (0, 4)}, "evader_limits": {"inertia": [3, 0], "message_size": 1}},
    ],
    ids=["feint", "turning-feint", "stopping", "all", "heavy"],
)
def test_the_opposing_evaders_are_as_cautious_as_the_agent(rules):
    with jax.enable_x64():
        env, rng = make(team="pursuers", pool_size=1, **rules), np.random.default_rng(0)
        games = Games(200, env.settings)
        games.reset(0)
        step, state = jax.jit(jax.vmap(env.step_env, (None, 0, 0))), env.states_of(games)
        agent, n = TeamPolicy("saddle-point", env.settings, "evaders"), env.num_agents
        swerves, amended = rng.normal(size=(200, n, 2)), np.zeros(200, bool)
        for _ in range(25):
            actions, cautious = games.optimal_actions(), agent.act(games)
            amended |= np.abs(actions[:, n:] - cautious).max(axis=(1, 2)) > 0.01
            actions[:, :n, :2] += swerves
            actions[:, n:] = cautious
            state = step(KEY, state, by_agent(env, actions[:, :n]))[1]
            games.step(actions)
    agree = np.abs(np.stack([state.x, state.y], -1) - games.positions).max(axis=(1, 2)) < 1e-3
    assert amended.sum() > 5
    assert agree.all()


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
def test_the_opposing_pursuers_steer_their_rest_points_as_the_agent_does(assignment):
    rules = {"capture_radius": 1, "dt": 0.16, "pursuer_limits": {"inertia": [4, 2, 0]}}
    with jax.enable_x64():
        env = make(team="evaders", pool_size=1, n_pursuers=3, assignment=assignment, **rules)
        games, rng = Games(50, env.settings), np.random.default_rng(0)
        games.reset(0)
        step, state = jax.jit(jax.vmap(env.step_env, (None, 0, 0))), env.states_of(games)
        agent = TeamPolicy("saddle-point", env.settings, "pursuers")
        for _ in range(15):
            actions = games.optimal_actions() + rng.normal(size=games.optimal_actions().shape)
            actions[:, :3] = agent.act(games)
            state = step(KEY, state, by_agent(env, actions[:, 3:]))[1]
            games.step(actions)
    np.testing.assert_allclose(np.stack([state.x, state.y], -1), games.positions, atol=1e-3)


def test_a_free_particle_moves_as_in_mpe2():
    """MPE2 moves before it accelerates, so its path is ours one step later."""
    theirs = simple_v3.parallel_env(continuous_actions=True, max_cycles=99)
    theirs.reset(seed=0)
    body, path = theirs.unwrapped.world.agents[0].state, []
    # A force of 5 for 0.1 s against a damping of 0.25 has the top speed 2.
    start = Scenario([body.p_pos], [[0, 900]], 2, 1)
    rules = {"action_type": "velocity", "dt": 0.1, "pursuer_limits": {"inertia": 3}}
    games, ours = started(1, scenario=start, **rules), []
    for x, y in [(0, 0), *np.random.default_rng(0).uniform(0, 0.7, (30, 2)).astype(np.float32)]:
        theirs.step({"agent_0": np.array([0, 0, x, y, 0], np.float32)})
        games.step([[[x, -y], [0, 0]]])
        path.append(body.p_pos.copy())
        ours.append(games.positions[0, 0])
    assert np.ptp(ours, axis=0).min() > 1
    np.testing.assert_allclose(path[1:], ours[:-1], atol=1e-6)
