"""Views of one's own, and messages: what reaches whom."""

import copy
import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

import bddg_env
from bddg_env import ActionFormat, BatchEnv, Limits, Scenario, Settings, Views, Zone, features
from helpers import changed, started

OWN = {"shared_view": False, "sensing_range": 9, "teammate_range": 6, "message_size": 2}
TALKING = {
    "n_pursuers": 3,
    "pursuer_limits": OWN | {"noise": [0, 0.3, 0.1], "inertia": [2, 0, 1], "delay": 1},
    "evader_limits": OWN | {"message_size": 1, "turn_radius": [None, 2]},
}
DISC = Zone([[0, 0]], 2)


def random_actions(games, rng):
    return rng.uniform(-1, 1, games.optimal_actions().shape)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"teammate_range": 3}, "needs shared_view=False"),
        ({"shared_view": 0}, "True or False"),
        ({"shared_view": False, "teammate_range": -1}, "teammate_range must be a number"),
        ({"message_size": 1.5}, "message_size must be a whole number"),
        ({"message_size": [1, 1]}, "message_size must be a whole number"),
        ({"delay": [1, 2]}, "whole number"),
        ({"noise": [1, 2, 3]}, "lists 3 players, but the team has 2"),
        ({"noise": []}, "lists 0 players"),
        ({"inertia": [1, "heavy"]}, "inertia must be a number"),
        ({"inertia": np.inf}, "inertia must be a number"),
        ({"turn_radius": [0, 1]}, "greater than 0"),
        ("sensing_range=[none,8", "Write pursuer_limits like"),
    ],
)
def test_bad_limits_name_their_cause(limits, message):
    with pytest.raises(ValueError, match=message):
        bddg_env.parallel_env(pursuer_limits=limits)


def test_limits_are_the_same_from_python_text_json_and_toml(tmp_path):
    limits = Limits(shared_view=False, sensing_range=[None, 0], inertia=np.array([2, 0.5]))
    assert str(limits) == "sensing_range=[none,0.0],shared_view=false,inertia=[2.0,0.5]"
    (tmp_path / "own.toml").write_text(
        "pursuers = [[0, 1], [1, 1]]\nevaders = [[0, 9]]\npursuer_speeds = 1\nevader_speeds = 0.5\n"
        "[rules.pursuer_limits]\nshared_view = false\nsensing_range = [inf, 0]\ninertia = [2, 0.5]"
    )
    typed = "shared-view=False, sensing_range=[None, 0], inertia=[2,.5]"
    for given in (str(limits), typed, json.loads(json.dumps(limits.to_dict()))):
        assert Settings(pursuer_limits=given).pursuer_limits == limits
    assert Settings.from_arguments(scenario=tmp_path / "own.toml").pursuer_limits == limits
    assert not Limits(noise=[0, None], sensing_range=[None, None])


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching", (0, 1, 1)])
@pytest.mark.parametrize("zone", [None, pytest.param(DISC, marks=pytest.mark.slow)], ids=str)
def test_moving_what_a_player_cannot_see_leaves_its_row_as_it_was(assignment, zone):
    """The unseen get other places, speeds and weights, and opponents say other things."""
    rules = TALKING | {"assignment": assignment, "zone": zone, "dt": 0.01}
    rules |= {"starts": {"holdable": False}, "observation_units": (64, 1, 1)}
    rng, n_moved = np.random.default_rng(0), 0
    for viewer, agent in enumerate(Settings.from_arguments(**rules).agents):
        one, other = started(40, **rules), started(40, **rules)
        is_hidden, starts = np.isnan(one.beliefs(agent)[..., 0]), []
        for g, hidden in enumerate(is_hidden):
            places, speeds = one.positions[g].copy(), one.speeds[g].copy()
            places[hidden] = rng.uniform([-60, 40], [60, 60], (hidden.sum(), 2))
            speeds[hidden] *= np.where(np.arange(5) < 3, 1.1, 0.9)[hidden]
            starts.append(
                Scenario(*np.split(places, [3]), *np.split(speeds, [3]), 1 + hidden[3:], zone)
            )
        one.reset(0, {"scenario": [one.scenario(g) for g in range(40)]})
        other.reset(0, {"scenario": starts})
        is_opponent = (np.arange(5) < 3) != (viewer < 3)
        for _ in range(5):
            is_alike = (np.isnan(one.beliefs(agent)[..., 0]) == is_hidden).all(axis=1)
            rows, others = (games.observe()[is_alike, viewer] for games in (one, other))
            assert rows.tobytes() == others.tobytes()
            assert not features.roster(rows, 5)[is_hidden[is_alike]].any()
            one.step(actions := random_actions(one, rng))
            actions[:, is_opponent, -2:] *= -1
            other.step(actions)
        n_moved += is_hidden[is_alike].sum()
    assert n_moved > 200


