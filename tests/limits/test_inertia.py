"""Inertia and the throttle: the law, who keeps V under it, and who is blamed."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bddg_agents
from bddg_env import Scenario, Settings, features, load_scenario
from bddg_training import evaluate, get_suite, record_episode, worst_case
from bddg_training.evaluation._exactness import guarantees, standing_of_value
from helpers import random_scenario, started

FAR = Scenario([[0, 0], [1, 0]], [[0, 900]], [1, 1.5], 0.5)
HEAVY = {"pursuer_limits": {"inertia": [3, 0]}, "evader_limits": {"inertia": 7.5}}


def capped(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(min=1)


@pytest.mark.parametrize("action_type", ["vector", "velocity"])
def test_the_velocities_are_those_of_a_damped_body(action_type):
    """By integrating dv/dt = (asked - v) / T, for the T that docs/vehicles.md gives an inertia."""
    dt, inertias = 0.1, np.array([3, 1e-3, 7.5])
    limits = HEAVY | {"pursuer_limits": {"inertia": inertias[:2]}}
    games = started(1, scenario=FAR, dt=dt, action_type=action_type, **limits)
    constants, velocity = (dt / np.log1p(1 / inertias)).repeat(2), None
    for actions in np.random.default_rng(0).normal(0, 0.7, (20, 1, 3, 2)):
        asked = capped(actions[0] * (1 if action_type == "velocity" else 1e9)) * games.speeds.T
        if velocity is None:
            velocity = asked
        else:
            law = lambda _, v, asked=asked: (asked.ravel() - v) / constants  # noqa: E731
            velocity = solve_ivp(law, (0, dt), velocity.ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
            velocity = velocity.reshape(3, 2)
        before = games.positions[0]
        games.step(actions)
        np.testing.assert_allclose(games.velocities[0], velocity, atol=1e-8)
        np.testing.assert_allclose(games.positions[0], before + dt * velocity, atol=1e-8)
        shown = games.observe()[0][:, [features.VELOCITY_X, features.VELOCITY_Y]]
        np.testing.assert_allclose(shown * games.settings.units[1], velocity, atol=1e-6)


def test_the_rest_point_moves_as_asked_and_is_where_a_player_stops():
    games, rng = started(1, scenario=FAR, dt=0.1, **HEAVY), np.random.default_rng(0)

    def rest_points():
        return games.positions[0] + np.c_[[3, 0, 7.5]] * 0.1 * games.velocities[0]

    games.step(rng.normal(size=(1, 3, 2)))
    for actions in rng.normal(size=(9, 1, 3, 2)):
        before = rest_points()
        games.step(actions)
        np.testing.assert_allclose(
            rest_points() - before, capped(1e9 * actions[0]) * games.speeds.T / 10
        )
    expected = rest_points()
    for _ in range(200):
        games.step(np.zeros((1, 3, 2)))
    np.testing.assert_allclose(games.positions[0], expected, atol=1e-9)


def test_a_coasting_player_is_caught_or_breaches_at_the_exact_time():
    rules = {"capture_radius": 0.5, "dt": 0.5, "evader_limits": {"inertia": 3}}
    # The evader goes 0.4 and then coasts 0.3, 0.225 and so on, for 1.6 in all.
    for height, pursuer, final in ((0.8, [9, 0], 0), (2, [0.3, 0.8], 1.2)):
        games = started(1, scenario=Scenario([pursuer], [[0, height]], 1, 0.8), **rules)
        for step in range(3):
            assert games.running[0]
            games.step([[[0, 0], [0, -(step == 0)]]])
        assert games.terminated[0]
        assert games.positions[0, 1] == pytest.approx([0, final], abs=1e-12)
        games.step([[[1, 0], [1, 0]]])
        assert not games.velocities.any()
        assert games.positions[0, 1] == pytest.approx([0, final], abs=1e-12)


def test_a_slow_player_keeps_to_its_turn_radius():
    rules = {"action_type": "velocity", "dt": 0.1, "pursuer_limits": {"turn_radius": 2}}
    games, places, wish = started(1, scenario=FAR, **rules), [], np.array([0.3, 1]) + 0j
    for _ in range(4):
        games.step([np.append(wish, 0).view(float).reshape(3, 2)])
        places.append(games.positions[0, :2] @ [1, 1j])
        wish *= 1j ** (len(places) == 1)
    moves = np.diff(places, axis=0)
    np.testing.assert_allclose(np.abs(moves), [[0.03, 0.15]] * 3)
    np.testing.assert_allclose(np.abs(moves[1:]) / np.angle(moves[1:] / moves[:-1]), 2)


def test_velocities_of_full_length_play_the_plain_game():
    plain, throttled = (started(9, action_type=kind) for kind in ("vector", "velocity"))
    for actions in np.random.default_rng(0).choice([-1, 1, 1e200], (9, 9, 4, 2)):
        assert (plain.step(actions) == throttled.step(actions)).all()


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_within_the_condition_the_search_takes_nothing(team, seed):
    rng = np.random.default_rng(seed)
    n, m = [(2, 1), (3, 2), (1, 1)][seed]
    inertias, delay = rng.uniform(0.5, 4, n), seed
    rules = {
        "capture_radius": 1,
        "dt": 1 / 1.2 / (1 + delay + inertias.max()),
        "action_type": ["velocity", "vector"][seed % 2],
        "pursuer_limits": {"inertia": inertias, "delay": delay},
        "evader_limits": {"inertia": rng.uniform(0.5, 4, m)},
    }
    starts = [random_scenario(rng, n, m, width=8) for _ in range(4)]
    result = worst_case("saddle-point", starts, team, effort=0.3, **rules)
    assert (result.value_is, result.shortfall < 1e-4) == ("exact", True)


@pytest.mark.parametrize(
    ("limits", "standing"),
    [
        ({"inertia": [4, 2]}, "exact"),  # 1 x 5 x 0.2 and 1.5 x 3 x 0.2
        ({"inertia": [4.01, 2]}, "only an upper bound"),
        ({"inertia": [2, 4]}, "only an upper bound"),
        ({"inertia": [3, 1], "delay": 1}, "exact"),
        ({"inertia": [4, 1], "delay": 1}, "only an upper bound"),
    ],
    ids=str,
)
def test_each_pursuer_must_meet_the_condition_with_its_own_speed(limits, standing):
    games = started(1, scenario=FAR, capture_radius=1, dt=0.2, pursuer_limits=limits)
    assert standing_of_value(guarantees(games)) == standing


@pytest.mark.slow
def test_on_the_heavy_suite_the_closed_form_loses_and_v_is_a_bound():
    closed, countered = (
        worst_case(name, get_suite("2v1-heavy").validation(8), effort=0.3)
        for name in ("saddle-point", "counter-steering")
    )
    assert closed.value_is == "only an upper bound"
    assert closed.shortfall > 0.3 + countered.shortfall


@pytest.mark.parametrize("name", ["boats", "robots"])
@pytest.mark.slow
def test_the_vehicles_are_exact(name):
    result = evaluate("saddle-point", name, search="none")
    assert Settings.from_arguments(scenario=name).has_inertia
    assert (result.value_is, result.shortfall < 1e-4) == ("exact", True)
    assert 0 < result.episodes["value"][0] < load_scenario(name).evaders.max() * 2


@pytest.mark.parametrize(
    "limits", [{"inertia": 4}, {"inertia": 9}, {"inertia": 4, "turn_radius": 0.2}], ids=str
)
@pytest.mark.parametrize(("first", "last", "breaches"), [(6, 6, 0), (12, 15, 0), (5, 24, 1)])
def test_blame_finds_the_steps_of_a_planted_mistake(limits, first, last, breaches):
    start = Scenario([[-3, 1], [23, 1]], [[0, 6], [20, 6]], 1, 0.7)
    rules = {"scenario": start, "capture_radius": 1, "dt": 0.16, "pursuer_limits": limits}
    sound = bddg_agents.make("counter-steering", Settings.from_arguments(**rules))

    def erring(observations):
        actions, step = sound(observations), observations[0, 0, features.ELAPSED] * 64
        if first <= step <= last:
            actions[:, 1] = -observations[:, 1, :2]
        return actions

    episode = record_episode(erring, "saddle-point", **rules)
    blame = episode.blame["pursuers"]
    assert (blame.agent, blame.cause, episode.breaches) == ("pursuer_1", "action", breaches)
    assert first <= blame.step <= last
    explained = episode.limit_costs[:, 2:].sum() - episode.limit_costs[:, :2].sum()
    assert episode.unexplained == pytest.approx(explained, abs=0.02)
