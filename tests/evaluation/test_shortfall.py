"""The shortfall: its definition, its limits, and how it is shown and stored."""

import csv
import itertools
import json

import numpy as np
import pytest

import bddg_agents
import bddg_env
import bddg_training
from bddg_cli import main
from bddg_env import Scenario, features
from bddg_training import Suite, evaluate, get_suite, worst_case
from helpers import DATA

TEAMS = pytest.mark.parametrize("team", ["pursuers", "evaders"])


def choosing(suite, choices):
    """Pursuers who commit to these (starts, pursuers) targets, and then steer optimally."""
    optimal = bddg_agents.make("saddle-point", bddg_env.Settings.from_arguments(**suite.settings))

    def policy(observations):
        actions = optimal(observations)
        if observations[0, 0, features.CHOOSING]:
            actions[..., 2:] = np.eye(actions.shape[-1] - 2)[choices]
        return actions

    return policy


def test_it_is_the_clipped_loss_over_the_stake():
    suite = get_suite("2v2").validation(60)
    values = bddg_env.solve_batch(suite.scenarios(), 0.2).value
    heights = np.array([start.evaders[:, 1].sum() for start in suite.scenarios()])

    chased = evaluate("pure-pursuit", suite, search="none")
    breached = chased.episodes["breaches"] > 0
    losses = np.where(breached, values, values - chased.episodes["payoff"])
    assert 0 < breached.mean() < 1
    assert chased.episodes["stake"] == pytest.approx(values)
    assert chased.shortfall == pytest.approx(losses.sum() / values.sum())
    assert chased.shortfall > chased.relative_gap

    fled = evaluate("random", suite, "evaders", search="none")
    losses = np.minimum(fled.episodes["payoff"], heights) - values
    assert 0 < (fled.episodes["payoff"] > heights).mean() < 1
    assert fled.episodes["stake"] == pytest.approx(heights - values)
    assert fled.shortfall == pytest.approx(losses.sum() / (heights - values).sum())

    summary = chased.summary()
    assert summary["shortfall_low"] < summary["shortfall"] < summary["shortfall_high"]
    assert evaluate("fleeing", suite, "evaders", search="none").shortfall == 1


@pytest.mark.parametrize("holdable", [True, False])
@pytest.mark.parametrize(("n", "m"), [(2, 2), (3, 2), (2, 3)])
def test_giving_up_an_evader_never_lowers_it(n, m, holdable):
    starts = {"holdable": holdable, "evader_y": (3, 14), "evader_weights": (1, 3, 0.5)[:m]}
    rules = {"n_pursuers": n, "n_evaders": m, "assignment": "committed", "starts": starts}
    suite = Suite("", rules | {"observation_units": (16, 1, 1)}, size=60, seed=n * m)
    results = [
        evaluate(choosing(suite, list(choice)), suite, search="none").episodes
        for choice in itertools.product(range(m), repeat=n)
    ]
    losses, breaches, gaps = (
        np.array([episodes[key] for episodes in results])
        for key in ("loss", "settled_breaches", "gap_without_penalty")
    )
    gives_up = breaches > breaches.min(axis=0)
    assert (gives_up & (gaps < -1e-3)).any(), "somewhere it pays, by the gap without the penalty"
    assert (losses == np.where(gives_up, results[0]["stake"], losses)).all()
    for fewer, more in itertools.permutations(range(len(results)), 2):
        assert (losses[more] >= losses[fewer])[breaches[more] > breaches[fewer]].all()


def test_pursuers_who_give_one_up_take_nothing_from_optimal_evaders():
    suite = get_suite("2v2-committed").validation(200)
    both_on_one = choosing(suite, np.zeros((200, 2), int))
    result = evaluate("saddle-point", suite, "evaders", opponent=both_on_one, max_cycles=1)
    assert result.episodes["gap_without_penalty"].max() > 0.1
    assert result.shortfall < 1e-5


