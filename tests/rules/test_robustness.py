"""Over 10,000 episodes across all options, with extreme geometry and actions."""

import itertools

import numpy as np
import pytest

import bddg_agents
from bddg_env import BatchEnv, Scenario

GAMES = 72
OPTIONS = list(
    itertools.product(
        ["optimal", "given", "committed", "switching"],
        ["terminal", "capture", "shaped"],
        ["vector", "angle", "discrete"],
    )
)


def extreme_scenario(rng, n, m, scale):
    """Players on a coarse grid, so that they coincide, touch the border and tie."""
    points = rng.integers(0, 4, (n + m, 2)) + rng.choice([0, 1e-12, 0.3], (n + m, 2))
    points = points * scale + [rng.choice([0, 1e6]) * scale, 0]
    points[:n, 1] -= rng.choice([0, 2]) * scale
    speeds = rng.choice([0.3, 0.7, 1, 1 + 1e-12, 2], n + m)
    return Scenario(points[:n], points[n:], speeds[:n], speeds[n:], rng.choice([0, 1, 3], m))


def extreme_actions(rng, env, sensible):
    if env.settings.action_type == "discrete":
        wild = env.action_space.sample()
    else:
        wild = rng.choice([0, 1, -1, 0.3, 1e-310, -1e308, 1e30], sensible.shape)
    agents = rng.random(sensible.shape[:2]) < 0.5
    return np.where(agents.reshape(agents.shape + (1,) * (wild.ndim - 2)), wild, sensible)


@pytest.mark.filterwarnings("ignore:dt=", "error::RuntimeWarning")
@pytest.mark.parametrize("options", OPTIONS, ids="-".join)
def test_invariants_hold(options):
    assert len(OPTIONS) * 4 * GAMES >= 10_000
    assignment, reward, action_type = options
    rng = np.random.default_rng(OPTIONS.index(options))
    for radius, dt in [(0.2, None), (0, 0.25), (3, None), (0.01, 5)]:
        (n, m), scale = rng.integers(1, 5, 2), rng.choice([1e-4, 1, 1e4])
        env = BatchEnv(
            GAMES,
            autoreset_mode="disabled",
            scenario=Scenario(np.zeros((n, 2)), np.full((m, 2), 4 * scale), 1, 0.5),
            capture_radius=radius * scale,
            dt=dt and dt * scale,
            max_cycles=80,
            assignment=rng.integers(-1, m, n) if assignment == "given" else assignment,
            reward=reward,
            action_type=action_type,
            breach_penalty=rng.choice([None, 2.0]),
        )
        env.action_space.seed(0)
        policy = bddg_agents.make("saddle-point", env)
        starts = [extreme_scenario(rng, n, m, scale) for _ in range(GAMES)]
        observations, returns = env.reset(options={"scenario": starts})[0], 0
        for _ in range(80):
            actions = extreme_actions(rng, env, policy(observations))
            observations, rewards, terminated, truncated, info = env.step(actions)
            assert observations in env.observation_space
            assert env.state() in env.state_space
            assert np.isfinite([info["value"], info["score"], rewards[:, 0]]).all()
            assert (rewards == rewards[:, :1] * ([1] * n + [-1] * m)).all()
            assert (observations[:, n:, 15] >= 0).all()  # the evaders' heights
            returns += rewards[:, 0]
        assert terminated.all()
        assert (truncated[:, 0] == env.games.active[:, n:].any(axis=1)).all()
        expected = info["score"] - info["value"] * (reward == "shaped")
        np.testing.assert_allclose(returns, expected, atol=1e-9 * max(scale, 1))


def test_the_default_step_limit_ends_an_idle_game():
    env = BatchEnv(50, autoreset_mode="disabled")
    env.reset(seed=0)
    for _ in range(1300):
        truncated = env.step(np.zeros((50, 4, 2)))[3]
    assert truncated.all()
