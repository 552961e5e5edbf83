"""A game that a rule decides before anyone moves gets its cause, and no other game is told off."""

import json
import warnings

import gymnasium
import pytest

import bddg_env
from bddg_cli import main
from bddg_env import Games, Scenario, Settings, Zone, solve
from bddg_training import evaluate, get_suite, suite_names, worst_case
from helpers import EXAMPLE, changed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IN_DEGREES = Scenario([[10.3997, 55.3002]], [[10.4004, 55.302]], 3, 2, zone=Zone([[10.4, 55.3]]))
TINY = changed(EXAMPLE, pursuers=EXAMPLE.pursuers / 1000, evaders=EXAMPLE.evaders / 1000)
TINY_RANGES = {"x": (0, 0.02), "pursuer_y": (0, 0.005), "evader_y": (0.006, 0.014)}
MAKERS = [
    bddg_env.parallel_env,
    lambda **settings: bddg_env.BatchEnv(2, **settings),
    lambda **settings: gymnasium.make("bddg/Evaders-v1", **settings),
    lambda **settings: gymnasium.make_vec("bddg/Pursuers-v1", 2, **settings),
    lambda **settings: evaluate("fleeing", episodes=1, search="none", **settings),
    lambda **settings: worst_case("fleeing", episodes=1, methods=[], **settings),
]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": IN_DEGREES},
        {"scenario": TINY},
        {"starts": TINY_RANGES},
        {"starts": TINY_RANGES, "zone": Zone([[0, 0]], 0.002)},
        {"capture_radius": 30},
    ],
)
@pytest.mark.slow
def test_a_field_smaller_than_the_radius_is_refused(make, settings):
    with pytest.raises(ValueError, match="field is smaller than capture_radius"):
        make(**settings)


def test_with_a_radius_that_fits_it_pursuers_that_flee_lose_all():
    assert evaluate("fleeing", TINY, search="none", capture_radius=2e-4).shortfall == 1


def test_a_reset_refuses_it_too_but_a_stored_game_still_opens():
    with pytest.raises(ValueError, match="field is smaller"):
        bddg_env.parallel_env().reset(options={"scenario": TINY})
    games = Games(1, Settings.from_arguments(scenario=TINY))
    games.reset()
    assert games.start_value[0] == pytest.approx(TINY.evaders[:, 1].sum())


def test_evaders_that_all_begin_within_the_radius_are_warned_of():
    with pytest.warns(UserWarning, match="Every evader begins within capture_radius"):
        bddg_env.parallel_env(scenario=changed(EXAMPLE, evaders=EXAMPLE.pursuers + 0.1))


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(
    "settings",
    [
        {"scenario": changed(EXAMPLE, pursuer_speeds=1, evader_speeds=1)},
        {"scenario": changed(EXAMPLE, evader_speeds=[0.5, 2])},
        {"scenario": changed(EXAMPLE, pursuer_speeds=[1, 2], evader_speeds=1)},
        {"scenario": changed(EXAMPLE, pursuer_speeds=[0.8, 2]), "assignment": [0, 1]},
        {"starts": {"pursuer_speeds": (1, 1), "evader_speeds": (1, 1), "holdable": False}},
    ],
)
def test_an_evader_too_fast_for_its_pursuers_is_warned_of(make, settings):
    with pytest.warns(UserWarning, match="captures only a slower evader"):
        make(**settings)


def test_the_solver_tells_when_the_only_pursuer_near_enough_is_too_slow():
    game = Scenario([[0, 2], [90, 2]], [[0, 8]], pursuer_speeds=[1, 1.1], evader_speeds=1)
    with pytest.warns(UserWarning, match="at least as fast as a pursuer"):
        assert solve(game).breaches == 1
    assert solve(changed(game, evader_speeds=0.999)).breaches == 0


@pytest.mark.parametrize(
    ("game", "cause"),
    [(TINY, "field is smaller"), (changed(EXAMPLE, evader_speeds=1.04), "only a slower evader")],
)
def test_the_command_gives_the_cause_once(game, cause, tmp_path, capsys):
    (path := tmp_path / "a.json").write_text(json.dumps(game.to_dict() | {"capture_radius": 0.2}))
    with warnings.catch_warnings(action="default"):
        assert main(["solve", str(path), "--rank", "2"]) == 0
    assert capsys.readouterr().err.count(cause) == 1


@pytest.mark.parametrize(
    "game",
    [
        *bddg_env.scenario_names(),
        changed(EXAMPLE, evaders=[[-1.5, 4.3], [5.5, 12.2]]),
        Scenario([[0, 5]], [[0, 5.1]], 1, 0.5),
        Scenario([[0, 2], [3, 2]], [[0, 8]], [1, 0.3], 0.5),
        changed(EXAMPLE, evader_speeds=[0.5, 2], evader_weights=[1, 0]),
    ],
)
@pytest.mark.slow
def test_legitimate_games_are_not_told_off(game):
    with warnings.catch_warnings(record=True, action="always") as told:
        env = bddg_env.BatchEnv(1, scenario=game)
        observations, _ = env.reset(options={"scenario": game})
        Games.from_observations(observations[0], env.settings)
        solve(env.settings.scenario, 0.2)
        evaluate("saddle-point", game, search="none")
    assert not told


def test_nor_are_the_released_suites():
    with warnings.catch_warnings(record=True, action="always") as told:
        for name in suite_names(variants=True):
            Settings.from_arguments(**get_suite(name).settings).check_playable()
    assert not told
