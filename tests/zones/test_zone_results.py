"""Agents, evaluation and the search with a zone."""

import numpy as np
import pytest

import bddg_agents
from bddg_training import evaluate, get_suite, load_results, save_results, worst_case

FOR_THE_BORDER = ("pretrained", "pretrained-v0", "unaided")


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("task", ["1v1-disc", "3v2-disc", "3v2-polygon"])
@pytest.mark.slow
def test_the_saddle_point_has_no_shortfall(task, team):
    assert evaluate("saddle-point", task, team, episodes=100).shortfall < 1e-5
    assert worst_case("saddle-point", task, team, episodes=2, effort=0.1).shortfall < 1e-5


@pytest.mark.slow
def test_the_evaders_stake_is_their_distance_less_the_value():
    result = evaluate("straight-to-border", "1v1-disc", "evaders", episodes=20)
    starts = [start.evaders[0] for start in get_suite("1v1-disc").scenarios()[:20]]
    heights = np.linalg.norm(starts, axis=1) - 2
    assert result.episodes["stake"] == pytest.approx(heights - result.episodes["value"])
    assert 0 < result.shortfall < 0.1  # it runs for the zone, not for y = 0


@pytest.mark.slow
def test_the_search_finds_a_flaw_and_its_witness_replays(tmp_path):
    assert evaluate("held-heading", "3v2-polygon", episodes=3, search="none").shortfall < 1e-5
    found = worst_case("held-heading", "3v2-polygon", episodes=3, effort=0.2, methods="sweep")
    save_results(tmp_path / "a.json", [found])
    (result,) = load_results(tmp_path / "a.json")
    assert result.shortfall > 0.9
    for witness, score in zip(result.witnesses, result.episodes["score"], strict=True):
        episode = witness.replay()
        assert episode.score == pytest.approx(score)
        assert episode.unexplained == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.slow
def test_reference_agents_play_and_those_that_learned_the_border_refuse(team):
    for name in set(bddg_agents.names(team)) - {
        *FOR_THE_BORDER,
        "general",
        "value-iteration",
        "random-subset",
    }:
        assert 0 <= evaluate(name, "3v2-disc", team, episodes=3).shortfall <= 1
    for name in FOR_THE_BORDER:
        with pytest.raises(ValueError, match="learned to play for the border"):
            evaluate(name, "1v1-disc", team)


@pytest.mark.slow
def test_a_model_is_refused_for_the_other_kind_of_goal():
    from stable_baselines3 import PPO

    from bddg_training import SB3VecEnv

    at_border, in_zone = (
        PPO("MlpPolicy", SB3VecEnv(2, **get_suite(task).settings)) for task in ("1v1", "1v1-disc")
    )
    assert evaluate(in_zone, "1v1-disc", episodes=2).shortfall > 0
    assert evaluate(at_border, "1v1", episodes=2, pursuer_limits={"delay": 1}).shortfall > 0
    for model, task in ((at_border, "1v1-disc"), (in_zone, "1v1")):
        with pytest.raises(ValueError, match="learned to play for"):
            evaluate(model, task)
