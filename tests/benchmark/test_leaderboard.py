"""Entering the leaderboard: the score, what is refused, and what a file keeps."""

import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import stable_baselines3 as sb3
from unaided_entries import whole_score, write_entry

import bddg_agents
from bddg_cli import main
from bddg_env import ActionFormat, Games, Settings
from bddg_training import SB3VecEnv, evaluate, get_suite, unaided
from bddg_training.evaluation.search import _worst_case
from bddg_training.unaided import _entering, _entrants, _entries, _protocol
from helpers import DATA

ONE = {"tasks": ["1v1"], "seeds": [0]}


@pytest.fixture(autouse=True)
def _a_short_search(monkeypatch):
    monkeypatch.setattr(_worst_case, "BENCHMARK_STARTS", 2)
    monkeypatch.setattr(_protocol, "CURVE_STARTS", 10)
    monkeypatch.setattr(_worst_case, "METHODS", ("references",))


@pytest.fixture
def _no_scoring(monkeypatch):
    monkeypatch.setattr(_entering, "score", lambda *_: whole_score(0.5))


def chase(observations):
    return observations[..., :2]


class Told:
    def __init__(self, **history):
        vars(self).update(history)

    def __call__(self, observations):
        return chase(observations)


def runs_in(folder, budget=unaided.STEPS):
    return _entries.load_records(folder)["mine"][budget].runs


@pytest.mark.slow
def test_one_command_puts_an_entry_beside_ours(tmp_path, capsys):
    line = f"leaderboard --name mine --policy {__name__}:chase --steps 9 --task 1v1 --seeds 4"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert {"mine", "unaided", "sb3-ppo", "missing)"} < set(printed.split())
    assert "1 million steps: no track declared" in printed
    run = runs_in(tmp_path)["1v1", "pursuers", 4]
    result = evaluate(chase, "1v1", search="benchmark")
    assert run.score["shortfall"] == result.shortfall > 0.2
    assert run.score.search == result.search
    assert run.curve == (
        (9, evaluate(chase, get_suite("1v1").validation(10), search="none").shortfall),
    )


def test_breaches_beyond_the_searched_starts_count_and_never_pay():
    optimal = bddg_agents.make("saddle-point", Settings(assignment="committed"))

    def forsaking(observations):
        actions = optimal(observations)
        actions[2:, :, 2:] = [1, 0]  # from the third game of a batch on, both take one evader
        return actions

    policy = bddg_agents.TeamPolicy(forsaking, optimal.settings, "pursuers", stochastic=True)
    figures = _protocol.score(policy, "2v2-committed", "pursuers")
    assert figures["shortfall"] > 0.99
    assert figures["value_gap"] > 0.99


@pytest.mark.parametrize("task", ["2v1-shortsighted", "2v1-spotter", "2v1-heavy"])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_an_entry_that_can_see_past_the_limits_is_refused(task, is_mixed, tmp_path):
    rules = Settings.from_arguments(**get_suite(task).settings)
    policy = bddg_agents.TeamPolicy(np.copy, rules, "pursuers", observation=Games.optimal_actions)
    if is_mixed:
        policy = bddg_agents.Mixture(["saddle-point", policy])
    with pytest.raises(ValueError, match="see past the limits"):
        unaided.enter("mine", lambda **_: policy, tmp_path, steps=0, tasks=[task], seeds=[0])


def test_a_cut_search_is_refused(tmp_path, monkeypatch):
    def cut(*arguments, **options):
        result = evaluate(*arguments, **options)
        return replace(result, search=result.search and replace(result.search, cut_short=True))

    monkeypatch.setattr(_protocol, "evaluate", cut)
    with pytest.raises(ValueError, match="cut short"):
        unaided.enter("mine", lambda **_: chase, tmp_path, steps=1, **ONE)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("task", ["1v1", "2v2-committed"])
