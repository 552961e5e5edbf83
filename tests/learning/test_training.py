import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import bddg_env
from bddg_training import (
    SB3VecEnv,
    TrainConfig,
    ValueGapCallback,
    evaluate,
    get_suite,
    resume,
    train,
)


def test_learning_works(tmp_path):
    result = train(TrainConfig("1v1", steps=200_000), tmp_path)
    assert result.evaluations[0].relative_gap < 0.02  # pure pursuit loses ten times that
    stored = json.loads((tmp_path / "settings.json").read_text())
    assert stored["command"] == "bddg train --task 1v1 --steps 200000"
    assert {"torch", "bddg-env"} < set(stored["versions"])
    files = {"checkpoints", "curve.csv", "policy.npz", "report.json", "report.png", "tensorboard"}
    assert {path.name for path in tmp_path.iterdir()} == {*files, "settings.json"}


@pytest.mark.parametrize(
    "config",
    [
        TrainConfig("2v1", algorithm="sac", steps=3000),
        TrainConfig("2v2", "evaders", algorithm="td3", policy="central", steps=3000),
        TrainConfig("2v1", policy="central", reward="terminal", steps=1),
    ],
    ids=lambda config: config.algorithm,
)
def test_the_numpy_policy_plays_as_the_sb3_checkpoint_does(config, tmp_path):
    train(config, tmp_path)
    model = max(tmp_path.glob(f"checkpoints/*/{config.team}.zip"))
    suite = get_suite(config.task).validation(20)
    scores = [
        evaluate(p, suite, config.team, max_cycles=5).episodes["score"] for p in (tmp_path, model)
    ]
    np.testing.assert_allclose(*scores, atol=1e-3)


def test_pursuers_learn_the_assignment(tmp_path):
    result = train(TrainConfig("2v2-committed", steps=60_000), tmp_path)
    nearest = evaluate("nearest-target", "2v2-committed").summary()["assignment_loss"]
    assert result.evaluations[0].summary()["assignment_loss"] < nearest


def test_self_play_reports_both_teams_and_uses_no_solver(tmp_path):
    result = train(TrainConfig("1v1", "both", reward="terminal", steps=1), tmp_path)
    assert [evaluation.team for evaluation in result.evaluations] == ["pursuers", "evaders"]
    assert result.solver_use == []


def test_a_best_response_tightens_the_bound(tmp_path):
    config = TrainConfig("1v1", "pursuers", opponent="straight-to-border", steps=300_000)
    result = train(config, tmp_path)
    _, against_saddle_point, against_learner = result.evaluations
    assert result.exploitability_bound == against_learner.gap > against_saddle_point.gap


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_keeps_its_checkpoints_and_resumes(tmp_path, stop):
    command = [sys.executable, "-m", "bddg_cli", "train", "--steps", "100000", "--out", tmp_path]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not (tmp_path / "curve.csv").exists():
        time.sleep(0.02)
    process.send_signal(stop)
    assert ("--resume" in process.communicate()[1]) == (stop == signal.SIGINT)
    assert not (tmp_path / "report.json").exists()
    kept = {path: path.read_bytes() for path in tmp_path.glob("checkpoints/0*/*")}
    assert resume(tmp_path).steps == 7 * 16384
    assert kept
    assert all(path.read_bytes() == content for path, content in kept.items())
    assert len((tmp_path / "curve.csv").read_text().splitlines()) == 1 + 7


def test_nothing_is_overwritten_unasked_or_by_a_bad_request(tmp_path):
    train(TrainConfig(steps=1), tmp_path)
    before = (tmp_path / "policy.npz").read_bytes()
    with pytest.raises(FileExistsError, match="--resume"):
        train(TrainConfig(steps=1, seed=1), tmp_path)
    with pytest.raises(ValueError, match="Unknown policy"):
        train(TrainConfig(opponent="nobody"), tmp_path, overwrite=True)
    with pytest.raises(FileExistsError, match="other files"):
        train(TrainConfig(steps=1), tmp_path / "checkpoints", overwrite=True)
    assert (tmp_path / "policy.npz").read_bytes() == before
    train(TrainConfig(steps=1, seed=1), tmp_path, overwrite=True)
    assert (tmp_path / "policy.npz").read_bytes() != before


def test_the_vec_env_follows_sb3s_conventions():
    env = SB3VecEnv(3, "evaders", max_cycles=2)
    single = bddg_env.TeamEnv("evaders", max_cycles=2)
    env.seed(5)
    np.testing.assert_array_equal(env.reset()[1], single.reset(seed=6)[0])
    for _ in range(2):
        observations, _, dones, infos = env.step(np.ones((3, 4)))
        last = single.step(np.ones(4))[0]
    assert dones.all()
    assert infos[1]["TimeLimit.truncated"] is True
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
