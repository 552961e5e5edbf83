"""The solver's assignment tells a team nothing that it has not sensed."""

import numpy as np
import pytest

import bddg_agents
from bddg_env import BatchEnv, Scenario, Views, Zone, solve, solve_batch
from bddg_env._support import TEAMS, other_team
from bddg_training import evaluate
from helpers import changed, started

LIMITS = {
    "noise": {"noise": 2},
    "range": {"sensing_range": 8},
    "late-noise": {"noise": 2, "delay": 2},
    "all": {"noise": 2, "sensing_range": 8, "delay": 1, "turn_radius": 1},
}
DISC = Zone([[0, 0]], 2)


def shown_targets(games, team):
    return Views(games.observe(team)[:, 0], games.settings).assignments


def look_alikes(team, **settings):
    """Two batches whose opponents stand elsewhere, but whose first pictures are the same.

    In the second, other noise makes up for the move, and hidden opponents are other players.
    """
    one, other = started(300, **settings), started(300, 1000, **settings)
    starts, theirs = [one.scenario(g) for g in range(300)], one.settings.team(other_team(team))
    unlimited_range = {f"{team[:-1]}_limits": {"noise": one.settings.limits(team).noise}}
    errors = []
    for seed in (0, 1000):
        sighted = started(300, seed, starts, **settings | unlimited_range)
        errors.append((sighted.beliefs(team) - sighted.positions)[:, theirs])
    is_hidden = np.isnan(one.beliefs(team)[:, theirs, 0])
    places = one.positions[:, theirs] + errors[0] - errors[1]
    places[is_hidden] = np.random.default_rng(0).uniform([-40, 30], [40, 40], (is_hidden.sum(), 2))
    speeds = np.where(is_hidden, 0.9, 1) * one.speeds[:, theirs]
    is_legal, names = one.settings.heights(places).min(axis=1) > 0, other_team(team)
    for g in np.flatnonzero(is_legal):
        starts[g] = changed(starts[g], **{names: places[g], f"{names[:-1]}_speeds": speeds[g]})
    other.reset(1000, {"scenario": starts})
    are_alike = np.isclose(one.beliefs(team), other.beliefs(team), equal_nan=True).all(axis=(1, 2))
    return (games.branch(np.flatnonzero(are_alike & is_legal)) for games in (one, other))


@pytest.mark.parametrize("zone", [None, DISC], ids=["border", "disc"])
@pytest.mark.parametrize("both", [False, True], ids=["alone", "both"])
@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("team", TEAMS)
@pytest.mark.slow
def test_starts_that_look_alike_are_observed_alike(team, limits, both, zone):
    own = {f"{side[:-1]}_limits": LIMITS[limits] for side in (TEAMS if both else [team])}
    one, other = look_alikes(team, n_pursuers=3, zone=zone, dt=0.1, **own)
    a, b = (solve_batch(map(x.scenario, range(len(x))), 0.2).assignment for x in (one, other))
    assert (a != b).any(axis=1).sum() > 10, "the truth would tell these apart"
    assert (shown_targets(one, team) >= 0).any(axis=1).sum() > 50, "they are shown targets"
    for _ in range(1 + one.settings.limits(team).delay):
        np.testing.assert_allclose(one.observe(team), other.observe(team), atol=1e-5)
        for games in (one, other):
            games.step(np.zeros((len(games), 5, 2)))


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
@pytest.mark.parametrize("team", TEAMS)
@pytest.mark.slow
def test_every_episode_has_the_assignment_of_its_first_picture(team, mode):
    env = BatchEnv(60, autoreset_mode=mode, max_cycles=2, **{f"{team[:-1]}_limits": {"noise": 1}})
    env.reset(seed=0)
    differ = 0
    for _ in range(7):
        games = env.games
        if not games.steps.any():
            first, pictures = shown_targets(games, team), games.beliefs(team)
            for g, places in enumerate(pictures):
                truth = games.scenario(g)
                solved = solve(changed(truth, pursuers=places[:2], evaders=places[2:]), 0.2)
                differ += (first[g] != solve(truth, 0.2).assignment).any()
                assert solved.breaches or (first[g] == solved.assignment).all()
        assert (shown_targets(games, team) == first).all()
        env.step(np.ones((60, 4, 2)))
    assert differ > 5


@pytest.mark.parametrize("limits", LIMITS)
def test_the_value_is_that_of_the_assignment_in_force(limits):
    games = started(200, n_pursuers=3, pursuer_limits=LIMITS[limits] | {"turn_radius": None})
    plain, values = started(200, n_pursuers=3), games.start_value
    assert (games.positions == plain.positions).all()
    assert 0 < (values < plain.start_value - 0.1).mean() < 0.7
    while games.running.any():
        games.step(games.optimal_actions())
    assert games.score == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize("team", TEAMS)
def test_slight_limits_leave_the_game_as_it_was(team):
    limits = {f"{team[:-1]}_limits": {"noise": 1e-7, "sensing_range": 99}}
    limited, plain = started(200, n_pursuers=3, **limits), started(200, n_pursuers=3)
    assert (shown_targets(limited, team) == plain.assignments).all()
    assert (limited.start_value == plain.start_value).all()


def test_a_hidden_evader_gets_the_pursuer_that_is_needed_least():
    start = Scenario([[0, 3], [9, 3], [8, 1]], [[30, 30], [1, 7]], 1, 0.5)
    games = started(1, scenario=start, pursuer_limits={"sensing_range": 6})
    assert games.assignments.tolist() == [[1, 0, 0]]
    assert shown_targets(games, "pursuers").tolist() == [[1, -1, -1]]


def test_evaders_take_a_pursuer_that_comes_into_view_for_that_of_the_nearest():
    start = Scenario([[0, 1], [9, 1]], [[1, 9], [8, 9]], 1, 0.5)
    games = started(1, scenario=start, evader_limits={"sensing_range": 6})
    policy = bddg_agents.make("saddle-point", games.settings)
    while np.isnan(games.beliefs("evaders")).any():
        games.step(policy(games.observe()))
    assert shown_targets(games, "evaders").tolist() == [[0, 1]]


def test_noise_that_shows_an_evader_beyond_the_goal_is_no_error():
    for size in (2, 17):  # for each of the solver's methods
        limits = {"pursuer_limits": {"noise": 50}, "evader_limits": {"noise": 50}}
        games = started(3, n_pursuers=size, **limits)
        assert (games.beliefs("pursuers")[:, size:, 1] < 0).any()
        assert (games.assignments >= 0).any(axis=1).all()


@pytest.mark.slow
def test_the_noisy_game_of_the_docs_is_playable():
    noisy, plain = started(300, pursuer_limits={"noise": 0.5}), started(300)
    assert (noisy.assignments == plain.assignments).all(axis=1).mean() > 0.9
    rules = {"pursuer_limits": {"noise": 0.5}, "capture_radius": 0.5, "opponent": "saddle-point"}
    assert evaluate("filtered", "2v2", episodes=100, **rules).shortfall < 0.2
