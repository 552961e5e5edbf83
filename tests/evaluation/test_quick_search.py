"""The quick search counts its work, and results say how they were searched."""

import itertools
import json
import pickle
import time
from types import SimpleNamespace

import pytest

import bddg_training
from bddg_env import Games, Settings
from bddg_training import evaluate
from bddg_training.evaluation.search import _worst_case

# How commit eedccd2 pickled Search(1.0, 0, ("sweep",), 5).
FIRST_VERSION = (
    b"cbddg_training.evaluation._results\nSearch\n)\x81"
    b"(Veffort\nF1.0\nVseed\nI0\nVmethods\n(Vsweep\ntVstarts\nI5\nVcut_short\nI00\ndb."
)


def test_a_busy_machine_gets_the_same_figures(monkeypatch):
    idle = evaluate("pure-pursuit", "1v1", episodes=2)
    monkeypatch.setattr(time, "monotonic", itertools.count(step=1000).__next__)
    busy = evaluate("pure-pursuit", "1v1", episodes=2)
    assert busy.summary() == idle.summary()
    assert busy.shortfall > busy.summary()["shortfall_against_opponent"]


@pytest.mark.slow
def test_its_work_is_bounded_and_where_it_stops_repeats(monkeypatch):
    def searched(work):
        steps.clear()
        monkeypatch.setattr(_worst_case, "_QUICK_WORK", work)
        return evaluate("pure-pursuit", "2v2", episodes=1).summary(), sum(steps)

    steps, step = [], Games.step
    monkeypatch.setattr(Games, "step", lambda games, a: steps.append(len(games)) or step(games, a))
    whole, all_steps = searched(1e9)
    with pytest.warns(UserWarning, match="cut short"):
        (cut, fewer_steps), again = searched(1e7), searched(1e7)
    assert (cut, fewer_steps) == again
    assert (whole["search_cut_short"], cut["search_cut_short"]) == (False, True)
    assert fewer_steps < all_steps / 3


@pytest.mark.slow
def test_the_real_default_finds_a_flaw_off_the_optimal_path(real_quick_search, monkeypatch):
    real_quick_search(monkeypatch)
    flawed, optimal = evaluate("held-heading", "1v1"), evaluate("saddle-point", "2v2")
    assert flawed.summary()["shortfall_against_opponent"] < 1e-4 < 0.9 < flawed.shortfall
    assert flawed.verdict.endswith("(quick search: 100 starts searched)")
    assert optimal.verdict == "shortfall 0.00% (quick search: 50 starts searched)"


@pytest.mark.slow
def test_a_policy_whose_past_is_replayed_gets_enough_starts(real_quick_search, monkeypatch):
    real_quick_search(monkeypatch)
    result = evaluate(lambda seen, episode_start: seen[..., :2], "1v1", episodes=30)
    assert result.verdict.endswith("(quick search: 20 starts searched)")


@pytest.mark.parametrize("task", bddg_training.suite_names(variants=True))
def test_the_starts_are_chosen_so_that_a_long_chase_leaves_work_to_spare(
    task, real_quick_search, monkeypatch
):
    """The work of a step is the numbers observed. Most chases end within 200 steps."""
    real_quick_search(monkeypatch)
    rules = Settings.from_arguments(**bddg_training.get_suite(task).settings)
    for is_stochastic in (False, True):
        policy = SimpleNamespace(is_stochastic=is_stochastic, members=[])
        is_long = rules.has_limits and (is_stochastic or rules.limits("pursuers").noise)
        n_nodes, n_sweeps = 48 * _worst_case._quick_starts(policy, rules), 7 * rules.n_evaders
        a_step = n_nodes * len(rules.agents) * rules.observation_size
        work = n_sweeps * (600 if is_long else 200) * a_step
        assert rules.hand_over or work < _worst_case._QUICK_WORK


@pytest.mark.slow
def test_the_noisiest_suite_needs_half_the_work_that_is_allowed(real_quick_search, monkeypatch):
    real_quick_search(monkeypatch)
    monkeypatch.setattr(_worst_case, "_QUICK_WORK", _worst_case._QUICK_WORK / 2)
    result = evaluate("saddle-point", "2v1-noisy", episodes=100)
    assert "(quick search: 25 starts searched; V" in result.verdict


def test_the_verdict_says_when_too_few_starts_were_searched():
    assert evaluate("greedy", "1v1", episodes=2).verdict.endswith(
        "(quick search: 2 starts searched)"
    )
    verdict = evaluate("greedy", "1v1", episodes=3).verdict
    assert verdict.endswith("(quick search: only 2 starts searched, too few to rely on)")


def test_results_record_the_version_and_older_ones_have_the_first(tmp_path):
    path = tmp_path / "a.json"
    bddg_training.save_results(path, [evaluate("greedy", "1v1", episodes=1)])
    assert bddg_training.load_results(path)[0].summary()["search_version"] == 3
    stored = json.loads(path.read_text())
    del stored["results"][0]["search"]["version"]
    path.write_text(json.dumps(stored))
    assert bddg_training.load_results(path)[0].search.version == 1
    first = bddg_training.Search(1.0, 0, ("sweep",), 5, version=1)
    assert pickle.loads(FIRST_VERSION) == first
