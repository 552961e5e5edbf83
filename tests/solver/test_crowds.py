"""Players who stand close together: the tolerance, and what is claimed within it."""

import json

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import bddg_cli
from bddg_env import Scenario, solve, solve_batch
from bddg_env.solver import _deadline, _highs, _programs, _subsets
from bddg_env.solver._matching import best_matching
from formations import scattered

pytestmark = pytest.mark.filterwarnings("error")


def assert_true_claims(found, exact, tolerance):
    assert found.breaches == found.breach_bound == exact.breaches
    assert found.value - 1e-9 <= exact.value <= found.value_bound + 1e-9
    assert found.value_bound <= found.value * (1 + tolerance) + 1e-9
    assert found.optimal == (found.value_bound == found.value)


@pytest.mark.slow
def test_two_crowded_bases_are_solved_within_the_tolerance():
    start = scattered(2, 0.01, 0.01, 150, 100, 0)
    found = solve(start, 0.2)
    assert (found.breaches, found.breach_bound, found.optimal) == (25, 25, False)
    assert found.value < found.value_bound <= found.value * (1 + 1e-4)
    assert "value_bound=" in repr(found)
    assert solve(start, 0.2, found.assignment).value == found.value


@pytest.mark.parametrize("tolerance", [0, 1e-4, 0.05])
@pytest.mark.parametrize("effort", ["none", "no dive"])
def test_every_claim_holds_against_dynamic_programming(tolerance, effort, monkeypatch):
    """Small games are made to count as crowded, and to settle as soon as they may."""
    starts = [
        scattered(2 + seed % 2, scatter, scatter, 11, 7, seed, groups=1 + seed % 3)
        for scatter in (0.01, 0.3, 2)
        for seed in range(12)
    ]
    expected = solve_batch(starts, 0.2)
    monkeypatch.setattr(_subsets, "MAX_CELLS", 0)
    for name in ("_CROWD", "_ITERATIONS", "_RIVALS"):
        monkeypatch.setattr(_programs, name, 0)
    if effort == "no dive":
        monkeypatch.setattr(_programs._Search, "_dive", lambda self: None)
    found = solve_batch(starts, 0.2, tolerance=tolerance)
    for one, exact in zip(found, expected, strict=True):
        assert_true_claims(one, exact, tolerance)
    assert found.optimal.all() == (tolerance == 0)


def test_a_middling_crowd_gets_a_proof_and_always_the_same_answer():
    start = scattered(2, 0.1, 0.1, 45, 30, 0)
    first, second = solve_batch([start, start], 0.2)
    assert first.optimal
    assert first.to_dict() == second.to_dict()


@pytest.mark.parametrize("scatter", [0, 0.01])
def test_half_a_pair_is_not_counted_as_a_capture(scatter, monkeypatch):
    """Each two of three bases can stop a group of their own, and each base has an odd size."""
    rng, bases = np.random.default_rng(0), np.array([[0, 0], [16, 0], [32, 0]])
    groups = np.array([[8, 10], [24, 10], [16, 10]])
    start = Scenario(
        bases[np.arange(9) % 3] + rng.normal(size=(9, 2)) * scatter,
        groups[np.arange(6) % 3] + rng.normal(size=(6, 2)) * scatter,
        1,
        np.array([0.8, 0.8, 0.5])[np.arange(6) % 3],
    )
    exact, limits, limit = solve(start, 0.2), [], _highs.Program.limit_captures
    monkeypatch.setattr(_subsets, "MAX_CELLS", 0)
    monkeypatch.setattr(
        _highs.Program,
        "limit_captures",
        lambda self, most: limits.append(most) or limit(self, most),
    )
    assert_true_claims(solve(start, 0.2), exact, 0)
    assert limits == [6 - exact.breaches]


@pytest.mark.parametrize("shape", [(1, 1), (7, 7), (5, 12), (12, 5), (60, 60)])
def test_the_matching_is_as_good_as_scipys(shape):
    rng = np.random.default_rng(shape)
    for gains in (rng.random(shape), rng.integers(3, size=shape).astype(float), np.zeros(shape)):
        rows, columns, is_best = best_matching(gains, _deadline.Deadline())
        assert is_best
        assert len(set(rows)) == len(set(columns)) == min(shape)
        expected = gains[linear_sum_assignment(gains, maximize=True)].sum()
        assert gains[rows, columns].sum() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("tolerance", [-1, 1, float("nan"), "tight"])
def test_a_bad_tolerance(tolerance):
    with pytest.raises((ValueError, TypeError), match="tolerance"):
        solve(scattered(2, 0, 0, 2, 1, 0), tolerance=tolerance)


def test_the_command_says_what_is_in_doubt(tmp_path, capsys, monkeypatch):
    file = tmp_path / "crowd.json"
    file.write_text(json.dumps(scattered(2, 0.01, 0.01, 30, 20, 0).to_dict()))
    for name in ("_CROWD", "_ITERATIONS", "_RIVALS"):
        monkeypatch.setattr(_programs, name, 0)
    bddg_cli.main(["solve", str(file)])
    assert "Not proven optimal: no assignment has fewer breaches" in capsys.readouterr().out
    bddg_cli.main(["solve", str(file), "--tolerance", "0"])
    assert "Not proven" not in capsys.readouterr().out
