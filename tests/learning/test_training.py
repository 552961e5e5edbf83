import json

import numpy as np
import pytest
from stable_baselines3 import PPO

from bddg_training import (
    TrainConfig,
    evaluate,
    get_suite,
    train,
)


@pytest.mark.slow
def test_learning_works(tmp_path):
    result = train(TrainConfig("1v1", steps=200_000), tmp_path)
    assert result.evaluations[0].relative_gap < 0.08  # pure pursuit loses 0.2
    stored = json.loads((tmp_path / "settings.json").read_text())
    assert stored["command"] == "bddg train --task 1v1 --steps 200000"
    assert {"torch", "bddg-env"} < set(stored["versions"])
    files = {"checkpoints", "curve.csv", "policy.npz", "report.json", "report.png", "tensorboard"}
    assert {path.name for path in tmp_path.iterdir()} == {
        *files,
        "report.html",
        "settings.json",
        ".lock",
    }


@pytest.mark.parametrize(
    "config",
    [
        TrainConfig("2v1", algorithm="sac", steps=3000),
        TrainConfig("2v2", "evaders", algorithm="td3", policy="central", steps=3000),
        TrainConfig("2v1", policy="central", reward="terminal", steps=1),
    ],
    ids=lambda config: config.algorithm,
)
@pytest.mark.slow
def test_the_numpy_policy_plays_as_the_sb3_checkpoint_does(config, tmp_path):
    train(config, tmp_path)
    model = max(tmp_path.glob(f"checkpoints/*/{config.team}.zip"))
    suite = get_suite(config.task).validation(20)
    scores = [
        evaluate(p, suite, config.team, max_cycles=5).episodes["score"] for p in (tmp_path, model)
    ]
    np.testing.assert_allclose(*scores, atol=1e-3)


@pytest.mark.slow
def test_pursuers_learn_the_assignment(tmp_path):
    result = train(TrainConfig("2v2-committed", steps=60_000), tmp_path)
    nearest = evaluate("nearest-target", "2v2-committed").summary()["assignment_loss"]
    assert result.evaluations[0].summary()["assignment_loss"] < nearest


@pytest.mark.slow
def test_self_play_reports_both_teams_and_uses_no_solver(tmp_path):
    result = train(TrainConfig("1v1", "both", reward="terminal", steps=1), tmp_path)
    assert [evaluation.team for evaluation in result.evaluations] == ["pursuers", "evaders"]
    assert result.solver_use == []


@pytest.mark.parametrize(
    ("settings", "discount"),
    [
        ({"team": "both"}, 0.997),
        ({"team": "evaders", "opponent": "random"}, 0.997),
        ({"team": "evaders"}, 1),
        ({"team": "both", "gamma": 1}, 1),
    ],
)
@pytest.mark.slow
def test_progress_is_discounted_where_evaders_could_loiter(settings, discount, tmp_path):
    train(TrainConfig(reward="progress", steps=1, **settings), tmp_path, search="none")
    assert PPO.load(max(tmp_path.glob("checkpoints/*/evaders.zip"))).gamma == discount


@pytest.mark.slow
def test_a_best_response_tightens_the_bound(tmp_path):
    config = TrainConfig("1v1", "pursuers", opponent="straight-to-border", steps=300_000)
    result = train(config, tmp_path)
    _, against_saddle_point, against_learner = result.evaluations
    assert result.exploitability_bound == against_learner.gap > against_saddle_point.gap
