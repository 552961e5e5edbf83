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

import bddg_agents
from bddg_cli import main
from bddg_env import ActionFormat, Games, Settings
from bddg_training import SB3VecEnv, benchmark, evaluate, get_suite, unaided
from bddg_training.benchmark import _entrants, _entries, _protocol
from bddg_training.evaluation.search import _worst_case
from helpers import DATA
from made_up_entries import unsearched_score, write_entry

ONE = {"tasks": ["1v1"], "seeds": [0]}
BOTH = ONE | {"teams": ["pursuers", "evaders"]}


@pytest.fixture(autouse=True)
def _a_short_search(monkeypatch):
    monkeypatch.setattr(_worst_case, "BENCHMARK_STARTS", 2)
    monkeypatch.setattr(_protocol, "CURVE_STARTS", 10)
    monkeypatch.setattr(_worst_case, "METHODS", ("references",))


@pytest.fixture
def _no_scoring(monkeypatch):
    monkeypatch.setattr(_protocol, "score", unsearched_score)


def chase(observations):
    return observations[..., :2]


class Told:
    def __init__(self, **history):
        vars(self).update(history)

    def __call__(self, observations):
        return chase(observations)


def runs_in(folder):
    return {(run.task, run.team, run.seed): run for run in _entries.load_entries(folder)["mine"]}


@pytest.mark.slow
def test_one_command_puts_an_entry_beside_ours(tmp_path, capsys):
    line = f"leaderboard --name mine --policy {__name__}:chase --steps 9 --task 2v1 --seeds 4"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    assert {"mine", "ippo", "sb3-ppo", "missing)"} < set(capsys.readouterr().out.split())
    run, result = (
        runs_in(tmp_path)["2v1", "pursuers", 4],
        evaluate(chase, "2v1", search="benchmark"),
    )
    assert run.score == result.shortfall > 0.1
    assert (run.search, run.value_is) == (result.search, "exact")
    validation = get_suite("2v1").validation(10)
    assert run.curve == {9: evaluate(chase, validation, search="none").shortfall}


def test_a_choice_is_entered_without_a_search(tmp_path):
    benchmark.enter("mine", "left-to-right", tmp_path, steps=0, tasks="3v3-choice-v0", seeds=[0])
    run = runs_in(tmp_path)["3v3-choice", "pursuers", 0]
    assert (run.score, run.search) == (pytest.approx(0.107, abs=1e-3), None)


def test_breaches_beyond_the_searched_starts_count_and_never_pay():
    optimal = bddg_agents.make("saddle-point", Settings(assignment="committed"))

    def forsaking(observations):
        actions = optimal(observations)
        actions[2:, :, 2:] = [1, 0]  # from the third game of a batch on, both take one evader
        return actions

    policy = bddg_agents.TeamPolicy(forsaking, optimal.settings, "pursuers", stochastic=True)
    assert _protocol.score(policy, "2v2-committed", "pursuers").shortfall > 0.99


@pytest.mark.parametrize("task", ["2v1-shortsighted", "2v1-spotter", "2v1-heavy"])
@pytest.mark.parametrize("is_mixed", [False, True])
def test_an_entry_that_can_see_past_the_limits_is_refused(task, is_mixed, tmp_path):
    rules = Settings.from_arguments(**get_suite(task).settings)
    policy = bddg_agents.TeamPolicy(np.copy, rules, "pursuers", observation=Games.optimal_actions)
    if is_mixed:
        policy = bddg_agents.Mixture(["saddle-point", policy])
    with pytest.raises(ValueError, match="see past the limits"):
        benchmark.enter("mine", lambda **_: policy, tmp_path, steps=0, tasks=[task], seeds=[0])


def test_a_cut_search_is_refused(tmp_path, monkeypatch):
    def cut(*arguments, **options):
        result = evaluate(*arguments, **options)
        return replace(result, search=result.search and replace(result.search, cut_short=True))

    monkeypatch.setattr(_protocol, "evaluate", cut)
    with pytest.raises(ValueError, match="cut short"):
        benchmark.enter("mine", lambda **_: chase, tmp_path, steps=1, **ONE)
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
    policy = next(
        _entrants.admit(lambda **_: rounded, None, task, ["evaders"], 0, 1, unsaid)
    ).policy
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
    enter = partial(
        benchmark.enter, "mine", f"{tmp_path}/{{team}}-20.zip", tmp_path, steps=1, **BOTH
    )
    with pytest.raises(ValueError, match="Pass action_type='discrete', n_headings=8"):
        enter()
    enter(action_type="discrete", n_headings=8, checkpoints=f"{tmp_path}/{{team}}-{{steps}}.zip")
    run = runs_in(tmp_path)["1v1", "evaders", 0]
    assert (run.steps, list(run.curve)) == (40, [20, 40])  # of both models


@pytest.mark.usefixtures("_no_scoring")
def test_a_run_folder_brings_its_curve_and_its_steps(tmp_path):
    run = shutil.copytree(DATA / "release-e4ae401/run", tmp_path / "run[0]")
    shutil.copytree(run / "checkpoints/000000010000", run / "checkpoints/000000015000")
    benchmark.enter("mine", run, tmp_path, steps=20_000, **BOTH)
    assert [*runs_in(tmp_path)["1v1", "evaders", 0].curve] == [10_000, 15_000, 20_000]


