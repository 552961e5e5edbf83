"""Games with a zone: what is asked for, starts, observations and play."""

import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

import bddg_agents
import bddg_env
from bddg_env import BatchEnv, Games, Scenario, Settings, Views, Zone, features
from bddg_training.evaluation._exactness import guarantees

SQUARE = [[-2, -1], [2, -1], [2, 2], [-2, 2]]
ZONES = {
    "point": Zone([[3, 4]]),
    "origin": Zone([[0, 0]]),
    "segment": Zone([[-2, 1], [3, -1]]),
    "disc": Zone([[0, 0]], 2),
    "polygon": Zone(SQUARE),
    "rounded": Zone([[50, 50], [53, 51], [51, 54]], 0.7),
}
OFTEN_LOST = {"holdable": False, "pursuer_y": (0, 20)}
each_zone = pytest.mark.parametrize("zone", ZONES.values(), ids=ZONES)


def started(size, **settings):
    games = Games(size, Settings.from_arguments(**settings))
    games.reset(0)
    return games


@pytest.mark.slow
def test_order_repeats_and_points_on_a_line_do_not_matter():
    muddled = [[2, 2], [0, -1], [-2, -1], [2, -1], [2, 2], [-2, 2], [2, 0.3], [2 + 1e-15, 2]]
    assert np.array(Zone(muddled).points) == pytest.approx(np.array(SQUARE))
    assert Zone([[2, 2], [0, 0], [1, 1], [0, 0]]) == Zone([[0, 0], [2, 2]])
    assert Zone([[1, 1]] * 3).points == ((1, 1),)
    line = Zone([[0.1 * k, 0.3 * k] for k in range(30)])  # on a line but for rounding
    assert line.heights([[-3, 1], [5.9, 7.7]]) == pytest.approx([10**0.5] * 2)
    assert Zone(**line.to_dict()) == line == pickle.loads(pickle.dumps(line))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Zone([]), "one or more points"),
        (lambda: Zone([0, 0]), "one or more points"),
        (lambda: Zone([[0, np.nan]]), "no NaN"),
        (lambda: Zone([[0, 0]], np.nan), "radius must be a number"),
        (lambda: Zone([[0, 0]], -1), "radius must be a number"),
        (lambda: Scenario([[9, 0]], [[0, 1]], 1, 0.5, zone=Zone(SQUARE)), "1 inside the zone"),
        (lambda: BatchEnv(1, zone=SQUARE), "must be a Zone, or a dict"),
        (lambda: BatchEnv(1, zone={"points": SQUARE, "radios": 1}), "Did you mean 'radius'"),
        (lambda: BatchEnv(1, zone=Zone(SQUARE), scenario="compound"), "zone of its own"),
        (lambda: BatchEnv(1, zone=Zone(SQUARE), starts={"pursuer_y": (-1, 1)}), "0 or more"),
        (
            lambda: BatchEnv(1).reset(options={"scenario": "compound"}),
            "this environment the border",
        ),
    ],
)
@pytest.mark.slow
def test_bad_zones_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@each_zone
@pytest.mark.slow
def test_heights_are_distances_from_the_outline(zone):
    outline, rng = zone.outline(), np.random.default_rng(0)
    dense = np.linspace(outline, np.roll(outline, -1, axis=0), 300).reshape(-1, 2)
    points = outline[0] + rng.normal(0, 4, (50, 2))
    distances = np.linalg.norm(points[:, None] - dense, axis=2).min(axis=1)
    assert np.abs(zone.heights(points)) == pytest.approx(distances, abs=0.01)
    lower = zone.heights(points + 1e-6 * zone.downhill(points))
    assert zone.heights(points) - lower == pytest.approx(1e-6, rel=1e-3)


@each_zone
@pytest.mark.slow
def test_starts_surround_the_zone_at_the_heights_asked_for(zone):
    starts = {"holdable": False, "pursuer_y": (0, 1), "evader_y": (7, 7)}
    games = started(800, zone=zone, starts=starts)
    assert games.heights[:, 2:] == pytest.approx(7)
    assert (np.abs(games.heights[:, :2] - 0.5) <= 0.5).all()
    for span, widest in ((None, np.pi), ((0, 30), np.pi / 6)):
        games = started(800, zone=zone, starts=starts | {"x": span})
        offsets = (games.positions[:, 2:] - np.mean(zone.points, axis=0)) @ [1, 1j]
        assert np.histogram(np.angle(offsets[:, 0]), 8, (-np.pi, np.pi))[0].min() > 70
        assert np.abs(np.angle(offsets[:, 0] / offsets[:, 1])).max() == pytest.approx(widest, 0.1)


