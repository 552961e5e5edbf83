"""Each evader's own outcome, in every interface."""

import gymnasium
import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_training import SB3VecEnv

# The first evader is caught at height 5.1 and counts twice. Nobody pursues the second.
START = bddg_env.Scenario([[0, 0]], [[0, 7.55], [30, 9]], 1, 0.5, [2, 1])
RULES = {"scenario": START, "breach_penalty": 3, "assignment": [0]}
STAGES = [(0, 0), (10.2, 0), (10.2, -3)]


def stages(outcomes):
    return list(dict.fromkeys(tuple(np.round(row, 5).tolist()) for row in outcomes))


def test_pettingzoo():
    env = bddg_env.parallel_env(**RULES)
    policy, (observations, infos) = bddg_agents.make("saddle-point", env), env.reset()
    seen = [infos["evader_1"]["outcomes"]]
    while env.agents:
        observations, *_, infos = env.step(policy(observations))
        seen.append(infos["pursuer_0"]["outcomes"])
        assert sum(seen[-1]) == pytest.approx(infos["pursuer_0"]["score"])
    assert stages(seen) == STAGES


def test_gymnasium():
    env, seen, terminated = gymnasium.make("bddg/Pursuers-v1", **RULES), [], False
    env.reset()
    while not terminated:
        _, _, terminated, _, info = env.step(np.array([0, 1], np.float32))
        seen.append(info["outcomes"])
    assert stages(seen) == STAGES


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
def test_a_batch_keeps_them_through_autoreset(mode):
    env, seen = bddg_env.BatchEnv(2, autoreset_mode=mode, **RULES), []
    env.reset()
    for _ in range(100):
        info = env.step(env.games.optimal_actions())[4]
        np.testing.assert_array_equal(info["outcomes"], env.games.outcomes)
        seen.append(info.get("final_info", info)["outcomes"][1])
    assert stages(seen) == STAGES


def test_stable_baselines_gets_the_last():
    env = SB3VecEnv(1, **RULES)
    env.reset()
    infos = [env.step(np.array([[0, 1]], np.float32))[3][0] for _ in range(100)]
    assert stages(info["outcomes"] for info in infos if info) == STAGES[-1:]
