"""What users stored with commit eedccd2 opens whole, and with the reward that it had."""

import gzip
import json
import pickle
import shutil

import gymnasium
import numpy as np
import pytest

import bddg_training
from bddg_training import unaided
from compatibility import release_3
from core.stored_environments import play
from helpers import DATA

RECORD = DATA / "release-eedccd2"


def test_pickles_keep_their_reward_and_play_on():
    stored, later = pickle.loads(gzip.decompress((RECORD / "objects.pickle.gz").read_bytes()))
    things = pickle.loads(stored)
    np.testing.assert_allclose(things["Views"].optimal_headings(), later.pop("Views"), atol=1e-9)
    for name, figures in later.items():
        assert things[name].settings.reward == ("progress" if name == "BatchEnv" else "terminal")
        np.testing.assert_allclose(play(things[name], 15), figures, atol=1e-6, err_msg=name)
    assert things["Settings"].reward == "terminal"
    assert gymnasium.make(things["spec"]).unwrapped.reward == "terminal"
    assert things["TrainConfig"].reward == "shaped"


def test_results_keep_their_figures_and_their_witnesses_replay():
    stored = json.loads((RECORD / "results.json").read_text())["results"]
    results = bddg_training.load_results(RECORD / "results.json")
    for result, then in zip(results, stored, strict=True):
        assert result.shortfall == pytest.approx(then["summary"]["shortfall"])
        witnesses = result.worst_case.witnesses
        assert result.settings["reward"] == witnesses[0].settings.reward == "terminal"
        scores = [witness.replay().score for witness in witnesses]
        assert scores == pytest.approx(then["worst_case"]["episodes"]["score"])


def test_policy_files_play_as_they_did():
    for name, gap in json.loads((RECORD / "scores.json").read_text())["files"].items():
        assert release_3.policy_score(RECORD / name) == pytest.approx(gap, abs=1e-4)


@pytest.mark.slow
def test_a_run_resumes_with_its_reward(tmp_path):
    run = shutil.copytree(RECORD / "run", tmp_path / "run")
    assert bddg_training.resume(run, search="none").solver_use[0] == "shaped reward"
    assert bddg_training.RunFolder(run).config().reward == "shaped"


@pytest.mark.slow
def test_an_entry_is_shown(tmp_path):
    shutil.copytree(RECORD / "entries", tmp_path / "entries")
    unaided.publish(tmp_path)
    assert "| stored" in (tmp_path / "leaderboard.md").read_text()
