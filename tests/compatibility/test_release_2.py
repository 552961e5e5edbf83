"""Commit e4ae401 keeps working: its witnesses, entries, runs and policy files."""

import json
import pickle
import shutil

import numpy as np
import pytest

import bddg_training
from bddg_training import unaided
from compatibility import release, release_2
from compatibility.test_release import assert_same_figures, recorded
from helpers import DATA

RECORD = DATA / "release-e4ae401"


@pytest.mark.parametrize("line", release_2.COMMANDS)
@pytest.mark.slow
def test_commands_that_search_keep_their_flags_keys_and_files(line):
    assert set(recorded("commands", RECORD)[line]) - set(release.command(line)) == set()


@pytest.mark.parametrize("agent", release_2.AGENTS)
def test_every_agent_scores_as_it_did(agent):
    assert_same_figures(release.scores(agent), recorded("scores", RECORD)[agent])


def test_policy_files_play_as_they_did():
    now = {name: release_2.policy_scores(RECORD / name) for name in release_2.POLICY_FILES}
    assert_same_figures(now, recorded("scores", RECORD)["files"])


def test_results_keep_their_figures_and_their_witnesses_replay(tmp_path):
    stored = json.loads((RECORD / "results.json").read_text())["results"]
    bddg_training.save_results(
        tmp_path / "a.json", bddg_training.load_results(RECORD / "results.json")
    )
    for result, then in zip(bddg_training.load_results(tmp_path / "a.json"), stored, strict=True):
        summary, worst = result.summary(), result.worst_case
        assert {key: summary[key] for key in then["summary"]} == pytest.approx(then["summary"])
        assert summary["shortfall"] is summary["search_cut_short"] is None
        assert "shortfall not recorded" in repr(result)
        scores = [witness.replay().score for witness in worst.witnesses]
        assert scores == pytest.approx(then["worst_case"]["episodes"]["score"])


def test_pickles_open_and_play_on():
    objects = pickle.loads((RECORD / "objects.pickle").read_bytes())
    now = {"played on": release_2.played_on(objects)}
    assert_same_figures(now, recorded("scores", RECORD)["objects"])
    assert objects["Policy"](objects["Games"].observe()).shape == (3, 4, 2)
    assert objects["TrainConfig"] == bddg_training.TrainConfig(unaided=True)
    result = objects["Evaluation"]
    assert result.summary()["worst_case_gap"] == result.worst_case.gap
    assert np.isfinite(result.worst_case.witnesses[0].replay().score)


@pytest.mark.slow
def test_an_entry_is_shown(tmp_path):
    shutil.copytree(RECORD / "entries", tmp_path / "entries")
    unaided.publish(tmp_path)
    assert "| stored |" in (tmp_path / "leaderboard.md").read_text()


@pytest.mark.slow
def test_an_unaided_run_resumes(tmp_path):
    run = shutil.copytree(RECORD / "run", tmp_path / "run")
    assert bddg_training.resume(run).steps == 20_000
    assert [row["steps"] for row in bddg_training.RunFolder(run).curve()][::2] == [10_000, 20_000]
