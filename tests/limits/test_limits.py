"""The stage around the game, against the true game that is played beside it."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from scipy import stats

import bddg_env
from bddg_env import BatchEnv, Games, Limits, Scenario, Settings, Zone, features
from helpers import changed, started

ALL = {"delay": 3, "noise": 0.4, "sensing_range": 9, "turn_radius": 2}
BOTH = {"pursuer_limits": ALL, "evader_limits": ALL | {"delay": 5}}
PLAIN = features.size(4)


def random_actions(games, steps):
    return np.random.default_rng(0).normal(size=(steps, *games.optimal_actions().shape))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"delay": -1}, "In pursuer_limits: delay, in steps, must be a whole number"),
        ({"delay": 0.5}, "whole number from 0 to 1,000"),
        ({"noise": np.nan}, "noise must be a number"),
        ({"sensing_range": 0}, "greater than 0"),
        ({"turn_radius": "1"}, "turn_radius must be a number"),
        ({"range": 3}, "Choose from: delay, noise, sensing_range, turn_radius"),
        (9, "must be a Limits or a dict"),
    ],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        bddg_env.parallel_env(pursuer_limits=limits)


def test_limits_that_limit_nothing_are_none():
    assert Settings(pursuer_limits=Limits(), evader_limits={}) == Settings()
    settings = Settings.from_arguments(**BOTH)
    assert settings.pursuer_limits == Limits(**ALL)
    assert Settings.from_arguments(**settings.to_dict()) == settings


@pytest.mark.slow
def test_sensing_changes_nothing_in_the_true_game_or_for_the_other_team():
    sensing, rules = ALL | {"turn_radius": None}, {"max_cycles": 12, "assignment": (0, 1)}
    limited, plain = (BatchEnv(200, pursuer_limits=x, **rules) for x in (sensing, None))
    limited.reset(seed=0), plain.reset(seed=0)
    for actions in random_actions(plain.games, 30):
        (seen, paid, *_), (truth, due, *_) = limited.step(actions), plain.step(actions)
        assert (limited.state() == plain.state()).all()
        assert (paid == due).all()
        assert (seen[:, 2:, :PLAIN] == truth[:, 2:]).all()
        assert (limited.games.unlimited().observe() == truth).all()


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
@pytest.mark.parametrize("zone", [None, Zone([[0, 0]], 2)])
@pytest.mark.slow
def test_a_delay_shows_the_whole_game_late(assignment, zone):
    settings = {"assignment": assignment, "zone": zone}
    games = started(9, pursuer_limits={"delay": 2}, evader_limits={"delay": 5}, **settings)
    plain, past = started(9, **settings), []
    while games.running.all():
        if assignment == "committed" and games.steps[0] == 1:
            past.clear()  # the choice belongs to the start
        past.append(plain.observe())
        seen = games.observe()
        assert (seen[:, :2, :-3] == past[max(len(past) - 3, 0)][:, :2]).all()
        assert (seen[:, 2:, :-3] == past[max(len(past) - 6, 0)][:, 2:]).all()
        assert (games.steps == seen[..., features.ELAPSED].T * features.STEPS_UNIT).all()
        games.step(actions := games.optimal_actions())
        plain.step(actions)
    assert len(past) > 8


def test_noise_is_gaussian_independent_and_only_on_opponents():
    games, errors = started(3000, pursuer_limits={"noise": 1.5}), []
    for actions in random_actions(games, 4):
        beliefs = games.beliefs("pursuers")
        assert (beliefs[:, :2] == games.positions[:, :2]).all()
        shown = features.roster(games.observe("pursuers"))[..., :2] * 16
        assert np.abs(shown - (beliefs[:, None] - beliefs[:, :2, None])).max() < 1e-5
        errors.append((beliefs - games.positions)[:, 2:].reshape(-1, 4))
        games.step(actions)
    errors = np.hstack(errors)
    assert stats.kstest(errors.ravel(), stats.norm(0, 1.5).cdf).pvalue > 0.01
    assert errors.std() == pytest.approx(1.5, rel=0.01)
    others = np.hstack([errors, np.roll(errors, 1, axis=0), games.positions[:, 0]])
    assert np.abs(np.corrcoef(others.T) - np.eye(34)).max() < 0.08


def test_each_episode_has_its_own_noise_and_a_seed_repeats_it():
    games = started(2, scenario="example-1", pursuer_limits={"noise": 1})
    first = games.beliefs("pursuers")[:, 2:]
    games.reset()
    assert len(np.unique([first, games.beliefs("pursuers")[:, 2:]])) == 16
    games.reset(1)
    assert (games.beliefs("pursuers")[0, 2:] == first[1]).all()
    twins = games.branch([0, 0])
    twins.reseed_noise(0)
    assert len(np.unique([first, twins.beliefs("pursuers")[:, 2:]])) == 16


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching", (0, 1)])
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
def test_nothing_of_a_player_out_of_range_is_shown(team, assignment):
    """It moves so that the solver's assignment changes, and gets another speed and weight."""
    near, far = [[-1, 4], [1, 4]], ([[0, 8], [-30, 40]], [[0, 8], [33, 50]])
    if team == "pursuers":
        one = Scenario(near, far[0], 1, 0.5)
        other = changed(one, evaders=far[1], evader_speeds=[0.5, 0.6], evader_weights=[1, 0.7])
    else:
        one = Scenario(far[0], near, 1, 0.01)
        other = changed(one, pursuers=far[1], pursuer_speeds=[1, 0.9])
    settings = {f"{team[:-1]}_limits": {"sensing_range": 6, "noise": 0.1}, "assignment": assignment}
    a, b = (started(1, scenario=s, observation_units=(64, 1, 1), **settings) for s in (one, other))
    assert (bddg_env.solve(one, 0.2).assignment != bddg_env.solve(other, 0.2).assignment).any()
    for actions in random_actions(a, 5):
        assert a.observe(team).tobytes() == b.observe(team).tobytes()
        hidden = 3 if team == "pursuers" else 1
        assert not features.roster(a.observe(team))[:, :, hidden].any()
        assert np.isnan(a.beliefs(team)[0, :, 0]).tolist() == [k == hidden for k in range(4)]
        a.step(actions), b.step(actions)


