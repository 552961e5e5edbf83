"""What evaluation and the search say of games with limits."""

import json

import numpy as np
import pytest

from bddg_cli import main
from bddg_training import evaluate, get_suite, load_results, save_results, worst_case

SMALL = {"episodes": 4, "effort": 0.2}
TIE = {"pursuers": [[-6, 3], [6, 3]], "evaders": [[0, 10], [0, 11]]}
TIE |= {"pursuer_speeds": 1, "evader_speeds": 0.6}


@pytest.mark.parametrize(
    ("task", "settings", "words"),
    [
        ("2v2", {}, "exact"),
        ("2v1-delayed", {}, "exact"),
        ("3v2-polygon", {}, "exact"),
        ("2v2-switching", {}, "exact"),
        ("2v2", {"evader_limits": {"delay": 30, "turn_radius": 9}}, "exact"),
        ("2v1-delayed", {"pursuer_limits": {"delay": 12}}, "only an upper bound"),
        ("2v2", {"pursuer_limits": {"delay": 1}}, "only an upper bound"),
        ("2v2", {"capture_radius": 0, "dt": 0.3}, "only an upper bound"),
        ("2v1-turning", {}, "only an upper bound"),
        ("2v1-noisy", {}, "only an upper bound"),
        ("2v1-shortsighted", {}, "only an upper bound"),
        ("2v2", {"evader_limits": {"noise": 1}}, "only a lower bound"),
        (TIE, {"assignment": "switching"}, "only a lower bound"),
        ("2v1-noisy", {"evader_limits": {"sensing_range": 5}}, "not even a bound"),
        ("1v1", {"action_type": "discrete"}, "not even a bound"),
    ],
)
@pytest.mark.slow
def test_a_result_says_what_its_value_is(task, settings, words):
    result = evaluate("saddle-point", task, episodes=5, **settings)
    assert result.summary()["value_is"] == words
    assert result.summary()["value_is_exact"] is (words == "exact")
    assert (f"V is {words}" in repr(result)) == (words != "exact")


@pytest.mark.slow
def test_a_bound_says_whom_it_flatters():
    for team, flatters in (("pursuers", False), ("evaders", True)):
        verdict = evaluate("greedy", "2v1-noisy", team, episodes=2).verdict
        assert ("which flatters" in verdict) == flatters


def test_other_limits_do_not_pass_under_a_suites_name():
    lifted = evaluate("saddle-point", "2v1-noisy", episodes=2, pursuer_limits="none")
    assert lifted.task == "2v1-noisy-v0 with pursuer_limits=None"
    assert lifted.shortfall < 1e-5


@pytest.mark.slow
def test_the_search_finds_the_loss_of_ignoring_a_delay_and_none_otherwise():
    assert worst_case("saddle-point", "2v1-delayed", **SMALL).shortfall < 1e-5
    searched = worst_case("memoryless", "2v1-delayed", **SMALL).shortfall
    assert searched > max(0.01, 2 * evaluate("memoryless", "2v1-delayed", episodes=4).shortfall)


@pytest.mark.parametrize("limits", [{"turn_radius": 2}, {"turn_radius": 2, "noise": 1, "delay": 2}])
@pytest.mark.slow
def test_the_searchs_opponent_keeps_to_its_turn_radius(limits):
    result = worst_case("pure-pursuit", "1v1", evader_limits=limits, **SMALL)
    for witness, score in zip(result.witnesses, result.episodes["score"], strict=True):
        episode = witness.replay()
        moves = np.diff(episode.paths[:, 1] @ [1, 1j])
        assert np.abs(np.angle(moves[1:] / moves[:-1])).max() <= abs(moves[0]) / 2 + 1e-9
        assert episode.score == pytest.approx(score)


@pytest.mark.slow
def test_a_blind_opponent_cannot_punish_what_it_does_not_see():
    seeing, blind = (
        worst_case("saddle-point~0.5", "1v1", methods="sweep", evader_limits=limits, **SMALL)
        for limits in (None, {"sensing_range": 0.01})
    )
    for witness in blind.witnesses:  # it knows only its plan, which changes every three steps
        headings = witness.opponent_actions[: len(witness.actions) // 3 * 3].reshape(-1, 3, 2)
        assert np.ptp(headings, axis=1).max() < 1e-6
    assert blind.shortfall < seeing.shortfall


@pytest.mark.slow
def test_a_stored_witness_has_its_noise(tmp_path):
    save_results(tmp_path / "a.json", [worst_case("filtered", "2v1-noisy", **SMALL)])
    (result,) = load_results(tmp_path / "a.json")
    for witness, score in zip(result.witnesses, result.episodes["score"], strict=True):
        assert witness.replay("filtered").score == pytest.approx(score)
    assert result.summary()["value_is_exact"] is False


@pytest.mark.slow
def test_a_start_of_a_suite_has_its_noise(capsys):
    score = evaluate("filtered", "2v1-noisy", episodes=3).episodes["score"][2]
    assert evaluate("filtered", get_suite("2v1-noisy").only(2)).episodes["score"][0] == score
    assert main(["play", "2v1-noisy", "--start", "2", "--pursuers", "filtered", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["score"] == pytest.approx(score)


def test_the_command_line_takes_limits_and_tells_of_a_bound(capsys):
    line = "evaluate memoryless --task 1v1 --episodes 3 --search none --pursuer-limits"
    assert main([*line.split(), "delay=2, turn-radius=1.5"]) == 0
    assert "only an upper bound" in capsys.readouterr().out
    assert main(["play", "1v1", "--pursuer-limits", "noise=1"]) == 0
    assert "V is only an upper bound" in capsys.readouterr().out
    for bad, message in (("delay", "like delay=9"), ("nois=1", "Did you mean 'noise'")):
        assert main([*line.split(), bad]) == 2
        assert message in capsys.readouterr().err
