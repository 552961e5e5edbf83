"""The examples that need Ray, TorchRL, Minari or rliable. Run by `make test-ecosystem`."""

import csv
import json
import os
import shutil
import subprocess
import sys

import gymnasium
import minari
import numpy as np
import pytest

import bddg_agents
import bddg_env
import bddg_training
from bddg_cli import main
from helpers import DATA, ROOT, run_example


def test_torchrl(tmp_path):
    output = run_example("torchrl_rollout.py", tmp_path)
    assert "('pursuer', 'observation') (10, 3, 36)" in output
    assert "('next', 'state') (10, 21)" in output


def test_minari_datasets_load_and_replay_in_their_recovered_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    lines = run_example("minari_datasets.py", tmp_path).splitlines()
    gaps = [float(line.split()[2]) for line in lines]
    assert gaps[0] == 0 < gaps[1] < gaps[2]
    bddg_training.export_dataset(
        "noisy", "dispersal", episodes=2, dataset_id="me/tie-v0", action_type="discrete"
    )
    for name in ("bddg/2v2-pursuers/noisy-v0", "me/tie-v0"):
        dataset = minari.load_dataset(name)
        env, episode = dataset.recover_environment(), dataset[1]
        replayed = [env.reset(seed=1)[0], *(env.step(action)[0] for action in episode.actions)]
        np.testing.assert_array_equal(replayed, episode.observations)
    with pytest.raises(FileExistsError, match="exists"):
        bddg_training.export_dataset("expert")


def test_a_dataset_of_release_0_1_0_opens_and_replays(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(DATA / "release-0.1.0/datasets"))
    dataset = minari.load_dataset("stored-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    replayed = [env.reset(seed=0)[0], *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_allclose(replayed, episode.observations, atol=1e-6)


@pytest.mark.parametrize(
    ("commit", "name"),
    [("eedccd2", "exported-v0"), ("eedccd2", "collected-v0"), ("63f3bc8", "exported-v0")],
)
def test_a_dataset_of_a_later_release_replays_with_its_reward(commit, name, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(DATA / f"release-{commit}/datasets"))
    dataset = minari.load_dataset(name)
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    np.testing.assert_allclose([env.step(a)[1] for a in episode.actions], episode.rewards)


def test_a_dataset_has_each_steps_state_value_and_optimal_action(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = bddg_training.export_dataset("noisy", "2v2", "evaders", episodes=1)
    env, episode = dataset.recover_environment(), dataset[0]
    expert, infos = bddg_agents.make("saddle-point", env), episode.infos
    np.testing.assert_allclose(infos["optimal_action"], expert(episode.observations), atol=1e-5)
    assert infos["state_value"][0] == infos["value"][0] < infos["state_value"][-1]
    assert infos["state_value"][-1] == pytest.approx(infos["score"][-1])
    assert (np.diff(infos["state_value"]) > -1e-6).all()
    env.reset(seed=0)
    for action, state in zip(episode.actions, infos["state"], strict=False):
        np.testing.assert_array_equal(env.unwrapped.state(), state)
        env.step(action)


def test_rllib_learns_a_policy_per_team_that_bddg_evaluate_scores(tmp_path, capsys):
    run_example("rllib_ppo.py --iterations 3 --env-runners 1", tmp_path)
    rows = list(csv.DictReader((tmp_path / "runs/rllib/curve.csv").read_text().splitlines()))
    for team in ("pursuers", "evaders"):
        assert main(["evaluate", str(tmp_path / "runs/rllib"), "--team", team, "--json"]) == 0
        (result,) = json.loads(capsys.readouterr().out)["results"]
        gaps = [float(row["gap"]) for row in rows if row["team"] == team]
        assert gaps[-1] < gaps[0]
        assert result["gap"] < bddg_training.evaluate("random", "2v2", team).gap


def test_skrl_takes_the_vector_env():
    from skrl.envs.wrappers.torch import wrap_env

    native = gymnasium.make_vec("bddg/Pursuers-v1", 4, render_mode="rgb_array")
    native.state_space = native.single_state_space
    env = wrap_env(native)
    assert (env.reset()[0].shape, env.state().shape, len(env.render())) == ((4, 64), (4, 17), 4)


def test_a_dataset_of_a_policy_with_memory(tmp_path, monkeypatch):
    def hold(observations, episode_start):
        held[:] = [observations[..., :2]] if episode_start[0] else held
        return held[0]

    held = []
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for episode in bddg_training.export_dataset(hold, "1v1", episodes=3, dataset_id="held-v0"):
        assert (episode.actions == episode.observations[0, :2]).all()


SWEEP = """
import sys, bddg_training
config = bddg_training.TrainConfig(team="evaders", opponent=sys.argv[1], steps=1)
print(len(bddg_training.sweep(config, "runs", tasks=sys.argv[2:], seeds=[0])[0]))
"""


def test_a_sweep_outlives_a_failed_run_and_goes_on(tmp_path):
    def sweep(source):
        shutil.copy(ROOT / "agents/bddg_agents/learned/v0" / source, tmp_path / "rival.npz")
        command = [sys.executable, "-c", SWEEP, tmp_path / "rival.npz", "2v2-committed", "1v1"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)

    assert "2v2-committed-seed0 failed" in sweep("2v2-pursuers.npz").stderr  # it cannot choose
    finished = (tmp_path / "runs/1v1-seed0/report.json").stat().st_mtime_ns
    assert sweep("2v2-committed-pursuers.npz").stdout.split()[-1] == "2"
    assert (tmp_path / "runs/1v1-seed0/report.json").stat().st_mtime_ns == finished


def test_a_local_sweep_and_rliable(tmp_path):
    assert "(2, 2) scores" in run_example("ray_sweep.py --steps 1", tmp_path)
    runs = {path.parent.name for path in tmp_path.glob("runs/sweep/*/policy.npz")}
    assert runs == {"1v1-seed0", "1v1-seed1", "2v2-seed0", "2v2-seed1"}


HEAD = """
import sys
from bddg_training.integrations._ray import ray_session
with ray_session() as ray:
    print(ray.get_runtime_context().gcs_address, flush=True)
    sys.stdin.read()
"""
CLIENT = """
import sys, bddg_training
config = bddg_training.TrainConfig(steps=1)
print(bddg_training.sweep(config, sys.argv[1], seeds=[7], address=sys.argv[2])[0][0].task)
"""


def test_a_sweep_on_a_running_cluster(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    loopback = os.environ | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    with subprocess.Popen([sys.executable, "-c", HEAD], **pipes) as head:
        address = head.stdout.readline().strip()
        assert address.startswith("127.0.0.1:")
        command = [sys.executable, "-c", CLIENT, tmp_path, address]
        output = subprocess.check_output(command, env=loopback, text=True, timeout=600)
    assert "1v1-v0" in output
    assert (tmp_path / "1v1-seed7/policy.npz").exists()


def test_a_dataset_shows_a_policy_its_own_observation(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    how = {"observation": lambda games: -games.observe()[..., :2]}
    chase = bddg_agents.TeamPolicy(np.negative, bddg_env.Settings(), "pursuers", **how)
    (episode,) = bddg_training.export_dataset(chase, "2v2", episodes=1, dataset_id="chase-v0")
    sight_lines = episode.observations[:-1].reshape(len(episode.actions), 2, -1)[..., :2]
    np.testing.assert_array_equal(episode.actions, sight_lines.reshape(-1, 4))
