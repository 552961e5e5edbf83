"""The public core, against the environments and the solver."""

import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_env import BatchEnv, Games, Settings, Views, features
from helpers import EXAMPLE

MODES = pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])


def under_way(steps=20, size=30, **settings):
    games = Games(size, Settings(n_pursuers=3, **settings))
    games.reset(0)
    policy = bddg_agents.make("saddle-point~0.5", games.settings, seed=0)
    for _ in range(steps):
        games.step(policy(games.observe()))
    return games


@MODES
@pytest.mark.parametrize("reward", ["terminal", "capture", "shaped"])
def test_games_step_as_the_batch_environment_does(assignment, reward):
    settings = {"assignment": assignment, "reward": reward, "action_type": "discrete"}
    env = BatchEnv(8, autoreset_mode="disabled", max_cycles=60, **settings)
    games = Games(8, env.settings)
    env.reset(seed=1)
    games.reset(1)
    while games.running.any():
        actions = games.optimal_actions()
        observations, rewards, terminated, truncated, info = env.step(actions)
        np.testing.assert_array_equal(games.step(actions), rewards[:, 0])
        np.testing.assert_array_equal(games.observe(), observations)
        np.testing.assert_array_equal(games.observe("evaders"), observations[:, 2:])
        np.testing.assert_array_equal(games.score, info["score"])
        np.testing.assert_array_equal(games.running, ~(terminated | truncated)[:, 0])


def test_a_branch_plays_on_alone():
    games = under_way()
    before, branches = games.observe(), games.branch([4, 4, 7])
    actions = branches.optimal_actions()
    actions[1] *= -1
    branches.step(actions)
    np.testing.assert_array_equal(games.observe(), before)
    games.step(games.optimal_actions())
    np.testing.assert_array_equal(branches.observe()[[0, 2]], games.observe()[[4, 7]])
    assert (branches.positions[0] != branches.positions[1]).any()
    assert len(games.branch(games.steps < 0).optimal_actions()) == 0
    with pytest.raises(IndexError):
        games.branch([30])


@MODES
@pytest.mark.parametrize("steps", [0, 3])
def test_values_are_the_solvers(assignment, steps):
    games = under_way(steps, assignment=assignment, breach_penalty=2.0)
    for g in range(len(games)):
        given = None if games.choosing[g] else games.assignments[g]
        solution = bddg_env.solve(games.scenario(g), 0.2, given)
        assert games.values(penalty=False)[g] == pytest.approx(solution.value)
        assert games.values()[g] == pytest.approx(solution.value - 2 * solution.breaches)
        heights = np.nan_to_num(solution.aimpoints[:, 1], nan=-2)
        assert games.evader_values()[g] == pytest.approx(heights)


@pytest.mark.parametrize("assignment", ["optimal", "committed"])
@pytest.mark.parametrize("steps", [0, 30])
def test_optimal_actions_reach_the_value_also_from_observations(assignment, steps):
    games = under_way(steps, assignment=assignment, breach_penalty=2.0)
    assert games.active.all() == (steps == 0)
    values = games.values()
    for played in (Games.from_observations(games.observe()[:, -1], games.settings), games):
        assert played.values() == pytest.approx(values, abs=1e-4)
        while played.running.any():
            played.step(played.optimal_actions())
        assert played.score == pytest.approx(values, abs=1e-4)


def test_the_features_name_their_columns():
    games = Games(1, Settings(scenario=EXAMPLE))
    games.reset()
    seen, sight = games.observe()[0, 1], EXAMPLE.evaders[1] - EXAMPLE.pursuers[1]
    assert seen.shape == (features.size(4),)
    assert seen[[features.SIGHT_X, features.SIGHT_Y]] * seen[
        features.DISTANCE
    ] * 16 == pytest.approx(sight)
    assert seen[features.SPEED_RATIO] == pytest.approx(0.77 / 1.04)
    assert seen[[features.OWN_HEIGHT, features.EVADER_HEIGHT]] * 16 == pytest.approx([4.5, 12.2])
    assert features.roster(seen)[3] == pytest.approx([*sight / 16, 0.77, 1])


def test_misuse_is_named():
    games = Games(2, Settings())
    for verb in (games.observe, games.values, games.branch, games.optimal_actions):
        with pytest.raises(RuntimeError, match=r"reset\(\)"):
            verb()
    games.reset()
    with pytest.raises(ValueError, match=r"shape \(2, 4, 2\)"):
        games.step(np.zeros((2, 2, 2)))
    with pytest.raises(ValueError, match="32 features"):
        Games.from_observations(games.observe(), games.settings)
    with pytest.raises(ValueError, match="from -1 to 1"):
        Views(games.observe()[0], games.settings).under(np.full((4, 2), 2))
    with pytest.raises(TypeError, match="Settings"):
        Games(2, {})


@pytest.mark.parametrize(
    "name", ["positions", "heights", "speeds", "active", "assignments", "steps"]
)
def test_a_write_to_the_state_raises_rather_than_being_lost(name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(under_way(), name)[0] = 1
