"""The arguments of `evaluate` take effect, and large or long work is bounded and visible."""

import sys
import tracemalloc

import numpy as np
import pytest

import bddg_env
import bddg_training
from bddg_env._support import _progress
from bddg_training import evaluate, get_suite, record_episode
from bddg_training.evaluation import _suites
from helpers import EXAMPLE


def test_other_starts_are_played_under_another_name():
    far = {"starts": {"evader_y": (20, 30)}}
    result, suite = (
        evaluate("greedy", "2v2", episodes=9, search="none", **far),
        bddg_training.Suite("", far, 9),
    )
    assert result.episodes["value"] == pytest.approx(
        bddg_env.solve_batch(suite.scenarios(), 0.2).value
    )
    assert result.task.startswith("2v2-v0 with other starts")
    farther = evaluate("greedy", "2v2", episodes=1, search="none", starts={"evader_y": (20, 31)})
    assert farther.task != result.task
    with pytest.raises(ValueError, match="one start"):
        evaluate("greedy", "example-1", search="none", **far)


@pytest.mark.filterwarnings("error")
def test_a_scenario_in_any_form_and_place():
    results = [
        evaluate("greedy", task, search="none")
        for task in (EXAMPLE, EXAMPLE.to_dict(), "example-1")
    ]
    results += [
        evaluate("greedy", task, scenario="example-1", search="none") for task in ("2v1", "decoy")
    ]
    assert {tuple(result.episodes["gap"]) for result in results} == {(results[0].gap,)}
    committed = evaluate("greedy", "3v3-committed", scenario=EXAMPLE, search="none")
    assert committed.settings["assignment"] == "committed"


def test_another_radius_keeps_the_suites_starts():
    starts = get_suite("2v2").scenarios()[:50]
    values = evaluate("greedy", "2v2", capture_radius=2, episodes=50, search="none").episodes[
        "value"
    ]
    assert values == pytest.approx(bddg_env.solve_batch(starts, 2).value)


def test_episodes_takes_the_first_starts_or_repeats_a_scenario():
    gaps = [
        evaluate("greedy", "1v1", episodes=count, search="none").episodes["gap"]
        for count in (7, 1100)
    ]
    assert (gaps[0].tolist(), len(set(gaps[1]))) == (gaps[1][:7].tolist(), 1100)
    once, often = (
        evaluate("saddle-point~0.3", EXAMPLE, episodes=k, search="none").summary()
        for k in (None, 30)
    )
    assert once["gap_low"] is once["relative_gap_high"] is None
    assert often["gap_low"] < often["gap"] < often["gap_high"]
    with pytest.raises(ValueError, match="episodes"):
        evaluate("greedy", episodes=0, search="none")


def test_batches_change_no_figure(monkeypatch):
    whole = evaluate("constant-bearing", "3v3-committed", episodes=20, search="none")
    monkeypatch.setattr(_suites, "_BATCH_BYTES", 7000)
    assert (
        evaluate("constant-bearing", "3v3-committed", episodes=20, search="none").summary()
        == whole.summary()
    )


@pytest.mark.slow
def test_memory_does_not_grow_with_the_suite():
    peaks = []
    for episodes in (1, 130, 260):
        tracemalloc.start()
        evaluate("greedy", "70v70", episodes=episodes, max_cycles=1, opponent="random")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1] < 2**30


def test_long_work_shows_progress_only_at_a_terminal(monkeypatch, capsys):
    evaluate("greedy", EXAMPLE, search="none")
    capsys.readouterr()
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    evaluate("greedy", EXAMPLE, search="none")
    assert capsys.readouterr().err == ""  # a log gets no bars
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    evaluate("greedy", EXAMPLE, search="none")
    record_episode()
    out, err = capsys.readouterr()
    assert out == ""
    assert "Evaluating greedy" in err
    assert "Playing" in err


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"capture_radius": 1e-6}, "a step is only"),
        ({"scenario": bddg_env.Scenario([[0, 1]], [[0, 8]], 1, 0.99999)}, "a pursuer is barely"),
    ],
)
def test_a_very_long_episode_is_announced_with_its_cause(settings, cause):
    with pytest.raises(UserWarning, match=rf"up to [\d,]{{9,}} steps, because {cause}"):
        record_episode(evaders="fleeing", **settings)


def test_regret_scales_to_large_teams():
    episode = record_episode("greedy", "random", n_pursuers=300, n_evaders=300, max_cycles=2)
    assert (episode.regrets != 0).all()
    assert abs(episode.unexplained) < 1e-4


def test_results_show_themselves_briefly():
    result, many = evaluate("greedy", "1v1", search="none"), get_suite("5v3").scenarios()
    assert f"{result.relative_gap:.2%}" in repr(result)
    things = [result, record_episode(), bddg_env.solve_batch(many), bddg_env.solve(many[0])]
    things += [bddg_env.rank_assignments(many[0]), bddg_training.cross_play(EXAMPLE, ["greedy"])]
    things.append(get_suite("100v100").only(0))
    assert np.max([len(repr(thing)) for thing in things]) < 300
