"""The libraries' own tests, with warnings as errors."""

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as zoo
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import bddg_env

pytestmark = pytest.mark.filterwarnings("error")

CONFIGURATIONS = pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_pursuers": 1, "n_evaders": 1, "action_type": "discrete"},
        {"n_pursuers": 3, "action_type": "angle", "reward": "shaped"},
        {"n_evaders": 3, "assignment": "committed", "reward": "capture"},
        {"assignment": "switching", "action_type": "discrete"},
        {"assignment": [1, 0], "capture_radius": 0, "dt": 0.1},
    ],
    ids=str,
)


@CONFIGURATIONS
@pytest.mark.parametrize("remove_finished", [False, True])
def test_pettingzoo(settings, remove_finished):
    settings = settings | {"remove_finished": remove_finished}
    zoo.api_test(bddg_env.env(**settings), num_cycles=1500)
    zoo.parallel_api_test(bddg_env.parallel_env(**settings), num_cycles=500)
    zoo.seed_test(lambda: bddg_env.env(**settings), num_cycles=100)
    zoo.parallel_seed_test(lambda: bddg_env.parallel_env(**settings), num_cycles=100)
    zoo.state_test(bddg_env.env(**settings), bddg_env.parallel_env(**settings))


def test_pettingzoo_max_cycles_and_rendering():
    zoo.max_cycles_test(bddg_env)
    zoo.render_test(bddg_env.env)


@CONFIGURATIONS
@pytest.mark.parametrize("env_id", ["bddg_env:bddg/Pursuers-v1", "bddg_env:bddg/Evaders-v1"])
def test_gymnasium_and_sb3(env_id, settings):
    check_env(gymnasium.make(env_id, **settings).unwrapped)
    sb3_check_env(gymnasium.make(env_id, **settings))


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo before 1.27")
@pytest.mark.parametrize("kind", ["parallel", "aec"])
def test_the_pettingzoo_registry(kind):
    env = pettingzoo.make(kind, "bddg/border_defense-v1", n_pursuers=3, max_cycles=7)
    env.reset(seed=0)
    assert env.agents == ["pursuer_0", "pursuer_1", "pursuer_2", "evader_0", "evader_1"]
    assert env.unwrapped.max_cycles == 7


def test_info_keeps_its_keys_and_types():
    env = bddg_env.parallel_env()
    infos = [env.reset(seed=0)[1]]
    while env.agents:
        infos.append(env.step(dict.fromkeys(env.agents, np.array([0, -1])))[4])
    layouts = {tuple((k, type(v)) for k, v in info.items()) for s in infos for info in s.values()}
    numbers = (("value", float), ("payoff", float), ("score", float), ("breaches", int))
    assert layouts == {(*numbers, ("outcomes", tuple), ("progress", tuple), ("active", bool))}
