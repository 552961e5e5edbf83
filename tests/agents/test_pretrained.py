import numpy as np
import pytest

import bddg_agents
import bddg_env
import bddg_training
from bddg_training import Suite, evaluate, get_suite, record_episode
from helpers import EXAMPLE

TEAMS = pytest.mark.parametrize("team", ["pursuers", "evaders"])
GENERAL_TASKS = pytest.mark.parametrize(
    "task", ["1v1", "2v2-committed", "3v2-committed", "5v3-committed", "2v2-switching"]
)


@TEAMS
@pytest.mark.parametrize("task", bddg_training.suite_names())
@pytest.mark.slow
def test_the_pretrained_policy_meets_its_targets(task, team):
    result = evaluate("pretrained", task, team, episodes=200)
    assert result.relative_gap < 0.002
    assert result.worst_case.relative_gap < 0.01


@pytest.mark.parametrize(
    ("task", "limit"),
    [
        ("3v2-committed", 0.002),
        ("5v3-committed", 0.002),
        ("2v3-committed", 0.01),
        ("9v5-committed", 0.02),
        ("6v6-committed", 0.002),
        ("3v1-committed", 0.002),
    ],
)
@pytest.mark.slow
def test_it_assigns_unequal_teams(task, limit):
    summary = evaluate("pretrained", get_suite(task).validation(60)).summary()
    assert summary["assignment_loss"] < limit * abs(summary["value"])


@pytest.mark.slow
def test_it_heeds_weights_and_any_scale():
    weighted = Suite(
        "", {"n_evaders": 3, "assignment": "committed", "starts": {"evader_weights": (0, 1, 5)}}, 50
    )
    assert evaluate("pretrained", weighted).relative_gap < 0.005
    large = bddg_env.Scenario(EXAMPLE.pursuers * 1e3, EXAMPLE.evaders * 1e3, [10, 10.4], [8.1, 7.7])
    assert evaluate("pretrained", large, capture_radius=500).relative_gap < 0.002


def test_an_evader_without_a_pursuer_runs_for_the_border():
    paths = record_episode(evaders="pretrained", scenario=EXAMPLE, assignment=[0, 0]).paths
    assert paths[-1, 3].tolist() == [EXAMPLE.evaders[1, 0], 0]


@pytest.mark.parametrize("name", ["pretrained", "pretrained-v0"])
def test_an_action_does_not_depend_on_the_batch(name):
    env = bddg_env.BatchEnv(50, n_pursuers=3, assignment="switching")
    policy, observations = bddg_agents.make(name, env), env.reset(seed=0)[0]
    alone = [[policy(row) for row in game] for game in observations]
    np.testing.assert_array_equal(policy(observations), alone)


@TEAMS
@pytest.mark.parametrize("task", ["1v1", "2v1", "3v2", "12v6", "3v3-committed"])
@pytest.mark.slow
def test_the_first_pretrained_policies_stay(task, team):
    summary = evaluate("pretrained-v0", task, team, episodes=100).summary()
    assert summary["relative_gap_without_penalty"] < 0.01


def test_pretrained_policies_say_how_they_were_trained():
    env = bddg_env.parallel_env(assignment="committed")
    old, new = (bddg_agents.make(name, env).about for name in ("pretrained-v0", "pretrained"))
    assert old["assignment"]["command"] == "bddg train --task 2v2-committed"
    assert "shaped reward" in old["evaders"]["solver_use"]
    assert new["assignment"]["solver_use"] == new["evaders"]["solver_use"] == ["imitation"]


@TEAMS
@GENERAL_TASKS
@pytest.mark.slow
def test_the_general_policy_of_each_task_is_within_two_percent(task, team):
    assert evaluate("general", get_suite(task).validation(100), team).shortfall < 0.02


@GENERAL_TASKS
def test_each_task_has_its_own_general_policy(task):
    about = bddg_agents.make(
        "general", bddg_env.Settings.from_arguments(**get_suite(task).settings)
    ).about
    command = f"bddg train --task {task} --algorithm general --steps 10000000"
    assert {(notes["command"], notes["steps"]) for notes in about.values()} == {(command, 10**7)}
    assert not any(notes["solver_use"] for notes in about.values())


@TEAMS
@pytest.mark.parametrize("task", ["2v1", "3v3-committed", "12v6", "3v2-switching"])
@pytest.mark.slow
def test_the_general_policy_plays_other_sizes(task, team):
    assert evaluate("general", get_suite(task).validation(20), team).shortfall < 0.05