def test_an_opponent_is_shown_just_when_a_teammate_is_in_range():
    games, plain = started(500, pursuer_limits={"sensing_range": 9}), started(500)
    places = games.positions
    is_near = np.linalg.norm(places[:, :2, None] - places[:, None, 2:], axis=-1).min(axis=1) <= 9
    seen, sees_all = games.observe("pursuers"), is_near.all(axis=1)
    assert ((features.roster(seen)[:, 0, 2:, features.SPEED] != 0) == is_near).all()
    assert (seen[sees_all, :, :PLAIN] == plain.observe("pursuers")[sees_all]).all()
    assert 50 < sees_all.sum() < 450
    with pytest.raises(ValueError, match="out of range"):
        Games.from_observations(seen[:, 0], games.settings)


@pytest.mark.parametrize("assignment", ["optimal", "committed"])
def test_players_turn_towards_their_wish_as_far_as_they_can(assignment):
    games = started(40, pursuer_limits={"turn_radius": 3}, assignment=assignment)
    if assignment == "committed":
        games.step(games.optimal_actions())
    most = games.speeds * games.dt[:, None] / [3, 3, 1e-9, 1e-9]
    for step, actions in enumerate(random_actions(games, 8)):
        seen, before, wish = games.observe(), games.positions, actions[..., :2] @ [1, 1j]
        heading = seen[..., [features.HEADING_X, features.HEADING_Y]] @ [1, 1j]
        games.step(actions * (step != 4))
        moved = (games.positions - before) @ [1, 1j] / (games.speeds * games.dt[:, None])
        if step == 0:
            assert not heading.any()
            assert moved == pytest.approx(wish / np.abs(wish))
        elif step == 4:
            assert not moved.any()
        else:
            turn = np.angle(wish / heading).clip(-most, most)
            assert moved == pytest.approx(heading * np.exp(1j * turn), abs=1e-6)


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
@pytest.mark.slow
def test_threads_batch_sizes_and_interfaces_change_nothing(mode):
    settings = {"max_cycles": 9, **BOTH}
    batch = BatchEnv(400, num_threads=2, autoreset_mode=mode, **settings)
    small, single = BatchEnv(2, autoreset_mode=mode, **settings), bddg_env.parallel_env(**settings)
    batch.reset(seed=0), small.reset(seed=398), single.reset(seed=399)
    for step, actions in enumerate(random_actions(batch.games, 30)):
        seen = batch.step(actions)[0]
        assert (seen[-2:] == small.step(actions[-2:])[0]).all()
        assert (seen == batch.games.observe()).all()
        if step < 8:
            alone = single.step(dict(zip(single.agents, actions[-1], strict=True)))[0]
            assert (seen[-1] == list(alone.values())).all()


def test_branches_and_copies_carry_the_past_and_share_nothing():
    games = started(3, **BOTH)
    first, *later = random_actions(games, 9)
    games.step(first)
    twins = [games.branch([0, 1, 2]), copy.deepcopy(games), pickle.loads(pickle.dumps(games))]
    for each in [games, *twins]:
        for actions in later:
            each.step(actions)
    assert all((twin.observe() == games.observe()).all() for twin in twins)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("zone", [None, Zone([[0, 0], [1, 1]], 1)])
@pytest.mark.slow
def test_environments_conform(zone):
    settings = {"zone": zone, "max_cycles": 40, **BOTH, "pursuer_limits": ALL | {"noise": 9}}
    parallel_api_test(bddg_env.parallel_env(**settings), 100)
    parallel_seed_test(lambda: bddg_env.parallel_env(**settings))
    api_test(bddg_env.env(**settings), 100)
    for team in ("Pursuers", "Evaders"):
        env = gymnasium.make(f"bddg/{team}-v1", **settings).unwrapped
        check_env(env, skip_render_check=True)
    vector = gymnasium.make_vec("bddg/Pursuers-v1", 99, **settings)
    assert vector.reset(seed=0)[0] in vector.observation_space
    assert vector.step(vector.action_space.sample())[0] in vector.observation_space


@pytest.mark.slow
def test_stable_baselines_conforms_and_learns():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_checker import check_env

    from bddg_training import SB3VecEnv, evaluate

    check_env(bddg_env.TeamEnv("pursuers", **BOTH))
    model = PPO("MlpPolicy", SB3VecEnv(4, shared=True, **BOTH), n_steps=8, n_epochs=1).learn(64)
    assert evaluate(model, "2v2", episodes=3, **BOTH).shortfall > 0.5


def test_a_scenario_file_may_set_limits(tmp_path):
    (tmp_path / "late.toml").write_text(
        "pursuers = [[0, 1]]\nevaders = [[0, 9]]\npursuer_speeds = 1\nevader_speeds = 0.5\n"
        "[rules.pursuer_limits]\nDelay = 2.0\nturn-radius = 3\n"
    )
    env = bddg_env.parallel_env(scenario=tmp_path / "late.toml")
    assert env.settings.pursuer_limits == Limits(delay=2, turn_radius=3)
