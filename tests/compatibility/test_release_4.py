"""What users stored with commit 63f3bc8 opens whole, and its agents play as they did."""

import gzip
import json
import pickle
import shutil

import numpy as np
import pytest

import bddg_training
from bddg_training import unaided
from compatibility import release_4
from core.stored_environments import play
from helpers import DATA, ROOT, examples_in, run_page

RECORD = DATA / "release-63f3bc8"
SCORES = json.loads((RECORD / "scores.json").read_text())


@pytest.mark.slow
def test_pickled_environments_play_on_against_the_same_opponents():
    stored, later = pickle.loads(gzip.decompress((RECORD / "objects.pickle.gz").read_bytes()))
    things = pickle.loads(stored)
    for name, figures in later.items():
        now = play(things[name], 15)
        if name == "mixture":  # the memory of a user's member begins again, so only the rest agree
            now, figures = (part[:90].reshape(15, 6) for part in (now, figures))
            assert np.isclose(now, figures, atol=1e-5).all(axis=0).sum() >= 4
        else:
            np.testing.assert_allclose(now, figures, atol=1e-5, err_msg=name)
    for name in ("Policy", "Learned"):
        assert bddg_training.evaluate(things[name], "2v2-switching", episodes=2, search="none")
    assert "starts searched" in things["Evaluation"].verdict
    assert things["Suite"] == bddg_training.get_suite("3v2-apart")


@pytest.mark.parametrize("match", release_4.SEEDED_PLAY, ids=" ".join)
@pytest.mark.slow
def test_seeded_play_is_unchanged(match):
    then = SCORES["play"][" ".join(match)]
    assert release_4.seeded_play(*match) == pytest.approx(then, abs=1e-3)


@pytest.mark.slow
def test_results_keep_their_episodes_and_their_witnesses_replay(tmp_path):
    stored = json.loads((RECORD / "results.json").read_text())["results"]
    results = bddg_training.load_results(RECORD / "results.json")
    for result, then in zip(results, stored, strict=True):
        assert result.episodes["loss"].tolist() == then["episodes"]["loss"]
        searched = result.worst_case or result
        scores = [witness.replay().score for witness in searched.witnesses]
        assert scores == pytest.approx(searched.episodes["score"][: len(scores)])
    assert [result.shortfall for result in results[1:]] == pytest.approx(
        [then["summary"]["shortfall"] for then in stored[1:]]
    )
    for name in ("again.json", "report.html", "table.md"):
        bddg_training.save_results(tmp_path / name, results[:3])


@pytest.mark.slow
def test_a_model_plays_as_it_did_and_a_run_resumes(tmp_path):
    suite = bddg_training.get_suite("2v2").validation(6)
    gap = bddg_training.evaluate(RECORD / "model.zip", suite, search="none").gap
    assert gap == pytest.approx(SCORES["files"]["model.zip"], abs=1e-3)
    run = shutil.copytree(RECORD / "run", tmp_path / "run")
    assert bddg_training.resume(run, search="none").steps > 16384


@pytest.mark.slow
def test_entries_are_shown_and_marked_with_the_search_that_scored_them(tmp_path):
    shutil.copytree(RECORD / "entries", tmp_path / "entries")
    unaided.publish(tmp_path)
    page = (tmp_path / "leaderboard.md").read_text()
    assert "## Protocol 2" in page
    assert "| stored (older search)" in page
    assert "| rule (older search)" in page


def has_changed(page):
    """Whether a page has examples that today's lacks. tests/project runs today's."""
    now = ROOT / ("docs" * (page.name != "README.md")) / page.name
    return not (now.exists() and set(examples_in(page)) <= set(examples_in(now)))


@pytest.mark.parametrize(
    "page",
    [page for page in sorted(RECORD.glob("manual/*")) if has_changed(page) and page.stem != "jax"],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_examples_of_its_manual_still_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bddg_training.evaluation.search._worst_case.BENCHMARK_STARTS", 2)
    run_page(page)