@pytest.mark.parametrize(
    "actions", [{"action_type": "discrete", "n_headings": 4}, {"action_type": "angle"}]
)
def test_other_actions_enter_and_leave_the_opponent_free(task, actions):
    game = Settings.from_arguments(**get_suite(task).settings)
    own, optimal = ActionFormat(replace(game, **actions)), bddg_agents.make("saddle-point", game)

    def rounded(observations):
        best = optimal(observations)
        return own.encode(best[..., :2], np.zeros(best.shape[:2], int))

    rounded.action_space = own.space()
    unsaid = {"action_type": None, "n_headings": None, "stochastic": False}
    policy = _entrants.admit(lambda **_: rounded, None, task, 0, 1, unsaid).policies["evaders"]
    plain = {"episodes": 30, "search": "none"}
    shortfall = evaluate(policy, task, "evaders", **plain).shortfall
    if own.discrete:
        assert shortfall > 2 * evaluate(rounded, task, "evaders", **plain, **actions).shortfall
    else:
        assert shortfall < 1e-5


@pytest.mark.usefixtures("_no_scoring")
def test_a_saved_discrete_model_enters_as_its_refusal_says(tmp_path):
    rules = unaided.training_settings("1v1") | {"action_type": "discrete", "n_headings": 8}
    for team in ("pursuers", "evaders"):
        model = sb3.A2C("MlpPolicy", SB3VecEnv(2, team, opponent="random", **rules), n_steps=5)
        for steps in (10, 20):
            model.learn(10, reset_num_timesteps=False).save(tmp_path / f"{team}-{steps}.zip")
    enter = partial(unaided.enter, "mine", f"{tmp_path}/{{team}}-20.zip", tmp_path, steps=1, **ONE)
    with pytest.raises(ValueError, match="Pass action_type='discrete', n_headings=8"):
        enter()
    enter(action_type="discrete", n_headings=8, checkpoints=f"{tmp_path}/{{team}}-{{steps}}.zip")
    run = runs_in(tmp_path)["1v1", "evaders", 0]
    assert (run.steps, [steps for steps, _ in run.curve]) == (40, [20, 40])  # of both models


@pytest.mark.usefixtures("_no_scoring")
def test_a_run_folder_brings_its_curve_and_its_steps(tmp_path):
    run = shutil.copytree(DATA / "release-e4ae401/run", tmp_path / "run[0]")
    shutil.copytree(run / "checkpoints/000000010000", run / "checkpoints/000000015000")
    unaided.enter("mine", run, tmp_path, steps=20_000, **ONE)
    assert [*dict(runs_in(tmp_path)["1v1", "evaders", 0].curve)] == [10_000, 15_000, 20_000]


def test_jobs_side_by_side_lose_no_seed(tmp_path, monkeypatch):
    together = threading.Barrier(4)

    def score_together(*_):
        together.wait(60)
        return whole_score(0.5)

    def job(seed):
        unaided.enter("mine", lambda **_: chase, tmp_path, steps=1, tasks=["1v1"], seeds=[seed])

    monkeypatch.setattr(_entering, "score", score_together)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(job, range(4)))
    assert {seed for _, _, seed in runs_in(tmp_path)} == {0, 1, 2, 3}


@pytest.mark.usefixtures("_no_scoring")
def test_a_file_keeps_its_first_version_its_track_and_both_budgets(tmp_path):
    path = write_entry(tmp_path, "mine", [0.1], first_version=True, about="Old.")
    before, enter = json.loads(path.read_text()), partial(unaided.enter, "mine", lambda **_: chase)
    enter(tmp_path, steps=7, **ONE)
    enter(tmp_path, steps=8, track="structured", about="New.", tasks=["1v1"], seeds=[1])
    enter(tmp_path, steps=unaided.STEPS + 1, **ONE)
    with pytest.raises(ValueError, match="on the structured track"):
        enter(tmp_path, steps=1, track="general", **ONE)
    assert {"format_version": 1} | json.loads(path.read_text())["first_version"] == before
    record = _entries.load_record(path)
    assert {budget: (e.about, e.track, e.steps, len(e.runs)) for budget, e in record.items()} == {
        1_000_000: ("New.", "structured", 8, 4),
        10_000_000: ("New.", "structured", 1_000_001, 2),
        None: ("Old.", None, 5, 2),
    }


