import itertools

import numpy as np
import pytest

from bddg_env import Scenario, load_scenario, rank_assignments, solve, solve_batch
from bddg_env.solver import _programs, _subsets
from helpers import EXAMPLE, all_assignments, changed, random_scenario


@pytest.fixture(params=["subsets", "programs"])
def method(request, monkeypatch):
    """Sends small games down either path: the programs are Hungarian, then LP and MILP."""
    if request.param == "programs":
        monkeypatch.setattr(_subsets, "MAX_CELLS", 0)


@pytest.mark.usefixtures("method")
@pytest.mark.parametrize("radius", [0.0, 0.2])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 2), (2, 4), (3, 2), (4, 4), (5, 3), (6, 2)])
def test_each_method_agrees_with_exhaustive_search(n, m, radius):
    rng = np.random.default_rng([n, m])
    scenarios = [random_scenario(rng, n, m, weights=k % 2, slow=k % 3 == 0) for k in range(24)]
    priced = [solve_batch(scenarios, radius, targets) for targets in all_assignments(n, m)]
    for k, solution in enumerate(solve_batch(scenarios, radius)):
        breaches, loss = min((batch.breaches[k], -batch.value[k]) for batch in priced)
        assert solution.optimal
        assert (solution.breaches, solution.value) == (breaches, pytest.approx(-loss, abs=1e-9))


@pytest.mark.slow
def test_the_methods_agree_where_the_linear_relaxation_is_not_enough(monkeypatch):
    rng = np.random.default_rng(0)
    scenarios = [random_scenario(rng, 11, 6, width=40) for _ in range(250)]
    expected = solve_batch(scenarios, 0.2)
    calls, run = [], _programs._Search._solve_integer_program
    monkeypatch.setattr(
        _programs._Search, "_solve_integer_program", lambda self: calls.append(1) or run(self)
    )
    monkeypatch.setattr(_subsets, "MAX_CELLS", 0)
    monkeypatch.setattr(_programs, "_CREWS_PER_ROUND", 1)
    found = solve_batch(scenarios, 0.2)
    assert calls
    np.testing.assert_allclose(found.value, expected.value, atol=1e-9, rtol=0)
    assert (found.breaches == expected.breaches).all()


@pytest.mark.usefixtures("method")
def test_translation_mirroring_scaling_and_relabelling():
    rng = np.random.default_rng(1)
    for _ in range(15):
        s = random_scenario(rng, 5, 3, weights=True, slow=True)
        p, e = rng.permutation(5), rng.permutation(3)
        relabelled = Scenario(
            s.pursuers[p],
            s.evaders[e],
            s.pursuer_speeds[p],
            s.evader_speeds[e],
            s.evader_weights[e],
        )
        faster = changed(s, pursuer_speeds=7 * s.pursuer_speeds, evader_speeds=7 * s.evader_speeds)
        variants = [(relabelled, 1), (faster, 1)]
        for scale, shift in [((1, 1), (1e4, 0)), ((-1, 1), 0), ((1e3, 1e3), 0), ((1e-3, 1e-3), 0)]:
            moved = {team: getattr(s, team) * scale + shift for team in ("pursuers", "evaders")}
            variants.append((changed(s, **moved), scale[1]))
        expected = solve(s, 0.2)
        for variant, factor in variants:
            solution = solve(variant, 0.2 * factor)
            assert solution.value / factor == pytest.approx(expected.value, abs=1e-8)
            assert solution.breaches == expected.breaches


@pytest.mark.parametrize("seconds", [1e-9, 0.002])
def test_a_solve_that_runs_out_of_time_says_so_and_bounds_the_optimum(seconds):
    scenario = random_scenario(np.random.default_rng(0), 300, 180, width=90)
    with pytest.warns(RuntimeWarning, match="time limit"):
        hurried = solve(scenario, time_limit=seconds)
    best = solve(scenario)
    assert (best.optimal, hurried.optimal) == (True, False)
    assert hurried.breach_bound <= best.breaches <= hurried.breaches
    assert best.value <= hurried.value_bound
    assert best.value_bound == best.value
    assert solve(scenario, assignment=hurried.assignment).value == hurried.value


def test_ranking_and_margin():
    ranking = rank_assignments(EXAMPLE)
    assert [entry.assignment for entry in ranking.assignments[:2]] == [(0, 1), (1, 0)]
    assert ranking.margin == pytest.approx(10.696302 - 8.287843, abs=1e-6)
    assert rank_assignments(load_scenario("dispersal")).margin == pytest.approx(0, abs=1e-12)
    assert rank_assignments(load_scenario("cooperative-2v1")).margin == np.inf
    with pytest.raises(ValueError, match="too large to rank"):
        rank_assignments(random_scenario(np.random.default_rng(0), 30, 30))


def test_the_ranking_lists_every_distinct_outcome_in_order():
    rng = np.random.default_rng(2)
    for _ in range(8):
        scenario = random_scenario(rng, 4, 2)
        priced = (solve(scenario, 0.2, targets) for targets in all_assignments(4, 2))
        outcomes = sorted({(solution.breaches, -round(solution.value, 9)) for solution in priced})
        ranked = rank_assignments(scenario, 0.2, top=1000).assignments
        listed = [(entry.breaches, -round(entry.value, 9)) for entry in ranked]
        assert [outcome for outcome, _ in itertools.groupby(listed)] == outcomes
        assert rank_assignments(scenario, 0.2, top=3).assignments == ranked[:3]
