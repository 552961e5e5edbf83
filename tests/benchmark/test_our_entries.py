"""Our own entries and audits, what is published of them, and the scripts that make them."""

import pytest

import audit
import leaderboard
from bddg_training import benchmark, evaluate, get_suite, suite_names
from bddg_training.benchmark._entries import OURS, load_entries
from bddg_training.benchmark._protocol import curve_point
from bddg_training.evaluation._audit import best_of
from bddg_training.evaluation.search._worst_case import VERSION
from entrants import METHODS, Method
from helpers import ROOT
from ledger import Ledger

ENTRIES = load_entries(OURS)


@pytest.fixture
def costs(tmp_path, monkeypatch):
    """An empty ledger. The script writes nothing outside `tmp_path`."""
    for name in ("ROOT", "POLICIES", "RUNS"):
        monkeypatch.setattr(leaderboard, name, tmp_path / name)
    monkeypatch.setattr(leaderboard, "COSTS", Ledger(tmp_path / "costs.json"))
    return leaderboard.COSTS


def test_the_table_in_the_readme_is_that_of_our_files():
    found = leaderboard.README_TABLE.findall((ROOT / "README.md").read_text())
    assert found == [leaderboard.readme_table()]


@pytest.mark.slow
def test_the_page_in_the_docs_is_that_of_our_files(tmp_path):
    benchmark.publish(tmp_path)
    for name in ("leaderboard.md", "leaderboard.tex", "marl-eval.json"):
        assert (tmp_path / name).read_text() == (ROOT / "docs/leaderboard" / name).read_text()


def test_every_suite_has_an_audit_by_this_search_and_the_manual_shows_it():
    audits = audit.AUDITS.read("suites")
    assert {name: found["search_version"] for name, found in audits.items()} == dict.fromkeys(
        suite_names(variants=True), VERSION
    )
    assert audit.table() in (ROOT / "docs/audit.md").read_text()


def test_no_learner_of_ours_beats_the_best_known_policy():
    for runs in ENTRIES.values():
        assert all(run.score > best_of("known", get_suite(run.task).name).shortfall for run in runs)


@pytest.mark.slow
def test_an_audit_finds_the_best_agents_and_no_rule_that_asks_the_solver():
    found = audit.audit(get_suite("3v3-choice"), (200, 0), (200, 0))
    assert (found["known"]["agent"], found["rule"]["agent"]) == ("saddle-point", "least-distance")
    assert found["rule"]["shortfall"] == pytest.approx(best_of("rule", "3v3-choice-v0").shortfall)
    assert found["validation"]["pure-pursuit"] == [0]  # with the solver's targets


def test_a_verdict_names_the_best_known_policy_where_v_is_a_bound():
    def verdict(task, team="pursuers", **changes):
        return evaluate("greedy", task, team, episodes=2, search="none", **changes).verdict

    best = best_of("known", "1v1-turning-v0")
    assert f"value-iteration, loses {best.shortfall:.1%} on 1,000 starts" in verdict("1v1-turning")
    others = verdict("1v1"), verdict("1v1-turning", "evaders"), verdict("1v1-turning", dt=0.1)
    assert not any("best known" in other for other in others)


def test_the_kept_policies_are_those_of_the_scored_runs():
    scored = {f"{name}/{run.task}-{run.seed}" for name, runs in ENTRIES.items() for run in runs}
    files = [file.relative_to(leaderboard.POLICIES) for file in leaderboard.POLICIES.glob("*/*")]
    assert {file.with_suffix("").as_posix() for file in files} == scored


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRIES)
def test_a_kept_policy_plays_as_it_did(name):
    for run in (run for run in ENTRIES[name] if run.seed == 0 and run.task != "3v2-disc"):
        now = curve_point(leaderboard.kept_policy(name, run.task, 0), run.task, run.team)
        # On another machine, rounding may turn a start or two.
        assert now == pytest.approx(run.curve[run.steps], abs=0.03), run.task


def test_a_stage_is_charged_each_time_and_also_if_it_is_stopped(costs, monkeypatch):
    costs.add("cpu_seconds", "training", record={"a": 5})
    monkeypatch.setattr(leaderboard.time, "process_time", iter([10, 13]).__next__)
    with pytest.raises(KeyboardInterrupt), leaderboard.charged("training", "a"):
        raise KeyboardInterrupt
    assert costs.read("cpu_seconds", "training") == {"a": 8}


@pytest.mark.usefixtures("costs")
def test_a_run_that_is_trained_again_does_not_replace_the_scored_policy(monkeypatch):
    def train(task, seed, steps, folder):
        (folder / f"{steps}.npz").write_text("new")

    monkeypatch.setitem(METHODS, "mine", Method("", train, None))
    kept = leaderboard.POLICIES / "mine/2v1-0.npz"
    kept.parent.mkdir(parents=True)
    kept.write_text("scored")
    with pytest.raises(SystemExit, match=r"2v1-0\.npz"):
        leaderboard._trained("mine", "2v1", 0)
    assert kept.read_text() == "scored"