def test_jobs_side_by_side_lose_no_seed(tmp_path, monkeypatch):
    together = threading.Barrier(4)

    def score_together(*run):
        together.wait(60)
        return unsearched_score(*run)

    def job(seed):
        benchmark.enter("mine", lambda **_: chase, tmp_path, steps=1, tasks=["1v1"], seeds=[seed])

    monkeypatch.setattr(_protocol, "score", score_together)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(job, range(4)))
    assert {seed for _, _, seed in runs_in(tmp_path)} == {0, 1, 2, 3}


@pytest.mark.usefixtures("_no_scoring")
@pytest.mark.parametrize("release", ["e4ae401", "eedccd2", "63f3bc8"])
def test_a_file_keeps_every_older_figure_and_both_budgets(release, tmp_path):
    shutil.copytree(DATA / f"release-{release}/entries", tmp_path / "entries")
    path, enter = tmp_path / "entries/stored.json", partial(benchmark.enter, "stored")
    stored, before = json.loads(path.read_text()), _entries.load_entry(path)
    for row, run in zip(stored["runs"], before, strict=True):
        assert {key: n for key, n in row.items() if isinstance(n, float)} == run.figures
    for steps in (7, 8, benchmark.STEPS + 1):
        enter(lambda **_: chase, tmp_path, steps=steps, **ONE)
    *old, short, long = _entries.load_entry(path)
    assert (old, short.steps, long.steps) == (before, 8, benchmark.STEPS + 1)


def test_a_file_with_both_older_protocols_opens_whole(tmp_path):
    first = json.loads(write_entry(tmp_path, "mine", [0.1], protocol=1, about="Old.").read_text())
    path = write_entry(tmp_path, "mine", [0.2], protocol=2, about="New.")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"first_version": first}))
    found = [(run.protocol, run.about, run.score) for run in _entries.load_entry(path)]
    assert found == [(2, "New.", 0.2), (1, "Old.", 0.1)]


@pytest.mark.usefixtures("_no_scoring")
@pytest.mark.parametrize(
    ("arguments", "use"),
    [
        ({"policy": "pretrained"}, "imitation"),
        ({"policy": "saddle-point~0.1"}, "calls to it at play"),
        ({"policy": "pretrained-v0"}, "shaped reward"),
        ({"policy": lambda **_: Told(solver_use="a teacher")}, "a teacher"),
        ({"checkpoints": lambda **_: {1: "pretrained"}}, "imitation"),
    ],
)
def test_help_from_the_solver_is_on_record(arguments, use, tmp_path):
    good = {"name": "mine", "policy": "unaided", "steps": 10**7, **ONE}
    benchmark.enter(folder=tmp_path, **good | arguments)
    assert use in " ".join(runs_in(tmp_path)["1v1", "pursuers", 0].solver_use)


@pytest.mark.usefixtures("_no_scoring")
def test_a_trained_policy_cannot_pass_for_a_rule(tmp_path):
    benchmark.enter("mine", lambda **_: Told(trained_steps=50), tmp_path, steps=0, **ONE)
    assert runs_in(tmp_path)["1v1", "pursuers", 0].steps == 50


def test_training_settings_give_the_reward_that_is_asked_for():
    assert unaided.training_settings("1v1")["reward"] == "closing"
    assert unaided.training_settings("1v1", reward="progress")["reward"] == "progress"
    with pytest.raises(ValueError, match="Choose from: closing"):
        unaided.training_settings("1v1", reward="shaped")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": lambda **_: Told(trained_steps=1_000_001)}, "took 1,000,001 steps"),
        ({"policy": lambda **_: Told(num_timesteps=600_000), **BOTH}, "took 1,200,000 steps"),
        ({"checkpoints": lambda **_: {benchmark.STEPS + 1: "random"}}, "beyond the run's"),
        ({"checkpoints": "nowhere/{steps}"}, "No checkpoint matches"),
        ({"checkpoints": "nowhere"}, "with {steps} in it"),
        ({"steps": 10_000_001}, "steps must be a whole number"),
        ({"action_type": "velocity"}, "no throttle"),
        ({"track": "generic"}, "Did you mean 'general'"),
        ({"name": "../up"}, "Name the entry"),
        ({"tasks": ["2v2-hard"]}, "Unknown task"),
        ({"tasks": ["example-1"]}, "Only a suite"),
        ({"teams": ["both"]}, "Unknown team"),
        ({"seeds": [0, 1]}, "One policy is one seed"),
        ({"seeds": []}, "one or more"),
    ],
)
def test_a_bad_entry_is_refused_and_writes_nothing(arguments, message, tmp_path):
    good = {"name": "mine", "policy": "unaided", "steps": 1, **ONE}
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        benchmark.enter(folder=tmp_path, **good | arguments)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_a_rule_enters_with_one_seed_and_its_help_on_record(tmp_path):
    line = "leaderboard --name mine --policy silent --steps 0 --task 2v1-spotter --seeds 0"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    ((cell, run),) = runs_in(tmp_path).items()
    assert (cell, run.steps) == (("2v1-spotter", "pursuers", 0), 0)
    page = (tmp_path / "leaderboard.md").read_text()
    assert f"| mine |{'  |' * 6} {100 * run.score:.1f} |" in page
    assert "| mine | calls to it at play | 0 |" in page


def test_a_policy_that_pools_its_observations_cannot_enter(tmp_path):
    def pooling(observations):
        return np.tile(observations[:, [0, 0], :2], 2)

    with pytest.raises(ValueError, match="cannot enter, since its agents read"):
        benchmark.enter("mine", lambda **_: pooling, tmp_path, steps=1, tasks=["2v1-spotter"])
    assert list(tmp_path.iterdir()) == []
