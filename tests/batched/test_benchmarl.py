import re

import numpy as np
import pytest
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GruConfig, MlpConfig
from torchrl.envs.utils import ExplorationType, set_exploration_type

from bddg_training import Suite, evaluate
from bddg_training.benchmarl import GapCallback, Task, TrainedPolicy
from helpers import run_example


def test_mappo_learns_and_logs_the_gap(tmp_path):
    output = run_example("benchmarl_mappo.py --task 1v1 --iterations 5 --episodes 2", tmp_path)
    first, last = map(float, re.findall(r"value gap ([\d.]+)%", output))
    assert last < first
    assert "against worst case" in output
    assert list(tmp_path.rglob("value_gap*pursuers*relative_gap.csv")) or list(
        tmp_path.rglob("relative_gap.csv")
    )


@pytest.mark.parametrize(("model", "action_type"), [(MlpConfig, "discrete"), (GruConfig, "vector")])
def test_a_trained_policy_is_scored_as_it_plays_in_benchmarl(model, action_type, tmp_path):
    config = ExperimentConfig.get_from_yaml()
    config.on_policy_collected_frames_per_batch = config.on_policy_minibatch_size = 40
    config.max_n_frames = config.evaluation_interval = 40
    config.on_policy_n_minibatch_iters, config.evaluation_episodes = 1, 4
    config.loggers, config.render, config.save_folder = [], False, str(tmp_path)
    rules, callback = {"action_type": action_type, "max_cycles": 8}, GapCallback(3)
    task, network = Task("3v2", **rules), model.get_from_yaml()
    experiment = Experiment(
        task, IppoConfig.get_from_yaml(), network, 0, config, MlpConfig.get_from_yaml(), [callback]
    )
    experiment.run()
    assert [row["team"] for row in callback.history] == ["pursuers", "evaders"]

    env = experiment.test_env
    env.is_closed = env.base_env.is_closed = False
    env.set_seed(7)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        env.rollout(8, experiment.policy)
    pursuers, evaders = (TrainedPolicy(experiment, team) for team in ("pursuers", "evaders"))
    result = evaluate(pursuers, Suite("", {"n_pursuers": 3}, 4, 7), opponent=evaders, **rules)
    np.testing.assert_allclose(result.episodes["score"], env.vector_env.games.values(), atol=1e-4)
