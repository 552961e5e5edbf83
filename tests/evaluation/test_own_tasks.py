"""Tasks, names and functions of the user's own, in results."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bddg_env
from bddg_cli import main
from bddg_training import evaluate, get_suite, load_results, save_results, score_matrix
from helpers import random_scenario

PLAIN = {"episodes": 3, "search": "none"}


def draw(rng):
    return bddg_env.Scenario(rng.uniform(0, 2, (1, 2)), rng.uniform(6, 8, (1, 2)), 1.1, 0.6)


def show(games):
    return games.observe()[..., [1, 0]]


def chase(rows):
    return rows[..., ::-1]


def test_a_list_of_scenarios_is_played_in_its_order():
    starts = [random_scenario(np.random.default_rng(seed), 2, 2) for seed in range(3)]
    result = evaluate("saddle-point", starts)
    assert result.episodes["value"] == pytest.approx(bddg_env.solve_batch(starts, 0.2).value)
    assert result.shortfall < 1e-5
    assert result.task.startswith("3 scenarios")
    assert evaluate("saddle-point", starts[::-1], search="none").task != result.task


@pytest.mark.parametrize(
    "change",
    [
        {"capture_radius": 1},
        {"dt": 0.1},
        {"max_cycles": 50},
        {"assignment": "committed"},
        {"breach_penalty": 3},
        {"action_type": "discrete"},
        {"n_pursuers": 3},
        {"evader_limits": "delay=2"},
    ],
    ids=str,
)
def test_any_changed_rule_renames_the_task(change):
    assert evaluate("greedy", "2v2", **PLAIN, **change).task.startswith(
        f"2v2-v0 with {next(iter(change))}"
    )


def test_what_changes_no_score_keeps_the_name():
    same = {"reward": "terminal", "capture_radius": 0.2}
    assert evaluate("greedy", "2v2", **PLAIN, **same).task == "2v2-v0"


def test_results_of_own_functions_are_searched_stored_and_replayed(tmp_path):
    result = evaluate(chase, "1v1", episodes=3, starts=draw, observation=show, name="mine")
    assert result.shortfall == pytest.approx(
        evaluate(lambda rows: rows[..., :2], "1v1", episodes=3, starts=draw).shortfall
    )
    save_results(tmp_path / "mine.json", result)
    (stored,) = load_results(tmp_path / "mine.json")
    assert (stored.policy, stored.task) == ("mine", "1v1-v0 with starts from draw")
    live = stored.worst_case.witnesses[0].replay(chase, observation=show)
    assert live.score == pytest.approx(result.worst_case.episodes["score"][0])


def test_remarks_are_in_the_verdict_and_outlast_storage(tmp_path):
    result = evaluate("pure-pursuit", "2v2-committed", **PLAIN)
    save_results(tmp_path / "results.json", result)
    assert "targets from the solver" in result.verdict
    assert load_results(tmp_path / "results.json")[0].verdict == result.verdict


def test_a_matrix_refuses_figures_that_cannot_be_compared():
    searched, plain = evaluate("greedy", "1v1", episodes=3), evaluate("greedy", "1v1", **PLAIN)
    cut = replace(searched, search=replace(searched.search, cut_short=True))
    for other, cause in ((plain, "different searches"), (cut, "cut short")):
        with pytest.raises(ValueError, match=cause):
            score_matrix([[searched], [other]])


def test_a_stored_witness_keeps_the_assignment_of_the_true_start(tmp_path):
    """Release 0.1 assigned so, whatever the pursuers sensed. Its results have no search version."""
    suite = get_suite("2v2").validation(2)
    save_results(path := tmp_path / "a.json", evaluate("greedy", suite, pursuer_limits="noise=30"))
    content = json.loads(path.read_text())
    del content["results"][0]["worst_case"]["search"]["version"]
    path.write_text(json.dumps(content))
    for witness in load_results(path)[0].worst_case.witnesses:
        best = bddg_env.solve(witness.settings.scenario, 0.2).assignment
        assert witness.settings.assignment == tuple(best)


def test_the_command_prints_few_rows_and_the_rest_on_request(capsys):
    line = "evaluate greedy fleeing --name Near Far --task 1v1 --episodes 3 --search none"
    assert main(line.split()) == 0
    short = capsys.readouterr().out
    assert len(short.splitlines()) < 10
    assert {"Near", "Far", "shortfall"} < set(short.split())
    assert main([*line.split(), "--details"]) == 0
    assert "guidance_loss" in capsys.readouterr().out.replace(short, "")


def test_cross_play_takes_the_users_policies(capsys):
    line = "evaluate pure-pursuit --name mine --cross-play --task 1v1 --episodes 3 --json"
    assert main(line.split()) == 0
    table = json.loads(capsys.readouterr().out)
    gap = evaluate("pure-pursuit", "1v1", **PLAIN).gap
    assert table["pursuers"] == ["mine"]
    assert table["advantage"][0][table["evaders"].index("saddle-point")] == pytest.approx(-gap)
