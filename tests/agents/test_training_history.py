"""A policy reports the solver's help and its steps, whatever trained it."""

from unittest import mock

import numpy as np
import pytest
import stable_baselines3 as sb3
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from bddg_agents import TeamPolicy
from bddg_agents.networks import Layer, save_networks
from bddg_env import Settings
from bddg_training import SB3VecEnv, TrainConfig
from bddg_training.learning._learners import SB3Learner
from bddg_training.unaided import training_settings
from helpers import ROOT

RULES = training_settings("2v2-committed")
GAME = Settings.from_arguments(**RULES)


class Own:
    def __init__(self, **attributes):
        vars(self).update(attributes)

    def __call__(self, observations):
        return np.ones((*observations.shape[:-1], 4))

    act = __call__


def history(policy, settings=GAME, team="pursuers"):
    player = TeamPolicy(policy, settings, team)
    return player.solver_use, player.trained_steps


def trained(env):
    return sb3.A2C("MlpPolicy", env, n_steps=3).learn(1)


def test_any_object_may_declare_its_history():
    assert history(Own()) == ([], None)
    assert history(Own(solver_use="imitation", trained_steps=7).act) == (["imitation"], 7)
    assert history(Own(solver_use=True))[0]
    each = {"pursuer_0": Own(solver_use=["a"], trained_steps=2), "pursuer_1": Own(trained_steps=3)}
    assert history(each) == (["a"], 3)
    with pytest.raises(ValueError, match="trained_steps"):
        history(Own(trained_steps="many"))


def test_our_policies_and_files(tmp_path):
    assert history("random") == ([], None)
    assert history("saddle-point") == (["calls to it at play"], None)
    assert history("unaided") == ([], 1_000_000)
    assert history(ROOT / "tests/data/run-v1/checkpoints/000000008192")[1] == 2 * 8192  # networks
    networks = {"pursuers": [Layer(np.ones((10, 2)), np.ones(2), "none")]}
    about = {"command": "train_rllib('2v2', iterations=1, seed=0)", "units": Settings().units}
    with mock.patch("bddg_agents.networks.FORMAT_VERSION", 1):  # which left the help unsaid
        save_networks(tmp_path / "policy.npz", networks, {"pursuers": about})
    assert history(tmp_path, Settings()) == (["shaped reward"], None)


@pytest.mark.parametrize(
    ("changes", "opponent", "expected"),
    [
        ({}, "random", []),
        ({}, "unaided", []),
        ({}, "saddle-point~0.3", ["saddle-point opponent"]),
        ({}, "pretrained", ["opponent with help"]),
        ({}, {"evader_0": "random", "evader_1": Own(solver_use="a")}, ["opponent with help"]),
        ({"reward": "shaped"}, "random", ["shaped reward"]),
        ({"starts": {}}, "random", ["holdable starts"]),
        ({"starts": {"holdable": False, "tight": True}}, "random", ["tight starts"]),
        ({"assignment": "optimal"}, "random", ["given assignments"]),
    ],
)
def test_a_model_has_the_help_of_its_environment(changes, opponent, expected, tmp_path):
    env = SB3VecEnv(2, opponent=opponent, **RULES | changes)
    model = trained(VecNormalize(env, norm_obs=False))
    model.save(tmp_path / "m.zip")
    assert history(model, env.settings) == (expected, 6)
    saved = [use.replace("saddle-point opponent", "opponent with help") for use in expected]
    assert history(tmp_path / "m.zip", env.settings) == (saved, 6)


def test_steps_are_those_of_games_also_where_teammates_share_a_model(tmp_path):
    trained(SB3VecEnv(2, opponent="random", shared=True, **RULES)).save(tmp_path / "m.zip")
    assert history(tmp_path / "m.zip") == ([], 6)


def test_help_passes_between_models_that_train_each_other():
    evaders = trained(make_vec_env("bddg/Evaders-v1", env_kwargs=RULES | {"opponent": "random"}))
    pursuers = trained(SB3VecEnv(2, opponent=evaders, **RULES))
    evaders.env.env_method("set_opponent", pursuers)
    assert history(pursuers)[0] == []
    evaders.env.env_method("set_opponent", "saddle-point")
    assert history(pursuers)[0] == ["opponent with help"]


@pytest.mark.parametrize(
    ("opponent", "help_"),
    [
        ("memoryless", "saddle-point opponent"),
        ("filtered", "saddle-point opponent"),
        ("pretrained", "opponent with help"),
    ],
)
def test_a_run_lists_an_opponent_that_has_the_solvers_help(opponent, help_):
    learner = SB3Learner(TrainConfig("1v1", opponent=opponent), Settings(n_pursuers=1, n_evaders=1))
    assert learner.solver_use == [help_, "holdable starts"]
