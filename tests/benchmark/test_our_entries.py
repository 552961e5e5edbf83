"""Our own entries, their kept policies, and the script that makes them."""

import pytest
from bddg_training.unaided._entries import OURS, load_records
from bddg_training.unaided._protocol import curve_point

import leaderboard
from bddg_training import unaided
from entrants import METHODS, Method
from ledger import Ledger

ENTRIES = [entry for record in load_records(OURS).values() for entry in record.values()]
LEARNED = [entry for entry in ENTRIES if entry.steps]


@pytest.fixture
def costs(tmp_path, monkeypatch):
    """An empty ledger. The script writes nothing outside `tmp_path`."""
    for name in ("ROOT", "POLICIES", "RUNS"):
        monkeypatch.setattr(leaderboard, name, tmp_path / name)
    monkeypatch.setattr(leaderboard, "COSTS", Ledger(tmp_path / "costs.json"))
    monkeypatch.setattr(unaided, "publish", lambda _: None)
    return leaderboard.COSTS


def test_the_kept_policies_are_those_of_the_scored_runs():
    scored = {
        leaderboard._run_name(entry.name, task, entry.budget, seed)
        for entry in LEARNED
        for task, _, seed in entry.runs
    }
    files = [file.relative_to(leaderboard.POLICIES) for file in leaderboard.POLICIES.glob("*/*/*")]
    assert {file.with_suffix("").as_posix() for file in files} == scored


@pytest.mark.slow
@pytest.mark.parametrize("entry", LEARNED, ids=lambda entry: f"{entry.name}-{entry.budget}")
def test_a_kept_policy_plays_as_it_did(entry):
    for (task, team, seed), run in entry.runs.items():
        if seed == 0:
            policy = leaderboard.kept_policy(entry.name, entry.budget, task, team, seed)
            # On another machine, rounding may turn a start or two.
            assert curve_point(policy, task, team) == pytest.approx(run.curve[-1][1], abs=0.02)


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

    monkeypatch.setitem(METHODS, "mine", Method("", train, plays_any_task=True))
    kept = leaderboard.POLICIES / "mine/5/any-0.npz"
    kept.parent.mkdir(parents=True)
    kept.write_text("scored")
    with pytest.raises(SystemExit, match=r"any-0\.npz"):
        leaderboard._trained("mine", "2v2-committed", 5, 0)
    assert kept.read_text() == "scored"