@each_zone
@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
@pytest.mark.slow
def test_optimal_play_from_observations_gets_the_value_and_the_breaches(zone, assignment):
    settings = {"n_pursuers": 3, "n_evaders": 2, "starts": OFTEN_LOST}
    games = started(150, zone=zone, assignment=assignment, reward="shaped", **settings)
    expected = bddg_env.solve_batch(map(games.scenario, range(len(games))), 0.2)
    policy, paid = bddg_agents.make("saddle-point", games.settings), 0
    while games.running.any():
        paid += games.step(policy(games.observe()))
    assert 10 < np.count_nonzero(expected.breaches) < 140
    assert games.score - games.start_value == pytest.approx(paid)
    if assignment == "switching":  # where V is only the least that they get
        assert (games.score > games.start_value - 1e-4).all()
        return
    assert games.terminated.all()
    assert games.payoff == pytest.approx(expected.value, abs=1e-4)
    assert (games.breaches == expected.breaches).all()
    assert games.outcomes.sum(axis=1) == pytest.approx(games.score)
    seen = Games.from_observations(games.observe()[:, 0], games.settings)
    assert (seen.breaches == games.breaches).all()
    assert games.scenario(expected.breaches.argmax()).zone == zone


@each_zone
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.slow
def test_the_saddle_point_never_gives_value_away(zone, team):
    settings = {"n_pursuers": 4, "n_evaders": 1, "starts": OFTEN_LOST | {"pursuer_y": (8, 25)}}
    games = started(100, zone=zone, assignment=[0, 0, 0, 0], reward="shaped", **settings)
    rng, sign = np.random.default_rng(0), 1 if team == "pursuers" else -1
    while games.running.any():
        actions = games.optimal_actions()
        swerves = rng.normal(size=actions.shape) * rng.choice([0, 0.3, 9], (len(games), 1, 1))
        swerves[:, games.settings.team(team)] = 0
        is_sure = guarantees(games)[f"{team}_guarantee"] == 1  # not where a step must overshoot
        assert is_sure.mean() > 0.9
        assert (sign * games.step(actions + swerves) > -1e-5)[is_sure].all()
    assert team == "evaders" or games.terminated.all()


@each_zone
@pytest.mark.slow
def test_the_progress_reward_adds_up_and_a_walk_to_the_zone_is_a_breach(zone):
    games = started(50, zone=zone, assignment=[-1, -1], reward="progress", breach_penalty=3)
    heights, paid = games.heights[:, 2:], 0
    while games.running.any():
        paid += games.step(zone.downhill(games.positions))
    assert paid == pytest.approx(-6 - heights.sum(axis=1))
    assert (games.heights[:, 2:] == 0).all()
    assert (games.steps == np.ceil((heights / games.speeds[:, 2:]).max(axis=1) / games.dt)).all()


@pytest.mark.slow
def test_an_observation_holds_the_zone_and_teammates_read_it_alike():
    zone = ZONES["rounded"]
    games = started(20, zone=zone, assignment="committed")
    seen, unit = games.observe(), games.settings.units[0]
    rows = features.roster(seen)[:, :, 4:]
    assert rows[:, :, 1:, :2] * unit + games.positions[:, :, None] == pytest.approx(
        np.broadcast_to(zone.points, (20, 4, 3, 2)), abs=1e-5
    )
    assert rows[:, :, 1:, features.ZONE_RADIUS] * unit == pytest.approx(0.7)
    assert rows[:, :, 0, :2] == pytest.approx(zone.downhill(games.positions), abs=1e-6)
    assert seen[..., features.OWN_HEIGHT] * unit == pytest.approx(games.heights, abs=1e-5)
    first, second = (Views(seen[:, k], games.settings).positions for k in range(2))
    assert (first == second).all()
    assert first == pytest.approx(games.positions, abs=1e-5)


@pytest.mark.slow
def test_a_batch_plays_as_its_games_alone():
    settings = {"zone": ZONES["disc"], "max_cycles": 9}
    batch, alone = BatchEnv(300, num_threads=2, **settings), BatchEnv(1, **settings)
    batch.reset(seed=0), alone.reset(seed=299)
    for actions in np.random.default_rng(0).normal(size=(25, 300, 4, 2)):
        assert (batch.step(actions)[0][-1] == alone.step(actions[-1:])[0][0]).all()


@pytest.mark.filterwarnings("ignore:.*(Box|render)")
@pytest.mark.slow
def test_zones_have_ids_and_conform():
    for team in ("Pursuers", "Evaders"):
        env = gymnasium.make(f"bddg/Zone{team}-v1")
        assert env.unwrapped.zone == ZONES["disc"]
        check_env(env.unwrapped, skip_render_check=True)
    vector = gymnasium.make_vec("bddg/ZonePursuers-v1", 3, zone=ZONES["polygon"])
    assert vector.reset(seed=0)[0] in vector.observation_space
    assert (
        len(gymnasium.make("bddg/ZoneEvaders-v1", scenario="compound").unwrapped.zone.points) == 5
    )
    if hasattr(pettingzoo, "register"):
        assert pettingzoo.make("aec", "bddg/zone_defense-v1").zone == ZONES["disc"]
    parallel_api_test(bddg_env.parallel_env(scenario="compound"), 200)


@pytest.mark.slow
def test_a_zone_travels_with_settings_and_scenarios():
    players = {"pursuers": [[0, -3]], "evaders": [[0, -9]], "pursuer_speeds": 1}
    players["evader_speeds"] = 0.5
    settings = Settings.from_arguments(scenario=players, zone=ZONES["disc"])
    assert bddg_env.solve(settings.scenario).value == pytest.approx(5)
    assert Settings.from_arguments(**settings.to_dict()) == settings
    assert pickle.loads(pickle.dumps(settings)) == settings
    assert "zone" not in Settings().to_dict()
