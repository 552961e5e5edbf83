"""The quick saddle point gives the very actions of the one that reads whole observations."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import bddg_agents
from bddg_env import Games, Settings

ASSIGNMENTS = pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])


@ASSIGNMENTS
@pytest.mark.parametrize(
    ("n", "m", "action_type"),
    [(2, 2, "vector"), (5, 2, "vector"), (2, 3, "angle"), (4, 3, "discrete"), (15, 4, "vector")],
)
@pytest.mark.slow
def test_in_games_far_from_optimal_play(n, m, action_type, assignment):
    starts = {"holdable": False, "evader_weights": np.arange(m), "pursuer_speeds": (0.7, 1.2)}
    rules = {"assignment": assignment, "action_type": action_type, "starts": starts}
    games = Games(3 if n > 5 else 60, Settings.from_arguments(n_pursuers=n, n_evaders=m, **rules))
    games.reset(0)
    optimal, noisy, erratic = (
        bddg_agents.make(name, games.settings, seed=0)
        for name in ("saddle-point", "saddle-point~0.5", "random")
    )
    for step in range(70):
        observations = games.observe()
        np.testing.assert_array_equal(games.optimal_actions(), optimal(observations))
        np.testing.assert_array_equal(
            games.optimal_actions("evaders"), optimal(observations[:, n:])
        )
        games.step((noisy if step % 5 else erratic)(observations))
    assert not games.active.all()


@ASSIGNMENTS
@pytest.mark.parametrize("name", ["bddg/Pursuers-v1", "bddg/Evaders-v1"])
def test_as_an_opponent(name, assignment):
    def rollout(opponent):
        env = gymnasium.make(name, assignment=assignment, opponent=opponent)
        env.action_space.seed(0)
        steps = [env.reset(seed=0)]
        for _ in range(300):
            steps.append(env.step(env.action_space.sample()))
            steps += [env.reset()] if any(steps[-1][2:4]) else []
        return steps

    policy = bddg_agents.make("saddle-point", Settings(assignment=assignment))
    assert data_equivalence(rollout(policy), rollout(lambda rows: policy(rows)), exact=True)


def test_another_opponent_takes_its_place():
    env = gymnasium.make("bddg/Evaders-v1", scenario="example-1")
    env.reset()
    env.unwrapped.opponent = lambda rows: 0 * rows[..., :2]
    before = env.unwrapped.scenario.pursuers
    env.step(env.action_space.sample())
    np.testing.assert_array_equal(env.unwrapped.scenario.pursuers, before)
