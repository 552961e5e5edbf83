"""Value errors, cross-play and training away from the plain game."""

import numpy as np
import pytest

from bddg_cli import main
from bddg_env import Scenario, Zone
from bddg_training import (
    TrainConfig,
    cross_play,
    evaluate_value,
    get_suite,
    save_value_figure,
    train,
    train_rllib,
)


def exact(games):
    return games.values(penalty=False)


@pytest.mark.slow
def test_descent_and_progress_are_towards_the_zone():
    # Head-on from below a disc: the gap of 6, less the radius, closes at 1.5.
    duel = Scenario([[0, -4]], [[0, -10]], 1, 0.5, zone=Zone([[0, 0]], 2))
    starts = evaluate_value(lambda states: np.full(len(states), -2), duel, reward="progress").starts
    np.testing.assert_allclose([starts["descent"], -starts["exact"]], 0.5 * 5.8 / 1.5)


@pytest.mark.slow
@pytest.mark.parametrize(("task", "on_starts"), [("2v1-delayed", True), ("2v1-turning", False)])
def test_under_limits_v_is_exact_at_most_on_starts(task, on_starts, tmp_path):
    result = evaluate_value(exact, task, inputs="games", episodes=3)
    assert result.summary()["value_is_exact"] is on_starts
    assert result.summary()["play_value_is_exact"] is False
    assert repr(result).count("against the value without limits") == 2 - on_starts
    save_value_figure(tmp_path / "a.svg", result)
    assert "the value without limits" in (tmp_path / "a.svg").read_text()


@pytest.mark.slow
def test_cross_play_round_a_zone_has_a_saddle_point():
    table = cross_play(get_suite("1v1").validation(2), zone=Zone([[0, 0]], 2), max_cycles=10)
    assert "pretrained" not in table.pursuers + table.evaders
    assert table.advantage[:, 0].max() < 1e-5
    assert table.advantage[0].min() > -1e-5
    assert table.value_is == "exact"


@pytest.mark.slow
def test_cross_play_under_limits_has_their_baselines():
    table = cross_play("2v1-noisy", episodes=5, evaders=["saddle-point"])
    scores = dict(zip(table.pursuers, table.advantage[:, 0], strict=True))
    assert scores["memoryless"] < scores["filtered"] < 0
    assert repr(table).endswith("V is only an upper bound>")
    assert "filtered" not in cross_play("2v1-noisy", ["greedy"], episodes=1, max_cycles=1).evaders


def test_rllib_refuses_a_zone_before_it_starts(tmp_path):
    with pytest.raises(ValueError, match="not shown the way to a zone"):
        train_rllib("1v1-disc", tmp_path / "run")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_printed_cross_play_says_that_v_is_a_bound(capsys):
    assert not main(["evaluate", "--cross-play", "--task", "2v1-turning", "--episodes", "1"])
    assert "V is only an upper bound" in capsys.readouterr().out


@pytest.mark.parametrize(("team", "is_given"), [("pursuers", True), ("evaders", False)])
@pytest.mark.slow
def test_what_limits_cost_is_not_called_exploitability(team, is_given, tmp_path):
    config = TrainConfig("2v1-noisy", team, opponent="greedy", steps=1)
    assert (train(config, tmp_path, search="none").exploitability_bound is not None) == is_given


@pytest.mark.slow
def test_the_progress_bar_says_that_v_is_a_bound(tmp_path, monkeypatch):
    labels = []
    monkeypatch.setattr("tqdm.tqdm.set_description_str", lambda _, text, **__: labels.append(text))
    line = f"train --task 2v1-noisy --steps 1 --search none --out {tmp_path}"
    assert not main(line.split())
    assert "not exact" in labels[-1]
