"""Settings as OmegaConf and Hydra give them, and as Gymnasium's spec stores them."""

import pickle
from dataclasses import fields

import gymnasium
import numpy as np
import pytest
import shapely
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from omegaconf import OmegaConf

import bddg_env
from bddg_env import Settings
from bddg_training import evaluate
from helpers import EXAMPLE, changed

RANDOM = {
    "n_pursuers": 3,
    "n_evaders": 2,
    "starts": {"x": [0, 90], "evader_y": [5, 8], "evader_weights": [1, 2], "holdable": False},
    "capture_radius": 0.5,
    "dt": 0.1,
    "max_cycles": 3,
    "assignment": [0, 1, -1],
    "reward": "capture",
    "breach_penalty": 2,
    "action_type": "discrete",
    "n_headings": 8,
    "observation_units": [16, 1, 1],
    "zone": {"points": [[0, 0], [1, 0]], "radius": 1},
    "pursuer_limits": {"delay": 2},
    "evader_limits": {"noise": 0.1},
}
GIVEN = {
    "scenario": EXAMPLE.to_dict()
    | {"rules": {"assignment": [1, 0], "evader_limits": {"delay": 1}}},
    "zone": {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]], "radius": 1},
}
ONE_STEP = {"assignment": "committed", "hand_over": "choice", "carrier": "hidden"}
OTHER = changed(EXAMPLE, evader_speeds=0.5).to_dict()


def configured(content):
    """In struct mode, as from Hydra, where an absent key is an error."""
    config = OmegaConf.create(content)
    OmegaConf.set_struct(config, True)
    return config


@pytest.mark.parametrize("plain", [RANDOM, GIVEN, ONE_STEP])
def test_every_setting(plain):
    assert {*RANDOM, *GIVEN, *ONE_STEP} == {field.name for field in fields(Settings)}
    settings = Settings.from_arguments(**configured(plain))
    assert settings == Settings.from_arguments(**plain)
    assert b"omegaconf" not in pickle.dumps(settings)


def test_interpolations_are_resolved():
    config = configured({"reach": 3, "env": {"zone": {"points": [[0, "${reach}"]]}}})
    assert gymnasium.make("bddg/Pursuers-v1", **config.env).unwrapped.zone.points == ((0, 3),)


@pytest.mark.parametrize(
    "arguments",
    [
        {"seed": [1, None, 3]},
        {"seed": [4, 5, 6], "options": {"reset_mask": [True, False, True]}},
        {"options": {"scenario": OTHER}},
        {"options": {"scenario": [OTHER, None, "example-1"]}},
    ],
)
def test_resets(arguments):
    results = []
    for given in (arguments, configured(arguments)):
        env = bddg_env.TeamVectorEnv(3, "pursuers", opponent="random")
        env.reset(seed=0)
        results.append((env.reset(**given), env.step(np.ones((3, 4)))))
    assert data_equivalence(*results, exact=True)


def test_the_solver_a_curriculum_and_an_evaluation():
    config = configured({"game": EXAMPLE.to_dict(), "targets": [1, 0], "starts": {"x": [0, 5]}})
    scenario = bddg_env.Scenario(**config.game)
    assert bddg_env.solve(scenario, 0, config.targets).value == pytest.approx(8.287843)
    env = bddg_env.parallel_env()
    env.starts = config.starts
    assert env.starts == bddg_env.Starts(x=(0, 5))
    ours, plain = (evaluate("pure-pursuit", task, search="none") for task in (config.game, EXAMPLE))
    assert ours.summary() == plain.summary()


@pytest.mark.parametrize(
    "settings",
    [
        {"zone": {"points": np.array([[0.0, 0], [1, 0]]), "radius": np.float32(1)}},
        {"zone": shapely.box(0, 0, 1, 1), "n_pursuers": np.int64(3)},
        {"zone": bddg_env.Zone([[0, 0]], 1), "pursuer_limits": bddg_env.Limits(delay=1)},
        {"scenario": EXAMPLE, "assignment": np.array([1, 0])},
        {"scenario": vars(EXAMPLE)},
        configured(RANDOM),
        configured(GIVEN),
    ],
)
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.slow
def test_a_spec_makes_the_same_game_after_json(make, settings):
    env = make("bddg/Pursuers-v1", **settings)
    again = make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.settings == Settings.from_arguments(**settings)


def test_a_spec_with_a_configured_opponent_can_be_written():
    names = OmegaConf.create({"evader_0": "dodging", "evader_1": "saddle-point"})
    assert "dodging" in gymnasium.make("bddg/Pursuers-v1", opponent=names).spec.to_json()
