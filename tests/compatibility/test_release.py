"""Release 0.1.0 (commit 0211a94) keeps working: its flags, keys, play and stored files."""

import json
import pickle
import shutil
import subprocess
import sys

import numpy as np
import pytest

import bddg_training
from compatibility import release
from helpers import DATA

RECORD = DATA / "release-0.1.0"


def recorded(name, record=RECORD):
    return json.loads((record / f"{name}.json").read_text())


def assert_same_figures(now, then):
    for key, figures in then.items():
        np.testing.assert_allclose(now[key], figures, rtol=1e-5, atol=1e-5, err_msg=key)


@pytest.mark.parametrize("line", release.COMMANDS)
@pytest.mark.slow
def test_every_command_keeps_its_flags_keys_and_files(line):
    assert set(recorded("commands")[line]) - set(release.command(line)) == set()


@pytest.mark.parametrize("mode", release.MODES, ids=" ".join)
def test_seeded_play_is_unchanged(mode):
    assert_same_figures(release.play(*mode), recorded("play")[" ".join(mode)])


@pytest.mark.parametrize("agent", release.AGENTS)
@pytest.mark.slow
def test_every_agent_scores_as_it_did(agent):
    assert_same_figures(release.scores(agent), recorded("scores")[agent])


def test_pickles_open_whole():
    then = pickle.loads((RECORD / "objects.pickle").read_bytes())
    for name, now in release.stored_objects().items():
        assert type(then[name]) is type(now)
        assert repr(then[name])
        assert release.fields_of(then[name]).keys() == release.fields_of(now).keys()
        if name in ("Scenario", "Starts", "Settings", "Suite", "TrainConfig", "TrainResult"):
            assert then[name] == now
    assert then["Solution"].value == pytest.approx(10.696302)
    assert then["Evaluation"].summary()["value"] == pytest.approx(11.144778)
    assert then["Settings"].units == (16, 1, 1)


def test_results_open():
    (result,) = bddg_training.load_results(DATA / "results-v1.json")
    now = bddg_training.evaluate("pure-pursuit", "example-1", search="none")
    assert result.gap == pytest.approx(now.gap, abs=1e-4)


@pytest.mark.slow
def test_a_run_opens_and_resumes(tmp_path):
    run = shutil.copytree(DATA / "run-v1", tmp_path / "run")
    checkpoint = run / "checkpoints/000000008192"
    assert np.isfinite(bddg_training.evaluate(checkpoint, "2v2-committed", search="none").gap)
    assert bddg_training.resume(run).steps == 16384


PLAIN_LOAD = """
import sys, warnings
from stable_baselines3 import PPO
warnings.filterwarnings("error", "Could not deserialize")
for path in sys.argv[1:]:
    model = PPO.load(path)
    print(model.predict(model.observation_space.sample())[0].shape)
"""


@pytest.mark.slow
def test_checkpoints_open_with_a_plain_load_in_a_fresh_process(tmp_path):
    paths = sorted(DATA.glob("run-v1/checkpoints/*/*.zip"))
    command = [sys.executable, "-c", PLAIN_LOAD, *paths]
    assert subprocess.check_output(command, cwd=tmp_path, text=True).split() == ["(4,)", "(2,)"]
