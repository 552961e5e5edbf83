import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import bddg_agents
import bddg_env
from bddg_training import SB3VecEnv, ValueGapCallback
from helpers import EXAMPLE


def test_the_vec_env_follows_sb3s_conventions():
    env = SB3VecEnv(3, "evaders", max_cycles=2)
    single = bddg_env.TeamEnv("evaders", max_cycles=2)
    env.seed(5)
    np.testing.assert_array_equal(env.reset()[1], single.reset(seed=6)[0])
    for _ in range(2):
        observations, _, dones, infos = env.step(np.ones((3, 4)))
        last = single.step(np.ones(4))[0]
    assert dones.all()
    assert infos[1]["TimeLimit.truncated"] is False  # the step limit has settled the game
    np.testing.assert_array_equal(infos[1]["terminal_observation"], last)
    np.testing.assert_array_equal(observations[1], single.reset()[0])


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
def test_engagement_rewards_add_up_to_the_teams(team):
    envs = [
        SB3VecEnv(8, team, shared=True, credit=credit, reward="shaped")
        for credit in ("engagement", "team")
    ]
    for env in envs:
        env.seed(0)
        env.reset()
    for actions in np.random.default_rng(0).normal([0, -1], 1, (200, 16, 2)):
        own, whole = (env.step(actions)[1].reshape(8, 2) for env in envs)
        np.testing.assert_allclose(own.sum(axis=1), whole[:, 0], atol=1e-5)


@pytest.mark.slow
def test_the_callback_logs_to_tensorboard_and_csv(tmp_path):
    env = VecNormalize(SB3VecEnv(8, action_type="discrete"))
    path = tmp_path / "gap.csv"
    callback = ValueGapCallback("2v2", every=100, episodes=5, csv_path=path, action_type="discrete")
    PPO("MlpPolicy", env, n_steps=32, tensorboard_log=str(tmp_path)).learn(256, callback)
    events = EventAccumulator(str(tmp_path / "PPO_1")).Reload().Scalars("value_gap/pursuers/gap")
    assert [event.step for event in events] == [104, 200, 256]
    assert [event.value for event in events] == pytest.approx(
        [row["gap"] for row in callback.history]
    )
    assert len(path.read_text().splitlines()) == 4


@pytest.mark.filterwarnings("ignore:Evaluation environment")
def test_set_attr_takes_effect_or_raises():
    env = SB3VecEnv(2, scenario=EXAMPLE, reward="terminal")

    def mean_return():
        return evaluate_policy(bddg_agents.make("saddle-point", env), env, 2)[0]

    assert mean_return() == pytest.approx(11.1448, abs=1e-3)
    env.set_attr("opponent", "straight-to-border")
    assert mean_return() == pytest.approx(14.14, abs=1e-2)
    assert env.get_attr("opponent", [1]) == ["straight-to-border"]
    for name in ("capture_radius", "oponent"):
        with pytest.raises(AttributeError, match=name):
            env.set_attr(name, 1.0)
    with pytest.raises(ValueError, match="indices"):
        env.set_attr("opponent", "random", 0)
    with pytest.raises(ValueError, match="indices"):
        env.env_method("set_opponent", "random", indices=[0])
    assert mean_return() == pytest.approx(14.14, abs=1e-2)


@pytest.mark.parametrize("shared", [False, True])
def test_options_reach_only_their_own_game(shared):
    env = SB3VecEnv(2, shared=shared)
    env.seed(0)
    usual = env.reset().reshape(2, -1)
    env.seed(0)
    env.set_options([{}] * (env.num_envs - 1) + [{"scenario": "example-1"}])
    first, second = env.reset().reshape(2, -1)
    np.testing.assert_array_equal(first, usual[0])
    np.testing.assert_array_equal(second, bddg_env.TeamEnv("pursuers", scenario=EXAMPLE).reset()[0])


def test_an_abandoned_evader_is_charged():
    settings = {"reward": "shaped", "assignment": "committed", "scenario": EXAMPLE}
    rewards = []
    for credit in ("engagement", "team"):
        env = SB3VecEnv(1, shared=True, credit=credit, **settings)
        env.reset()
        rewards.append(env.step(np.array([[0, 0, 1, 0]] * 2))[1])
    assert rewards[0] == pytest.approx(rewards[1])
    assert rewards[0] == pytest.approx([-27.8] * 2, abs=0.05)


def test_sb3_logs_returns_and_successes():
    env = SB3VecEnv(2, scenario=EXAMPLE, reward="shaped")
    policy, observations, steps, dones = bddg_agents.make("greedy", env), env.reset(), 0, [False]
    while not dones[0]:
        observations, _, dones, (info, _) = env.step(policy(observations))
        steps += 1
    assert info["episode"]["r"] == pytest.approx(info["score"] - info["value"])
    assert (info["episode"]["l"], info["is_success"]) == (steps, info["breaches"] == 0)
    model = PPO("MlpPolicy", SB3VecEnv(4, max_cycles=8), n_steps=16, n_epochs=1).learn(64)
    assert len(model.ep_info_buffer) == len(model.ep_success_buffer) == 8
