"""`Starts(ordered=True)` relabels a start, and changes nothing else."""

import numpy as np
import pytest

from bddg_env import BatchEnv, Settings, Starts
from bddg_training import get_suite, suite_names
from helpers import started

DISC = {"points": [[0, 0]], "radius": 2}


def rows(games, team):
    return np.dstack([games.positions, games.speeds])[:, games.settings.team(team)]


def both(starts=None, **rules):
    rules = {"n_pursuers": 4, "n_evaders": 3} | rules
    return (started(50, starts=(starts or {}) | {"ordered": o}, **rules) for o in (False, True))


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
def test_it_is_the_same_start_from_left_to_right(team):
    plain, ordered = both()
    order = rows(plain, team)[..., :1].argsort(axis=1)
    assert (order[:, 0] != 0).any()
    np.testing.assert_array_equal(
        rows(ordered, team), np.take_along_axis(rows(plain, team), order, 1)
    )
    np.testing.assert_allclose(ordered.start_value, plain.start_value)


@pytest.mark.slow
def test_round_a_zone_both_teams_go_anticlockwise_from_one_bearing():
    plain, ordered = both(zone=DISC)
    np.testing.assert_allclose(ordered.start_value, plain.start_value)
    bearings = np.angle(ordered.positions @ [1, 1j])
    from_each = (bearings[:, None] - bearings[:, [0, 4], None]) % (2 * np.pi)
    is_rising = np.delete(np.diff(from_each), 3, axis=2) > 0
    assert is_rising.all(axis=2).any(axis=1).all()


@pytest.mark.parametrize(
    ("starts", "rules", "kinds"),
    [
        ({"evader_weights": (1, 2, 1)}, {}, [[0, 1, 2, 3], [4, 6], [5]]),
        ({}, {"assignment": (0, 1, 0, -1)}, [[0, 2], [1], [3], [4], [5], [6]]),
        ({}, {"assignment": (0, 0, 0, 0)}, [[0, 1, 2, 3], [4], [5, 6]]),
        ({}, {"pursuer_limits": {"turn_radius": [1, 2, 2, 1]}}, [[0, 3], [1, 2], [4, 5, 6]]),
    ],
)
def test_only_players_that_the_rules_treat_alike_trade_places(starts, rules, kinds):
    plain, ordered = both(starts, **rules)
    for kind in kinds:
        expected = np.sort(plain.positions[:, kind, 0], axis=1)
        np.testing.assert_array_equal(ordered.positions[:, kind, 0], expected)
    np.testing.assert_array_equal(ordered.weights, plain.weights)
    np.testing.assert_allclose(ordered.start_value, plain.start_value)


def test_later_episodes_are_ordered_too():
    env = BatchEnv(8, starts=Starts(ordered=True), max_cycles=1)
    env.reset(seed=0)
    for _ in range(6):
        env.step(np.zeros(env.action_space.shape, np.float32))
    assert (env.games.episodes == 4).all()
    assert (np.diff(env.games.positions[..., 0].reshape(8, 2, 2)) > 0).all()


@pytest.mark.parametrize("name", [name for name in suite_names() if name.endswith("-v1")])
def test_a_new_version_is_the_old_suite_in_order(name):
    new, old = (get_suite(n).validation(20) for n in (name, name.removesuffix("-v1")))
    assert old.name.startswith(name.replace("-v1", "-v0"))
    for ordered, plain in zip(new.scenarios(), old.scenarios(), strict=True):
        assert ordered.evaders.tolist() == sorted(plain.evaders.tolist())
        assert ordered.pursuers.tolist() == sorted(plain.pursuers.tolist())


def test_settings_keep_it_and_are_stored_as_before_without_it():
    settings = Settings(starts=Starts(ordered=True))
    assert Settings.from_arguments(**settings.to_dict()) == settings
    assert "ordered" not in Settings().to_dict()["starts"]
