"""The progress reward, whole and by evader, in every interface."""

import gymnasium
import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_training import SB3VecEnv

# The first evader is caught at height 5.1 and counts twice. The second breaches.
START = bddg_env.Scenario([[0, 0]], [[0, 7.55], [30, 9]], 1, 0.5, [2, 1])
RULES = {"scenario": START, "breach_penalty": 3, "assignment": [0], "reward": "progress"}
TOTALS = [2 * (5.1 - 7.55), -9 - 3]
RANDOM = {"n_pursuers": 3, "reward": "progress", "max_cycles": 60, "breach_penalty": 5}
RANDOM["starts"] = {"evader_y": (1, 5), "evader_weights": (0.5, 2), "holdable": False}


def standings(games):
    heights = games.positions[:, -2:, 1]
    return games.weights * heights - 5 * ((heights == 0) & ~games.active[:, -2:])


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
def test_it_is_the_change_in_weighted_height_less_the_penalties(assignment):
    games = bddg_env.Games(200, bddg_env.Settings.from_arguments(assignment=assignment, **RANDOM))
    games.reset(0)
    policy = bddg_agents.make("saddle-point~1", games.settings, seed=0)
    heights, returns = standings(games).sum(axis=1), 0
    for _ in range(62):
        before = standings(games)
        rewards = games.step(policy(games.observe()))
        np.testing.assert_allclose(games.progress, standings(games) - before, atol=1e-12)
        np.testing.assert_allclose(games.progress.sum(axis=1), rewards, atol=1e-12)
        returns += rewards
    assert min(games.truncated.sum(), games.terminated.sum(), games.breaches.sum()) > 0
    np.testing.assert_allclose(returns, standings(games).sum(axis=1) - heights, atol=1e-10)
    over = games.terminated
    np.testing.assert_allclose(returns[over], (games.score - heights)[over], atol=1e-10)


def test_branches_and_games_from_observations_go_on_alike():
    games = bddg_env.Games(50, bddg_env.Settings.from_arguments(**RANDOM))
    games.reset(0)
    for _ in range(15):
        games.step(games.optimal_actions())
    last, actions = games.progress, games.optimal_actions()
    copies = games.branch(), bddg_env.Games.from_observations(games.observe()[:, 0], games.settings)
    rewards = games.step(actions)
    np.testing.assert_array_equal(copies[0].progress, last)
    for copy in copies:
        np.testing.assert_allclose(copy.step(actions), rewards, atol=1e-4)
        np.testing.assert_allclose(copy.progress, games.progress, atol=1e-4)
    games.reset()
    assert not games.progress.any()


@pytest.mark.parametrize("remove_finished", [False, True])
def test_pettingzoo(remove_finished):
    env = bddg_env.parallel_env(remove_finished=remove_finished, **RULES)
    policy, (observations, infos) = bddg_agents.make("saddle-point", env), env.reset()
    seen = [infos["evader_1"]["progress"]]
    while env.agents:
        observations, rewards, *_, infos = env.step(policy(observations))
        seen.append(infos["evader_1"]["progress"])
        assert rewards["evader_1"] == pytest.approx(-sum(seen[-1]))
    assert np.sum(seen, axis=0) == pytest.approx(TOTALS)


def test_fleeing_until_the_time_limit_costs_evaders_the_height_gained():
    env = gymnasium.make("bddg/Evaders-v1", max_cycles=10, **RULES)
    env.reset()
    steps = [env.step(np.array([0, 1, 0, 1], np.float32)) for _ in range(10)]
    assert steps[-1][3]
    assert sum(step[1] for step in steps) == pytest.approx(-3)
    assert steps[-1][4]["progress"] == pytest.approx((0.2, 0.1))


@pytest.mark.parametrize("mode", ["next-step", "same-step", "disabled"])
@pytest.mark.parametrize("settings", [RANDOM, RULES | {"max_cycles": 60}], ids=["random", "given"])
def test_the_parts_add_up_through_autoreset(mode, settings):
    batch = bddg_env.BatchEnv(9, autoreset_mode=mode, **settings)
    team = bddg_env.TeamVectorEnv(9, "pursuers", autoreset_mode=mode, **settings)
    assert not batch.reset(seed=0)[1]["progress"].any()
    team.reset(seed=0)
    for _ in range(130):
        _, rewards, _, _, info = batch.step(batch.games.optimal_actions())
        np.testing.assert_allclose(info["progress"].sum(axis=1), rewards[:, 0], atol=1e-12)
        if "final_info" in info:
            final = info["progress"] * info["_final_info"][:, None]
            np.testing.assert_array_equal(info["final_info"]["progress"], final)
        own = team.step(team.games.optimal_actions("pursuers").reshape(9, -1))[4]
        np.testing.assert_array_equal(own["progress"], info["progress"])


@pytest.mark.parametrize(
    ("team", "heading", "returns"),
    [("pursuers", [0, 1], [sum(TOTALS)]), ("evaders", [0, -1], np.negative(TOTALS))],
)
def test_stable_baselines_credits_each_engagement(team, heading, returns):
    env, dones = SB3VecEnv(1, team, shared=True, credit="engagement", **RULES), [False]
    env.reset()
    while not dones[0]:
        *_, dones, infos = env.step(np.array([heading] * env.num_envs, np.float32))
    assert [info["episode"]["r"] for info in infos] == pytest.approx(returns)
    assert infos[0]["progress"] == pytest.approx((0, -3), abs=0.11)


def test_other_rewards_have_no_parts():
    env = bddg_env.BatchEnv(1, reward="terminal")
    assert "progress" not in env.reset()[1]
    assert "progress" not in bddg_env.parallel_env(reward="capture").reset()[1]["evader_0"]
    with pytest.raises(AttributeError, match="or 'progress' have"):
        _ = env.games.progress
