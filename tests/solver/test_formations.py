"""Starts full of ties, which the solver must get exactly right, and explain if they take long."""

import itertools
import time

import numpy as np
import pytest
from scipy import optimize

import bddg_env
from bddg_env import Scenario, solve, solve_batch
from bddg_env.solver import _delays, _programs, _subsets
from formations import FORMATIONS, random_start

NAMES = pytest.mark.parametrize("name", FORMATIONS)


def assert_same_outcomes(found, expected):
    np.testing.assert_allclose(found.value, expected.value, atol=1e-9, rtol=0)
    np.testing.assert_array_equal(found.breaches, expected.breaches)


@NAMES
@pytest.mark.parametrize("radius", [0.0, 0.2])
def test_the_programs_agree_with_dynamic_programming(name, radius, monkeypatch):
    scenarios = [FORMATIONS[name](12, 8, seed) for seed in range(8)]
    expected = solve_batch(scenarios, radius)
    monkeypatch.setattr(_subsets, "MAX_CELLS", 0)
    assert_same_outcomes(solve_batch(scenarios, radius), expected)


def test_both_teams_stacked_on_a_few_places(monkeypatch):
    rng, scenarios = np.random.default_rng(0), []
    for seed in range(150):
        start, p, e = random_start(4, 3, seed), rng.integers(4, size=10), rng.integers(3, size=6)
        speeds = start.pursuer_speeds[p], start.evader_speeds[e]
        scenarios.append(Scenario(start.pursuers[p], start.evaders[e], *speeds, rng.choice(3, 6)))
    expected = solve_batch(scenarios, 0.2)
    monkeypatch.setattr(_subsets, "MAX_CELLS", 0)
    assert_same_outcomes(solve_batch(scenarios, 0.2), expected)


@NAMES
@pytest.mark.slow
def test_a_larger_one_agrees_with_one_integer_program_over_all_crews(name):
    n, m = 18, 12
    start, crews = (
        FORMATIONS[name](n, m, 0),
        [*itertools.combinations_with_replacement(range(n), 2)],
    )
    columns = list(itertools.product(range(m), map(list, crews)))
    engagements = [
        Scenario(
            start.pursuers[c], start.evaders[[j]], start.pursuer_speeds[c], start.evader_speeds[j]
        )
        for j, c in columns
    ]
    priced, members = solve_batch(engagements, 0.2, [0, 0]), np.zeros((n + m, len(columns)))
    for k, (j, crew) in enumerate(columns):
        members[[*crew, n + j], k] = 1
    gains = priced.value + 1000 * (priced.breaches == 0)
    best = optimize.milp(
        -gains, integrality=1, constraints=(members, 0, 1), options={"mip_rel_gap": 0}
    )
    found = solve(start, 0.2)
    assert found.value + 1000 * (m - found.breaches) == pytest.approx(-best.fun, abs=1e-5)


@NAMES
def test_a_large_one_does_not_depend_on_the_order_of_its_players(name):
    start = FORMATIONS[name](150, 100, 0)
    reversed_ = Scenario(**{key: value[::-1] for key, value in start.to_dict().items()})
    first, second = solve_batch([start, reversed_], 0.2)
    assert (first.optimal, second.optimal) == (True, True)
    assert_same_outcomes(first, second)


@pytest.mark.slow
def test_a_long_wait_is_explained(monkeypatch):
    run = _programs._Search.run
    monkeypatch.setattr(_delays, "_SECONDS", 0.01)
    monkeypatch.setattr(_programs._Search, "run", lambda self: time.sleep(0.5) or run(self))
    start = random_start(30, 20, 0)
    with pytest.warns(UserWarning, match="30v20 is a hard problem. Set time_limit"):
        solve(start)
    for arguments in ({"scenario": start}, {"n_pursuers": 30, "n_evaders": 20}):
        with pytest.warns(UserWarning, match="This reset has taken"):
            bddg_env.parallel_env(**arguments).reset(seed=0)


def test_a_scenario_is_solved_once(monkeypatch):
    calls, run = [], _programs._Search.run
    monkeypatch.setattr(_programs._Search, "run", lambda self: calls.append(1) or run(self))
    env = bddg_env.BatchEnv(3, scenario=random_start(30, 20, 0))
    np.testing.assert_array_equal(env.reset()[0], env.reset()[0])
    assert len(calls) == 1
