"""Our agents say when they take the solver's targets, or stand in for another task's."""

import pytest

import bddg_agents
from bddg_agents import Mixture, TeamPolicy
from bddg_agents.learned._files import GENERAL
from bddg_env import Settings
from bddg_training import get_suite

SOLVER = "targets from the solver"


def rules(task, **changes):
    return Settings.from_arguments(**{**get_suite(task).settings, **changes})


def remarks(policy, task, team="pursuers", **changes):
    return TeamPolicy(policy, rules(task, **changes), team).remarks


@pytest.mark.parametrize(
    ("policy", "task", "team", "expected"),
    [
        ("constant-bearing", "5v3-committed", "pursuers", SOLVER),
        ("saddle-point~0.3", "2v2-switching", "pursuers", SOLVER),
        (Mixture(["greedy", "fleeing", "random"]), "2v2-committed", "pursuers", SOLVER),
        ("dodging", "2v2-switching", "evaders", SOLVER),
        ("dodging", "2v2-committed", "evaders", None),
        ("straight-to-border", "2v2-switching", "evaders", None),
        ("constant-bearing", "5v3", "pursuers", None),
        ("nearest-target", "5v3-committed", "pursuers", None),
        ("saddle-point", "5v3-committed", "pursuers", None),
        ("general", "2v2", "pursuers", "the weights of 2v2-committed"),
        ("general", "4v3-committed", "evaders", "the weights of 5v3-committed"),
        ("pretrained-v0", "3v2", "pursuers", None),
        ("pretrained-v0", "3v2-committed", "pursuers", "the weights of 3v3-committed and 5v3"),
        ("pretrained-v0", "2v1-noisy", "evaders", "the weights of 2v1"),
        ("pretrained", "12v6", "pursuers", None),
        ("unaided", "2v1-noisy", "pursuers", "the weights of the game without limits"),
    ],
)
def test_remarks(policy, task, team, expected):
    assert remarks(policy, task, team) == ((expected,) if expected else ())


@pytest.mark.parametrize("task", sorted(file.stem for file in GENERAL.glob("*.npz")))
def test_general_stands_in_on_all_but_its_own_tasks(task):
    assert remarks("general", task) == ()
    assert remarks("general", task, capture_radius=0.3) == (f"the weights of {task}",)


def test_general_is_chosen_by_the_limits_that_matter():
    def trained_by(task, **changes):
        return bddg_agents.make("general", rules(task, **changes)).about["critic"]["command"]

    assert trained_by("2v1", pursuer_limits={"turn_radius": 1e-6}) == trained_by("2v1")
    assert trained_by("2v1-noisy", evader_limits={"sensing_range": 1e6}) == trained_by("2v1-noisy")
    turning = {"pursuer_limits": {"turn_radius": 1}}
    assert remarks("general", "2v1-turning", **turning) == ("the weights of 2v1-turning",)