def test_each_player_sees_within_its_own_ranges_with_noise_of_its_own():
    limits = {"sensing_range": [None, 9, 0], "teammate_range": [0, None, 6], "noise": [1, 2, 0]}
    games = started(2000, n_pursuers=3, pursuer_limits=limits | {"shared_view": False})
    distances = np.linalg.norm(games.positions[:, :3, None] - games.positions[:, None], axis=-1)
    reach = np.array([[0, 0, 0, 99, 99], [99, 99, 99, 9, 9], [6, 6, 6, 0, 0]])
    pictures = np.stack([games.beliefs(f"pursuer_{k}") for k in range(3)], axis=1)
    assert (~np.isnan(pictures[..., 0]) == (distances <= reach)).all()
    assert (
        (features.roster(games.observe("pursuers"), 5)[..., 2] != 0) == (distances <= reach)
    ).all()
    errors = (pictures - games.positions[:, None])[:, :2, 3, 0]
    errors = errors[~np.isnan(errors[:, 1])]
    np.testing.assert_allclose(np.cov(errors.T), [[1, 0], [0, 4]], atol=0.3)
    with pytest.raises(ValueError, match="Name an agent, such as pursuer_0"):
        games.beliefs("pursuers")


def test_a_shared_view_has_the_best_sighting():
    games = started(2000, pursuer_limits={"sensing_range": [None, 8], "noise": [2, 0]})
    is_near = np.linalg.norm(games.positions[:, 1] - games.positions[:, 2], axis=1) <= 8
    errors = (games.beliefs("pursuers") - games.positions)[:, 2]
    assert not errors[is_near].any()
    assert errors[~is_near].std() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
@pytest.mark.parametrize("reward", ["closing", "shaped"])
def test_the_first_step_only_sends_messages_and_then_the_game_is_the_plain_one(assignment, reward):
    rules, rng = {"assignment": assignment, "reward": reward}, np.random.default_rng(0)
    games, plain = started(9, pursuer_limits={"message_size": 2}, **rules), started(9, **rules)
    assert games.waiting.all()
    assert not games.step(random_actions(games, rng)).any()
    assert (games.step_limit == plain.step_limit + 1).all()
    while plain.running.any():
        assert (games.states() == plain.states()).all()
        assert (games.waiting == plain.waiting).all()
        actions = games.optimal_actions() + random_actions(games, rng) / 4
        assert (games.step(actions) == plain.step(actions[..., :-2])).all()


@pytest.mark.slow
def test_teammates_are_shown_a_message_at_the_next_step_and_until_the_episode_ends():
    env = BatchEnv(2, autoreset_mode="same-step", max_cycles=3, **TALKING)
    columns, rng = env.settings.message_columns, np.random.default_rng(0)
    assert not env.reset(seed=0)[0][..., columns].any()
    for step in range(3):
        actions = 2 * random_actions(env.games, rng).astype(np.float32)
        said, expected = actions[..., -2:].clip(-1, 1), np.zeros((2, 5, 3, 2), np.float32)
        expected[:, :3] = said[:, None, :3] * ~np.eye(3, dtype=bool)[..., None]
        expected[:, 3, 1, 1], expected[:, 4, 0, 1] = said[:, 4, 1], said[:, 3, 1]
        rows = env.step(actions)[0].reshape(10, -1)
        assert (Views(rows, env.settings).messages == expected.reshape(10, 3, 2) * (step < 2)).all()