@pytest.mark.usefixtures("_no_scoring")
def test_a_name_of_ours_stays_usable(tmp_path):
    unaided.enter("general", lambda **_: chase, tmp_path, steps=1, **ONE)
    assert len(_entries.load_records(tmp_path)["general"][unaided.STEPS].runs) == 2


def test_training_settings_give_the_reward_that_is_asked_for():
    assert unaided.training_settings("1v1")["reward"] == "closing"
    assert unaided.training_settings("1v1", reward="progress")["reward"] == "progress"
    with pytest.raises(ValueError, match="Choose from: closing"):
        unaided.training_settings("1v1", reward="shaped")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "pretrained"}, "imitation"),
        ({"policy": "saddle-point~0.1"}, "help from the solver"),
        ({"policy": "pretrained-v0"}, "shaped reward"),
        ({"policy": lambda **_: Told(solver_use="a teacher")}, "a teacher"),
        ({"policy": lambda **_: Told(trained_steps=1_000_001)}, "took 1,000,001 steps"),
        ({"policy": lambda **_: Told(num_timesteps=600_000)}, "took 1,200,000 steps"),
        ({"checkpoints": lambda **_: {1: "pretrained"}}, "imitation"),
        ({"checkpoints": lambda **_: {unaided.STEPS + 1: "random"}}, "beyond the run's"),
        ({"checkpoints": "nowhere/{steps}"}, "No checkpoint matches"),
        ({"checkpoints": "nowhere"}, "with {steps} in it"),
        ({"steps": unaided.STEPS + 1}, "The budget is 1,000,000.*declare a track"),
        ({"steps": 10_000_001, "track": "general"}, "The budget is 10,000,000"),
        ({"steps": 0}, "steps must be a whole number of at least 1"),
        ({"action_type": "velocity"}, "no throttle"),
        ({"track": "generic"}, "Did you mean 'general'"),
        ({"name": "../up"}, "Name the entry"),
        ({"tasks": ["2v2"]}, "Unknown task"),
        ({"seeds": [0, 1]}, "One policy is one seed"),
        ({"seeds": []}, "one or more"),
    ],
)
def test_a_bad_entry_is_refused_and_writes_nothing(arguments, message, tmp_path):
    good = {"name": "mine", "policy": "unaided", "steps": 1, "seeds": [0]}
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        unaided.enter(folder=tmp_path, **good | arguments)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_rule_enters_an_open_task_as_the_pursuers_with_its_help_on_record(tmp_path, capsys):
    line = "leaderboard --name mine --policy silent --steps 0 --task 2v1-spotter --seeds 0"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    assert "2v1-shortsighted" in capsys.readouterr().out
    ((cell, run),) = runs_in(tmp_path).items()
    assert (cell, run.steps) == (("2v1-spotter", "pursuers", 0), 0)
    page = (tmp_path / "leaderboard.md").read_text()
    assert f"| mine | {100 * run.score['shortfall']:.3g} |  |  |  |  |" in page
    assert "| mine | 0 |  | calls to it at play |" in page


def test_a_policy_that_pools_its_observations_cannot_enter(tmp_path):
    def pooling(observations):
        return np.tile(observations[:, [0, 0], :2], 2)

    with pytest.raises(ValueError, match="cannot enter, since its agents read"):
        unaided.enter("mine", lambda **_: pooling, tmp_path, steps=1, tasks=["2v1-spotter"])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_every_run_of_ours_has_its_policy_and_that_still_gets_its_figure():
    from leaderboard import kept_policy

    for name, record in _entries.load_records(_entries.OURS).items():
        for budget, entry in record.items():
            policies = {cell: kept_policy(name, budget, *cell) for cell in entry.runs}
            task, team, _ = cell = min(entry.runs)
            then = entry.runs[cell].score["shortfall_against_saddle_point"]
            now = evaluate(policies[cell], task, team, search="none").shortfall
            assert now == pytest.approx(then, rel=0.1, abs=1e-4), name
