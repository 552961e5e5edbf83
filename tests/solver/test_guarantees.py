"""The step-size proof and the bounds of switching play, as in docs/mathematics.md."""

import itertools

import numpy as np
import pytest

from bddg_env import Scenario, solve, switching_bounds
from bddg_training import Suite, evaluate, get_suite, worst_case
from helpers import changed, random_scenario, searched_height


def after_a_step(rng, length):
    """A close engagement's lowest point, before and after a step with any evader heading."""
    n, radius = rng.integers(1, 4), rng.uniform(0.05, 1)
    angles, distances = rng.uniform(0, 2 * np.pi, n), radius * rng.uniform(1.01, 4, n)
    offsets = distances[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    start = Scenario(
        offsets + np.array([0, 99]), [[0, 99]], rng.uniform(1, 1.5, n), rng.uniform(0.3, 0.9)
    )
    time = length * radius / start.pursuer_speeds.max()
    headings, turn = solve(start, radius, [0] * n).headings, rng.uniform(0, 2 * np.pi)
    end = changed(
        start,
        pursuers=start.pursuers + headings[:n] * start.pursuer_speeds[:, None] * time,
        evaders=start.evaders + start.evader_speeds * time * np.array([np.cos(turn), np.sin(turn)]),
    )
    was_caught = (np.hypot(*(end.pursuers - end.evaders).T) <= radius).any()
    return None if was_caught else [searched_height(s, 0, range(n), radius) for s in (start, end)]


@pytest.mark.parametrize(("length", "holds"), [(1, True), (0.4, True), (5, False)])
def test_the_value_cannot_fall_in_a_step_of_at_most_the_radius(length, holds):
    rng = np.random.default_rng(0)
    heights = np.array([pair for _ in range(30) if (pair := after_a_step(rng, length))])
    assert len(heights) > 10
    assert (np.diff(heights).min() > -1e-7) == holds


def intercepted_height(scenario, pursuer, evader, heading, radius):
    """By bisection on the time at which the pursuer can first be within the radius."""
    early, late = 0.0, 1e4
    for _ in range(60):
        time = (early + late) / 2
        point = scenario.evaders[evader] + heading * scenario.evader_speeds[evader] * time
        distance = np.hypot(*(point - scenario.pursuers[pursuer]))
        early, late = (
            (time, late)
            if distance > radius + scenario.pursuer_speeds[pursuer] * time
            else (early, time)
        )
    return max(point[1], 0) * scenario.evader_weights[evader]


@pytest.mark.parametrize("seed", range(8))
def test_the_upper_bound_is_the_best_matching_of_interceptions(seed):
    scenario = random_scenario(np.random.default_rng(seed), 3, 2 + seed % 2, weights=True)
    solution, m = solve(scenario, 0.2), scenario.n_evaders
    best = max(
        sum(
            intercepted_height(scenario, i, j, solution.headings[3 + j], 0.2)
            for j, i in enumerate(crew)
        )
        for crew in itertools.permutations(range(3), m)
    )
    assert switching_bounds(scenario, 0.2) == pytest.approx((solution.value, best))


@pytest.mark.slow
def test_no_pursuers_beat_the_upper_bound_but_some_beat_v():
    suite = Suite("", {"assignment": "switching", "breach_penalty": 0}, 40, seed=0)
    low, high = np.transpose([switching_bounds(start, 0.2) for start in suite.scenarios()])
    scores = worst_case(
        "held-heading", suite, "evaders", effort=0.1, methods="sweep", max_cycles=75
    ).episodes["score"]
    assert (scores < high + 1e-5).all()
    assert (scores > low + 0.01).any()


def test_the_bounds_of_a_tie_are_apart():
    low, high = switching_bounds(Scenario([[-6, 3], [6, 3]], [[0, 10], [0, 11]], 1, 0.6), 0.2)
    assert low == pytest.approx(11.662, abs=1e-3)
    assert high > low + 0.1


@pytest.mark.slow
def test_the_switching_suite_has_a_true_optimum():
    suite = get_suite("2v2-switching")
    assert all(len(set(switching_bounds(start, 0.2))) == 1 for start in suite.scenarios())
    assert np.abs(evaluate("saddle-point", suite, episodes=200).episodes["gap"]).max() < 1e-5
