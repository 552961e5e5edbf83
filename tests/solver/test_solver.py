import json

import numpy as np
import pytest

from bddg_env import Scenario, load_scenario, solve, solve_batch
from helpers import DATA, EXAMPLE, changed, random_scenario, searched_height

CASES = [json.loads(line) for line in (DATA / "solver.jsonl").read_text().splitlines()]
RADII = pytest.mark.parametrize("radius", [0.0, 0.2, 1.5])


def test_example_1_of_the_paper():
    solution = solve(EXAMPLE)
    assert solution.value == pytest.approx(10.696302, abs=1e-6)
    assert solution.assignment.tolist() == [0, 1]
    assert solution.aimpoints == pytest.approx(
        np.array([[14.784, 3.225], [0.890, 7.472]]), abs=1e-3
    )
    assert solve(EXAMPLE, assignment=[1, 0]).value == pytest.approx(8.287843, abs=1e-6)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['name']} {case['capture_radius']}")
def test_cases_solved_by_numerical_search(case):
    keys = ("pursuers", "evaders", "pursuer_speeds", "evader_speeds")
    scenario = Scenario(*(case[key] for key in keys))
    for assignment in (None, case["assignment"]):
        solution = solve(scenario, case["capture_radius"], assignment)
        assert solution.value == pytest.approx(case["value"], abs=1e-8, rel=0)
        assert solution.breaches == case["breaches"]
    aimpoints = [point or [np.nan, np.nan] for point in case["aimpoints"]]
    np.testing.assert_allclose(solution.aimpoints, aimpoints, atol=1e-4, rtol=0)


@RADII
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_the_lowest_point_matches_a_search_and_needs_no_third_pursuer(n, radius):
    rng = np.random.default_rng(n)
    for _ in range(25):
        scenario = random_scenario(rng, n, 1, width=8)
        height = max(searched_height(scenario, 0, range(n), radius), 0)
        assert solve(scenario, radius).value == pytest.approx(height, abs=1e-8)
        assert solve(scenario, radius, [0] * n).value == pytest.approx(height, abs=1e-8)


@pytest.mark.parametrize("ratio", [0.01, 0.9, 0.999])
def test_the_lowest_point_just_outside_the_radius(ratio):
    for angle in np.linspace(0, 2 * np.pi, 13):
        for distance in (1.000001, 1.01, 1.5):
            pursuer = [distance * np.cos(angle), 5000 + distance * np.sin(angle)]
            scenario = Scenario([pursuer], [[0, 5000]], 1, ratio)
            height = searched_height(scenario, 0, [0], 1.0)
            assert solve(scenario, 1.0).value == pytest.approx(height, abs=1e-6)


@RADII
def test_headings_and_times_lead_to_the_aimpoints(radius):
    rng = np.random.default_rng(0)
    for _ in range(50):
        scenario = random_scenario(rng, 4, 2)
        solution = solve(scenario, radius)
        for i, j in enumerate(solution.assignment):
            if j >= 0 and (time := solution.capture_times[j]) > 0:
                run = solution.headings[4 + j] * scenario.evader_speeds[j] * time
                chase = solution.headings[i] * (scenario.pursuer_speeds[i] * time + radius)
                assert scenario.evaders[j] + run == pytest.approx(solution.aimpoints[j])
                assert scenario.pursuers[i] + chase == pytest.approx(solution.aimpoints[j])


@pytest.mark.parametrize("radius", [0.0, 0.2])
@pytest.mark.parametrize("crew", [1, 2])
def test_the_gradient_matches_differences_and_solves_the_hji_equation(crew, radius):
    rng, checked = np.random.default_rng(crew), 0
    while checked < 30:
        scenario = changed(random_scenario(rng, crew, 1), evader_weights=rng.uniform(0.5, 2))
        solution = solve(scenario, radius)
        if (solution.assignment < 0).any():
            continue
        checked += 1
        points = np.vstack([scenario.pursuers, scenario.evaders])
        for index in np.ndindex(points.shape):
            nudge = np.zeros(points.shape)
            nudge[index] = 1e-6
            up, down = (
                solve(changed(scenario, pursuers=p[:crew], evaders=p[crew:]), radius).value
                for p in (points + nudge, points - nudge)
            )
            assert solution.gradient[index] == pytest.approx((up - down) / 2e-6, abs=1e-6)
        # Pursuers climb the gradient at full speed, the evader descends it, and V stays put.
        speeds = np.concatenate([scenario.pursuer_speeds, -scenario.evader_speeds])
        assert abs(speeds @ np.linalg.norm(solution.gradient, axis=1)) < 1e-8
        assert abs(np.abs(speeds) @ (solution.gradient * solution.headings).sum(axis=1)) < 1e-8


def test_the_game_of_kind():
    solution = solve(load_scenario("outnumbered"))
    assert not solution.border_holds
    assert solution.breached.tolist() == [False, True, False]
    pair = load_scenario("cooperative-2v1")
    holds = [solve(pair, assignment=a).border_holds for a in ([0, -1], [-1, 0], [0, 0])]
    assert holds == [False, False, True]


def test_a_pursuer_is_never_assigned_to_an_evader_as_fast():
    scenario = Scenario([[0, 2]], [[0, 9]], 1, 1)
    for assignment in (None, [0]):
        solution = solve(scenario, assignment=assignment)
        assert (solution.assignment.tolist(), solution.breaches) == ([-1], 1)


def test_weights_scale_the_payoff_and_a_decoy_is_no_breach():
    solution = solve(load_scenario("decoy"))
    assert solution.assignment.tolist() == [1, 2]
    assert solution.border_holds
    assert solution.value == pytest.approx(solution.aimpoints[1, 1] + 2 * solution.aimpoints[2, 1])


def test_a_batch_equals_single_solves():
    rng = np.random.default_rng(0)
    scenarios = [random_scenario(rng, 3, 2, weights=True) for _ in range(50)]
    batch = solve_batch(scenarios, 0.2)
    assert batch.aimpoints.shape == (50, 2, 2)
    assert [one.to_dict() for one in batch] == [solve(s, 0.2).to_dict() for s in scenarios]
    with pytest.raises(ValueError, match="same team sizes"):
        solve_batch([EXAMPLE, scenarios[0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"capture_radius": -1}, "capture_radius"),
        ({"capture_radius": float("nan")}, "capture_radius"),
        ({"assignment": [0]}, "each of the 2 pursuers"),
        ({"assignment": [0, 2]}, "from -1 to 1"),
        ({"assignment": [0, 0.5]}, "whole number"),
        ({"time_limit": 0}, "time_limit"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(EXAMPLE, **arguments)
