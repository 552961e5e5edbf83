"""No stop, failure or second writer loses finished work."""

import csv
import multiprocessing
import os
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from bddg_cli import main
from bddg_training import RunFolder, TrainConfig, evaluate, resume, train
from bddg_training.learning import _run_writer
from helpers import ROOT

SHORT = TrainConfig("cooperative-2v1", steps=3 * 8192)
STEPS = [8192, 16384, 24576]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return train(SHORT, tmp_path_factory.mktemp("run")).folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


def contents(folder, pattern="**/*"):
    return {path: path.read_bytes() for path in folder.glob(pattern) if path.is_file()}


def curve_steps(folder):
    return [
        int(row["steps"]) for row in csv.DictReader((folder / "curve.csv").read_text().splitlines())
    ]


def train_or_resume(config, folder):
    if (folder / "settings.json").exists() and RunFolder(folder).config() == config:
        return resume(folder, search="none")
    return train(config, folder, overwrite=True, search="none")


@pytest.mark.skipif(os.name == "nt", reason="needs fork")
@pytest.mark.slow
def test_training_that_is_killed_at_random_moments_always_resumes(run):
    config, rng = TrainConfig(SHORT.task, steps=5 * 8192, seed=1), np.random.default_rng(0)
    kills, kept = 0, {}
    while not (RunFolder(run).config() == config and (run / "report.json").exists()):
        process = multiprocessing.get_context("fork").Process(
            target=train_or_resume, args=(config, run)
        )
        process.start()
        process.join(rng.uniform(0, 0.8) * 1.2**kills)  # ever longer, so that it ends anywhere
        process.kill()
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL)
        assert RunFolder(run).checkpoints() or (run / ".successor").exists()
        assert kept.items() <= contents(run, "checkpoints/*/*").items()
        if RunFolder(run).config() == config:
            kept = contents(run, "checkpoints/*/*")
        kills += 1
    assert kills > 2
    assert curve_steps(run) == [8192 * turn for turn in range(1, 6)]


@pytest.mark.parametrize("moves", range(7))
@pytest.mark.slow
def test_a_stop_at_any_rename_leaves_the_old_run_or_the_new(run, moves, monkeypatch):
    def move_or_stop(source, target):
        if len(done) == moves:
            raise KeyboardInterrupt
        done.append(replace(source, target))

    done, replace, config = [], Path.replace, TrainConfig(SHORT.task, steps=1, seed=1)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", move_or_stop)
        with pytest.raises(KeyboardInterrupt):
            train(config, run, overwrite=True)
    resume(run)
    assert (RunFolder(run).config(), curve_steps(run)) in [(SHORT, STEPS), (config, STEPS[:1])]
    assert (RunFolder(run).config() == config) == (moves > 3)


@pytest.mark.slow
def test_a_checkpoint_is_on_the_disk_before_it_appears(tmp_path, monkeypatch):
    synced, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.add(os.fstat(fd).st_ino), fsync(fd)))
    train(TrainConfig(SHORT.task, steps=1), tmp_path)
    paths = [tmp_path / "policy.npz", tmp_path / "checkpoints", *tmp_path.glob("checkpoints/**/*")]
    assert {path.stat().st_ino for path in paths} <= synced


@pytest.mark.slow
def test_ctrl_c_says_how_to_go_on(tmp_path, monkeypatch, capsys):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(_run_writer.RunWriter, "publish", interrupt)
        assert (
            main(["train", "--task", SHORT.task, "--steps", "9000", "--out", str(tmp_path)]) == 130
        )
    assert "--resume" in capsys.readouterr().err
    assert resume(tmp_path).steps == 16384


@pytest.mark.slow
def test_a_replacement_that_fails_leaves_the_old_run(run):
    before, opponent = contents(run), ROOT / "agents/bddg_agents/learned/v0/2v2-pursuers.npz"
    with pytest.raises(ValueError, match="never learned to choose"):
        train(TrainConfig("2v2-committed", "evaders", opponent), run, overwrite=True)
    assert contents(run) == before


@pytest.mark.parametrize("name", ["*", "pursuers.zip", "progress.json"])
@pytest.mark.slow
def test_a_resume_goes_back_past_a_damaged_checkpoint(run, name):
    for path in RunFolder(run).checkpoints()[-1].glob(name):
        data = path.read_bytes()
        path.write_bytes(b"" if name == "*" else data[:100] + bytes(100) + data[200:])
    with pytest.warns(UserWarning, match="24576 is damaged"):
        assert resume(run).steps == STEPS[-1]
    assert curve_steps(run) == STEPS
    assert np.isfinite(evaluate(RunFolder(run).checkpoints()[-1], SHORT.task).gap)


@pytest.mark.slow
def test_stray_and_deleted_checkpoints_change_nothing(run):
    before = (run / "curve.csv").read_bytes()
    (run / "checkpoints/000000099999.tgz").touch()
    for checkpoint in RunFolder(run).checkpoints()[:-1]:
        shutil.rmtree(checkpoint)
    resume(run)
    assert (run / "curve.csv").read_bytes() == before
    shutil.rmtree(run / "checkpoints")
    with pytest.raises(FileNotFoundError, match="no checkpoint"):
        resume(run)


def test_a_curve_saved_by_a_spreadsheet_is_rebuilt_with_a_warning(run):
    (run / "curve.csv").write_text((run / "curve.csv").read_text().replace(",", ";"))
    with pytest.warns(UserWarning, match="curve.csv cannot be read"):
        assert [row["steps"] for row in RunFolder(run).curve()] == STEPS


@pytest.mark.slow
def test_a_run_has_one_writer(tmp_path):
    def intrude(*_):
        for second in (lambda: resume(tmp_path), lambda: train(SHORT, tmp_path, overwrite=True)):
            with pytest.raises(OSError, match="being trained already"):
                second()
            refused.append(second)

    refused = []
    train(TrainConfig(SHORT.task, steps=1), tmp_path, on_progress=intrude)
    assert len(refused) == 2


@pytest.mark.slow
def test_the_current_folder_numpy_numbers_and_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    task = ROOT / "bddg_env/scenarios/examples/cooperative-2v1.toml"
    train(TrainConfig(task, steps=np.int64(1), seed=np.uint8(3), gamma=np.float32(0.5)), ".")
    assert RunFolder(".").config() == TrainConfig(str(task), steps=1, seed=3, gamma=0.5)


@pytest.mark.parametrize("task", ["500v500", "100v100-committed"])
def test_a_task_too_large_to_train_is_refused_at_once(task, tmp_path):
    with pytest.raises(ValueError, match="smaller task"):
        train(TrainConfig(task), tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["--algorithm general", "--unaided", "--algorithm ppo"])
def test_a_full_disk_is_an_error_that_names_the_checkpoint(learner, tmp_path, capsys):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        status = main(["train", *learner.split(), "--steps", "5000", "--out", str(tmp_path)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 2
    assert f"Cannot write {tmp_path / 'checkpoints'}" in capsys.readouterr().err
    assert {path.name for path in tmp_path.iterdir()} <= {".lock", "settings.json"}