@TEAMS
@pytest.mark.parametrize("task", ["2v2", "1v2", "2v3-committed"])
@pytest.mark.slow
def test_on_starts_that_cannot_be_held(task, team):
    arguments = {"starts": {"holdable": False, "evader_y": (2, 9)}, "episodes": 8}
    perfect = worst_case("saddle-point", task, team, effort=0.05, max_cycles=60, **arguments)
    assert perfect.summary()["breach_rate"] > 0
    assert perfect.shortfall < 1e-5
    assert 0.3 < evaluate("fleeing", task, team, search="none", **arguments).shortfall <= 1


def test_with_nothing_at_stake_it_is_zero_and_says_so():
    lost = Scenario([[30, 1]], [[0, 2]], 1, 0.8)
    result = evaluate("random", lost, search="full")
    assert (result.shortfall, result.summary()["stake"]) == (0, 0)
    assert "nothing at stake" in repr(result)
    assert evaluate("random", lost, "evaders", search="none").summary()["stake"] == 2


def test_a_breach_after_the_time_limit_counts():
    result = evaluate("fleeing", "2v2", episodes=20, opponent=lambda rows: 0 * rows[..., :2])
    settled = result.episodes["settled_breaches"] > 0
    assert result.episodes["truncated"].all()
    assert result.summary()["breach_rate"] == settled.mean() > 0.5
    assert (result.episodes["loss"] == result.episodes["stake"])[settled].all()


def test_a_full_search_gives_the_figure():
    hidden = evaluate("held-heading", "1v1", episodes=5, search="full")
    assert hidden.summary()["shortfall_against_opponent"] < 1e-5
    assert hidden.shortfall == hidden.worst_case.shortfall == 1

    def sleeps_late_in_the_suite(observations):
        return optimal(observations) * (observations[..., [features.SPEED_RATIO]] != ratio)

    optimal = bddg_agents.make("saddle-point", bddg_env.Settings(n_pursuers=1, n_evaders=1))
    ratio = next(get_suite("1v1").batches()).observe()[9, 0, features.SPEED_RATIO]
    result = evaluate(sleeps_late_in_the_suite, "1v1", episodes=10, search="quick")
    assert result.search.starts < 10
    assert result.worst_case.shortfall < 1e-5 < 0.01 < result.shortfall


@pytest.mark.slow
def test_a_cut_search_says_so_wherever_it_is_shown(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bddg_training.evaluation.search._worst_case._QUICK_WORK", 0)
    line = "evaluate held-heading --task 1v1 --episodes 3 --seed 4 --out a.json a.csv --map a.svg"
    assert main(line.split()) == 0
    assert "cut short" in capsys.readouterr().out
    (result,) = bddg_training.load_results("a.json")
    assert result.search == result.worst_case.search
    methods = "references", "sweep"
    assert result.search == bddg_training.Search(0.05, 4, methods, 2, True, 3, "quick")
    assert "cut short" in repr(result)
    assert "cut short" in (tmp_path / "a.svg").read_text()
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (row["search_cut_short"], row["search_seed"]) == ("True", "4")
    assert main(["play", "--witness", "a.json"]) == 0
    assert "cut short" in capsys.readouterr().err
    with pytest.raises(ValueError, match="cut short"):
        bddg_training.score_matrix([[result]], "shortfall")


def test_a_search_that_ends_in_time_is_whole():
    result = worst_case("greedy", "1v1", episodes=2, effort=0.1, time_limit=1000)
    assert result.search == bddg_training.Search(0.1, 0, ("references", "sweep"), 2, False, 3)
    assert bddg_training.score_matrix([[result]], "shortfall") == 1 - result.shortfall


def test_old_results_have_none():
    (result,) = bddg_training.load_results(DATA / "results-v1.json")
    assert np.isnan(result.shortfall)
    assert json.loads(json.dumps(result.summary()))["shortfall"] is None
