"""At the step limit the team that is scored plays on, and the solver never does so for it."""

import numpy as np
import pytest

import bddg_agents
import bddg_training
from bddg_env import Games, Scenario, Settings, features
from bddg_env._support import other_team
from bddg_training import evaluate, get_suite, worst_case
from bddg_training.evaluation._match import Match
from bddg_training.evaluation._overtime import settled
from bddg_training.evaluation._tally import Tally
from helpers import started

TEAMS = pytest.mark.parametrize("team", ["pursuers", "evaders"])
UNCATCHABLE = Scenario([[0, 1]], [[3, 9]], pursuer_speeds=1, evader_speeds=1.2)


def heading(x, y):
    return lambda observations: np.broadcast_to([x, y], (*observations.shape[:2], 2))


@pytest.mark.parametrize("max_cycles", [None, 2])
@pytest.mark.parametrize("idle", [heading(0, 0), heading(0, 1), heading(1, 0)])
def test_an_evader_that_never_arrives_loses_its_stake(idle, max_cycles):
    result = evaluate(idle, UNCATCHABLE, "evaders", search="none", max_cycles=max_cycles)
    summary = result.summary()
    assert (result.shortfall, summary["breach_rate"], summary["truncation_rate"]) == (1, 0, 1)
    assert result.gap >= 9


def test_an_evader_is_caught_where_it_stands_and_a_slow_one_still_arrives():
    def halts_at_four(games):
        return -1.0 * (games.heights[..., None] > 4) * [0, 1]

    plain = {"task": UNCATCHABLE, "team": "evaders", "search": "none"}
    halted = evaluate(lambda rows: rows, observation=halts_at_four, **plain)
    assert halted.shortfall == pytest.approx(4 / 9, abs=0.24 / 9)  # to within a step
    slow = evaluate(heading(1, -1), **plain)
    assert (slow.shortfall, slow.episodes["breaches"], slow.episodes["truncated"]) == (0, 1, 1)


@pytest.mark.parametrize(
    ("policy", "team"), [("pure-pursuit", "pursuers"), ("straight-to-border", "evaders")]
)
def test_against_the_saddle_point_the_step_limit_changes_nothing(policy, team):
    whole, short = (
        evaluate(policy, "2v2", team, episodes=20, search="none", max_cycles=limit).episodes
        for limit in (None, 2)
    )
    assert whole["loss"].max() > 0.1
    for key in ("loss", "score", "steps", "breaches"):
        np.testing.assert_array_equal(short[key], whole[key])


@TEAMS
@pytest.mark.parametrize("task", ["3v2", "1v3", "2v2-committed", "2v2-switching"])
@pytest.mark.parametrize("max_cycles", [1, 40])
def test_the_saddle_point_loses_nothing_in_overtime(task, team, max_cycles):
    rules = {"max_cycles": max_cycles} | ({"starts": {"holdable": False}} if task == "1v3" else {})
    games = started(5, **get_suite(task).settings | rules)
    tally, sides = Tally(games, team), {team: "saddle-point", other_team(team): "fleeing"}
    for actions in Match(games.settings, **sides, seed=0).turns(games):
        tally.step(actions)
    figures = tally.recording().figures
    assert figures["truncated"].any()
    assert (figures["loss"] < 1e-5 * figures["stake"].sum()).all()


@pytest.mark.slow
def test_a_short_step_limit_hides_no_flaw_from_the_search():
    optimal = bddg_agents.make("saddle-point", Settings(n_pursuers=1, n_evaders=1))

    def gives_up_on_a_high_evader(rows):
        is_high = rows[..., [features.EVADER_HEIGHT]] > 14.5 / 16
        return np.where(is_high, -rows[..., :2], optimal(rows))

    start = [Scenario([[0, 1]], [[1, 13]], 1, 0.7)]
    usual, short = (evaluate(gives_up_on_a_high_evader, start, max_cycles=n) for n in (None, 5))
    assert short.shortfall == usual.shortfall > 0.05


def test_a_pursuer_that_waits_for_a_fleeing_evader_is_not_charged():
    def waits_while_it_is_high(games):
        return games.optimal_actions() * (games.heights[:, 1] < 11.05)[:, None, None]

    start = Scenario([[0, 2]], [[0, 11]], pursuer_speeds=1, evader_speeds=0.5)
    result = evaluate(
        lambda rows: rows, start, opponent=heading(0, 1), observation=waits_while_it_is_high
    )
    assert (result.episodes["truncated"], result.episodes["breaches"]) == (1, 0)
    assert result.shortfall < 0.01


def test_pursuers_lose_the_evaders_that_are_still_at_large():
    start = Scenario([[0, 1]], [[0, 1.3], [5, 9], [9, 9]], 1, 0.5, evader_weights=[2, 1, 0])
    games = Games(
        1, Settings.from_arguments(scenario=start, assignment=[0], breach_penalty=10, max_cycles=3)
    )
    games.reset(0)
    while games.running.any():
        games.step(games.optimal_actions())
    standing, score = settled(games, "pursuers")
    caught = 2 * games.heights[0, 1]
    assert caught > 2
    assert (standing.payoff, standing.breaches, score) == (caught, 1, caught - 10)


@pytest.mark.parametrize(
    ("policy", "task", "team"),
    [(heading(0, 0), UNCATCHABLE, "evaders"), ("pure-pursuit", get_suite("1v1"), "pursuers")],
)
def test_witnesses_replay_through_their_overtime(policy, task, team, tmp_path):
    result = worst_case(policy, task, team, episodes=1, effort=0.1, max_cycles=9)
    bddg_training.save_results(tmp_path / "a.json", [result])
    (witness,) = bddg_training.load_results(tmp_path / "a.json")[0].witnesses
    assert len(witness.actions) == result.episodes["steps"] > 9
    for episode in (witness.replay(), witness.replay(policy)):
        assert episode.score == pytest.approx(result.episodes["score"][0])
