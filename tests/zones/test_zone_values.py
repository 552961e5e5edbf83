"""V for a zone, against a constrained minimisation that knows only the game's definition."""

import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

from bddg_env import Scenario, Zone, rank_assignments, solve, solve_batch, switching_bounds
from helpers import all_assignments, changed, random_scenario

KINDS = ("point", "segment", "disc", "polygon", "rounded")


def random_zone(rng, kind):
    """Its points as drawn, some of which lie inside, and the zone."""
    count = {"point": 1, "disc": 1, "segment": 2}.get(kind, rng.integers(3, 9))
    points = rng.normal(size=2) + rng.uniform(-3, 3, (count, 2))
    return points, Zone(points, rng.uniform(0.2, 2) * (kind in ("disc", "rounded")), hull=True)


def random_game(rng, zone, n, m, weights=1, spread=np.pi, reach=9):
    turns = np.exp(1j * (rng.uniform(0, 7) + rng.uniform(-spread, spread, n + m)))
    places = (turns * np.r_[rng.uniform(0, reach, n), rng.uniform(10, 16, m)])[:, None].view(float)
    speeds = rng.uniform(1, 1.2, n), rng.uniform(0.5, 0.9, m)
    return Scenario(places[:n], places[n:], *speeds, weights, zone)


def minimised_height(game, points, evader, crew, radius):
    """The least distance between a point that the evader reaches and a mixture of the points."""
    start, speed = game.evaders[evader], game.evader_speeds[evader]
    if not len(crew):
        return 0.0
    if min(np.hypot(*(start - game.pursuers[i])) for i in crew) <= radius:
        crew, bounds = [], [(x, x) for x in start]
    else:
        bounds = [(None, None)] * 2

    def margins(x):
        travel = game.pursuer_speeds[crew] / speed * np.hypot(*(x[:2] - start))
        return np.hypot(*(x[:2] - game.pursuers[crew]).T) - radius - travel

    def square(x):
        offset = x[:2] - x[2:] @ points
        return offset @ offset, np.r_[2 * offset, -2 * points @ offset]

    conditions = [{"type": "eq", "fun": lambda x: x[2:].sum() - 1}]
    conditions += [{"type": "ineq", "fun": margins}] * bool(len(crew))
    guess = np.r_[start - 1e-3 * start * bool(len(crew)), np.full(len(points), 1 / len(points))]
    for _ in range(2):  # the second begins afresh from the answer
        guess = minimize(
            square,
            guess,
            jac=True,
            method="SLSQP",
            bounds=bounds + [(0, 1)] * len(points),
            constraints=conditions,
            options={"ftol": 1e-16, "maxiter": 300},
        ).x
    return max(square(guess)[0] ** 0.5 - game.zone.radius, 0.0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_the_value_is_that_of_a_direct_minimisation(kind):
    rng, held, pairs = np.random.default_rng(KINDS.index(kind)), 0, 0
    for trial in range(60):
        (points, zone), n = random_zone(rng, kind), 1 + trial % 4
        game = random_game(rng, zone, n, 1, reach=9 if trial % 3 else 40)  # far ones allow breaches
        if n > 1 and trial % 3:  # two on the evader's flanks
            flanks = game.evaders @ [1, 1j] * np.array([0.5 + 0.3j, 0.5 - 0.3j])
            game = changed(game, pursuers=np.r_[flanks[:, None].view(float), game.pursuers[2:]])
        radius = rng.choice([0, 0.2, 1])
        solution = solve(game, radius, [0] * n)
        expected = minimised_height(game, points, 0, np.arange(n), radius)
        assert solution.value == pytest.approx(expected, abs=1e-6)
        assert solution.breaches == (expected < 1e-6)
        assert solve(game, radius).value == pytest.approx(solution.value, abs=1e-9)
        held += solution.border_holds
        pairs += np.count_nonzero(solution.gradient[:n].any(axis=1)) == 2
    assert 30 < held < 60
    assert pairs > 10


@pytest.mark.parametrize(("n", "m"), [(3, 2), (2, 3), (4, 2)])
@pytest.mark.slow
def test_the_assignment_is_the_best_of_all(n, m):
    rng = np.random.default_rng(n)
    for kind in KINDS * 2:
        weights = rng.choice([0, 0.5, 1, 3], m)
        game = random_game(rng, random_zone(rng, kind)[1], n, m, weights, spread=1.5)
        priced = [solve(game, 0.2, targets) for targets in all_assignments(n, m)]
        best, found = min(priced, key=lambda s: (s.breaches, -s.value)), solve(game, 0.2)
        assert (found.breaches, found.value) == (best.breaches, pytest.approx(best.value))
        assert rank_assignments(game, 0.2).assignments[0].value == pytest.approx(best.value)
        low, high = switching_bounds(game, 0.2)
        assert found.value == pytest.approx(low)
        assert low <= high


@pytest.mark.slow
def test_a_large_game_gets_the_small_solvers_answer(monkeypatch):
    rng = np.random.default_rng(0)
    games = [random_game(rng, random_zone(rng, kind)[1], 8, 4) for kind in KINDS]
    small = solve_batch(games, 0.2)
    monkeypatch.setattr("bddg_env.solver._assignment.is_small", lambda *_: False)
    large = solve_batch(games, 0.2, tolerance=0)
    assert large.value == pytest.approx(small.value)
    assert (large.breaches == small.breaches).all()
    assert (small.assignment >= 0).sum() > (~small.breached).sum()  # there are pairs


@pytest.mark.parametrize(
    "zone",
    [
        Zone([[-1e4, 0], [1e4, 0]]),
        Zone([[-1e5, 0], [1e5, 0], [0, -1e5]]),
        Zone([[-1e3, -3], [1e3, -3]], 3),
        Zone([[10, -1e9]], 1e9),
    ],
)
@pytest.mark.slow
def test_a_very_wide_zone_is_the_border(zone):
    rng = np.random.default_rng(0)
    for _ in range(30):
        game = random_scenario(rng, 3, 2, weights=True)
        at_border, in_zone = solve(game, 0.2), solve(changed(game, zone=zone), 0.2)
        assert in_zone.value == pytest.approx(at_border.value, abs=2e-6)
        assert in_zone.breaches == at_border.breaches


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_turning_or_moving_the_game_changes_nothing(kind):
    rng = np.random.default_rng(1)
    for _ in range(20):
        game = random_game(rng, random_zone(rng, kind)[1], 3, 2)
        angle, shift = rng.uniform(0, 7), rng.normal(0, 100, 2)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        places = {team: getattr(game, team) @ turn + shift for team in ("pursuers", "evaders")}
        zone = Zone(game.zone.points @ turn + shift, game.zone.radius)
        before, after = solve(game, 0.2), solve(changed(game, zone=zone, **places), 0.2)
        assert after.value == pytest.approx(before.value, abs=1e-9)
        assert (after.assignment == before.assignment).all()
        assert after.headings == pytest.approx(before.headings @ turn, abs=1e-7)


@pytest.mark.slow
def test_the_gradient_is_that_of_finite_differences():
    rng = np.random.default_rng(2)
    for kind in KINDS * 2:
        game = random_game(rng, random_zone(rng, kind)[1], 2, 1, 1.5, spread=1)
        gradient = solve(game, 0.2, [0, 0]).gradient
        for player, axis in itertools.product(range(3), range(2)):
            values = []
            for nudge in (1e-6, -1e-6):
                places = np.vstack([game.pursuers, game.evaders])
                places[player, axis] += nudge
                moved = changed(game, pursuers=places[:2], evaders=places[2:])
                values.append(solve(moved, 0.2, [0, 0]).value)
            assert gradient[player, axis] == pytest.approx(np.subtract(*values) / 2e-6, abs=1e-5)