def test_a_discrete_action_names_a_heading_a_target_and_a_symbol():
    rules = {"action_type": "discrete", "n_headings": 4, "assignment": "switching"}
    games = started(24, pursuer_limits={"message_size": 2}, **rules)
    form, actions = games.action_format, np.arange(24)[:, None].repeat(4, axis=1)
    assert form.space() == gymnasium.spaces.Discrete(4 * 2 * 3)
    games.step(actions), games.step(actions)
    assert (games.messages[:, 0] == np.repeat([[0, 0], [1, 0], [0, 1]], 8, axis=0)).all()
    assert (games.assignments[:, 0] == np.arange(24) // 4 % 2).all()
    assert (form.encode(*form.decode(actions), form.messages(actions)) == actions).all()
    with pytest.raises(ValueError, match="Lower message_size or n_headings"):
        ActionFormat(
            Settings(pursuer_limits={"message_size": 256}, **rules | {"n_headings": 2**16})
        )


def test_a_lone_pursuer_takes_the_target_that_is_best_by_its_own_picture():
    start = Scenario([[0, 3], [1, 3]], [[0, 8], [9, 8]], 1, 0.5)
    apart = {"shared_view": False, "teammate_range": 0}
    assert started(1, scenario=start, pursuer_limits=apart).assignments.tolist() == [[0, 0]]
    further = changed(start, pursuers=[[0, 3], [8, 3]])
    assert started(1, scenario=further, pursuer_limits=apart).assignments.tolist() == [[0, 1]]
    blind = apart | {"sensing_range": [0, 0]}
    assert started(1, scenario=start, pursuer_limits=blind).assignments.tolist() == [[0, 1]]


@pytest.mark.slow
def test_large_teams_with_own_views_are_assigned():
    games = started(2, n_pursuers=17, n_evaders=12, pursuer_limits=OWN, evader_limits=OWN)
    assert (games.assignments >= 0).all()
    assert np.isfinite(games.observe()).all()


def test_branches_and_copies_carry_messages_and_velocities():
    games, rng = started(3, **TALKING), np.random.default_rng(0)
    for _ in range(3):
        games.step(random_actions(games, rng))
    twins = [games.branch(), copy.deepcopy(games), pickle.loads(pickle.dumps(games))]
    before, actions = games.observe(), random_actions(games, rng)
    games.step(actions)
    for twin in twins:
        assert (twin.observe() == before).all()
        twin.step(actions)
        assert (twin.observe() == games.observe()).all()
    assert (games.unlimited().messages == games.messages).all()


@pytest.mark.slow
def test_threads_and_interfaces_change_nothing():
    rules, rng = TALKING | {"assignment": "committed", "max_cycles": 9}, np.random.default_rng(0)
    batch, single = BatchEnv(4200, num_threads=2, **rules), bddg_env.parallel_env(**rules)
    batch.reset(seed=0), single.reset(seed=4199)
    for step in range(12):
        seen = batch.step(actions := random_actions(batch.games, rng))[0]
        assert (seen == batch.games.observe()).all()
        if step < 9:
            alone = single.step(dict(zip(single.agents, actions[-1], strict=True)))[0]
            assert (seen[-1] == list(alone.values())).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("action_type", ["velocity", "angle", "discrete"])
@pytest.mark.slow
def test_every_library_finds_the_environments_in_order(action_type):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    rules = TALKING | {"assignment": "committed", "max_cycles": 40, "action_type": action_type}
    parallel_api_test(bddg_env.parallel_env(**rules), 100)
    parallel_seed_test(lambda: bddg_env.parallel_env(**rules))
    api_test(bddg_env.env(**rules), 100)
    for team in ("Pursuers", "Evaders"):
        env = gymnasium.make(f"bddg/{team}-v1", **rules).unwrapped
        check_env(env, skip_render_check=True)
        check_for_sb3(env)
    vector = gymnasium.make_vec("bddg/Pursuers-v1", 9, **rules)
    assert vector.reset(seed=0)[0] in vector.observation_space
    assert vector.step(vector.action_space.sample())[0] in vector.observation_space
