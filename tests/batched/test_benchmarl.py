import pickle
import re

import numpy as np
import pytest
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GruConfig, MlpConfig
from PIL import Image
from torchrl.envs import ObservationNorm, VecNormV2
from torchrl.envs.utils import ExplorationType, set_exploration_type

from bddg_agents import TeamPolicy
from bddg_env import Settings
from bddg_env.torchrl import make
from bddg_training.benchmarl import GapCallback, Task, TrainedPolicy
from bddg_training.unaided import training_settings
from helpers import run_example, values_after


def test_mappo_learns_and_logs_the_gap(tmp_path):
    output = run_example("benchmarl_mappo.py --task 1v1 --iterations 5 --episodes 2", tmp_path)
    first, last = map(float, re.findall(r"value gap ([\d.]+)%", output))
    assert last < first
    assert "against worst case" in output
    assert list(tmp_path.rglob("value_gap*pursuers*relative_gap.csv")) or list(
        tmp_path.rglob("relative_gap.csv")
    )


class Scaled(Task):
    def get_env_transforms(self, env):
        return [ObservationNorm(-0.5, 4.0, in_keys=[(t, "observation") for t in env.group_map])]


class Running(Task):
    def get_env_transforms(self, env):
        return [VecNormV2([("pursuers", "observation")], reduce_batch_dims=True)]


def short_experiment(task, folder, model=MlpConfig, callbacks=(), **changes):
    config = ExperimentConfig.get_from_yaml()
    config.on_policy_collected_frames_per_batch = config.on_policy_minibatch_size = 40
    config.max_n_frames = config.evaluation_interval = 40
    config.on_policy_n_minibatch_iters, config.evaluation_episodes = 1, 4
    config.loggers, config.render, config.save_folder = [], False, str(folder)
    vars(config).update(changes)
    network, critic = model.get_from_yaml(), MlpConfig.get_from_yaml()
    return Experiment(task, IppoConfig.get_from_yaml(), network, 0, config, critic, list(callbacks))


@pytest.mark.parametrize(
    ("kind", "model", "action_type"), [(Task, MlpConfig, "discrete"), (Scaled, GruConfig, "vector")]
)
def test_a_trained_policy_is_scored_as_it_plays_in_benchmarl(kind, model, action_type, tmp_path):
    rules, callback = {"action_type": action_type, "max_cycles": 8}, GapCallback(3)
    experiment = short_experiment(kind("3v2", **rules), tmp_path, model, [callback])
    experiment.run()
    assert [row["team"] for row in callback.history] == ["pursuers", "evaders"]

    env = experiment.test_env
    env.is_closed = env.base_env.is_closed = False
    env.set_seed(7)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        env.rollout(8, experiment.policy)
    pursuers, evaders = (TrainedPolicy(experiment, team) for team in ("pursuers", "evaders"))
    evaders = pickle.loads(pickle.dumps(evaders))
    scores = values_after(8, pursuers, evaders, {"n_pursuers": 3, **rules})
    np.testing.assert_allclose(scores, env.vector_env.games.values(), atol=1e-4)
    assert pursuers.trained_steps == evaders.trained_steps == 40
    player = TeamPolicy(pursuers, env.settings, "pursuers")
    assert player.may_remember == (player.memory_size > 0) == (model is GruConfig)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "is_exact"),
    [
        ("2v1-noisy", {}, False),
        ("2v1-noisy", {"pursuer_limits": None}, True),
        ("1v1-disc", {}, True),
        ("2v1-spotter", {}, True),
    ],
)
def test_the_gap_is_measured_under_the_tasks_limits_and_zone(name, changes, is_exact, tmp_path):
    task, callback = Task(name, "pursuers", max_cycles=8), GapCallback(3)
    task.config.update(changes)
    short_experiment(task, tmp_path, callbacks=[callback], loggers=["csv"]).run()
    assert [row["value_is_exact"] for row in callback.history] == [is_exact]
    (log,) = tmp_path.rglob("*value_is_exact.csv")
    assert float(log.read_text().split(",")[1]) == is_exact


def test_new_settings_replace_a_tasks_limits_and_zone():
    task = Task("1v1-disc", "pursuers", pursuer_limits={"delay": 1})
    task.settings = Settings()
    assert (task.settings, task.config["team"]) == (Settings(), "pursuers")


def test_running_statistics_are_those_of_training_or_are_missed_aloud(tmp_path):
    experiment = short_experiment(Running("1v1", "pursuers"), tmp_path, evaluation=False)
    policy, normaliser = TrainedPolicy(experiment), experiment.collector.env.transform[0]
    experiment.run()
    data = make(5, team="pursuers", n_pursuers=1, n_evaders=1).reset()
    actions = policy.predict(data["pursuers", "observation"].numpy(), None, np.ones(5, bool))[0]
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        data = experiment.policy(normaliser.freeze()._step(data, data))
    np.testing.assert_allclose(actions, data["pursuers", "action"], atol=1e-6)
    assert policy.trained_steps == 40
    with pytest.raises(ValueError, match=r"before experiment\.run"):
        TrainedPolicy(experiment)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({}, []), ({"reward": "shaped"}, ["shaped reward"]), ({"team": "pursuers"}, ["opponent"])],
)
def test_a_policy_tells_the_help_that_its_task_was_changed_to(changes, expected, tmp_path):
    task = Task("1v1", **training_settings("1v1") | {"reward": "progress"})
    task.config.update(changes)
    policy = TrainedPolicy(short_experiment(task, tmp_path))
    uses = TeamPolicy(policy, task.settings, "pursuers").solver_use
    assert bool(uses) == bool(expected)
    assert all(word in uses[0] for word in expected)
    with pytest.raises(AttributeError, match="config"):
        task.max_cycles = 5


def test_the_default_rendering_leaves_a_film(tmp_path):
    task = Task("1v1", reward="progress", max_cycles=6)
    short_experiment(task, tmp_path, loggers=["csv"], render=True).run()
    (film,) = tmp_path.rglob("videos/*")
    assert film.suffix == ".mp4" or Image.open(film).n_frames == 5
