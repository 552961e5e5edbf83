"""What an environment accepts takes effect, or is refused."""

from dataclasses import fields

import gymnasium
import numpy as np
import pytest
import supersuit
from pettingzoo import test as zoo

import bddg_agents
import bddg_env
from bddg_agents import Mixture
from bddg_training import SB3VecEnv
from helpers import EXAMPLE, play, sample_actions

MAKERS = pytest.mark.parametrize(
    "make",
    [
        bddg_env.parallel_env,
        bddg_env.env,
        lambda **settings: bddg_env.TeamEnv("pursuers", **settings),
        lambda **settings: bddg_env.BatchEnv(2, **settings),
        lambda **settings: bddg_env.TeamVectorEnv(2, "evaders", **settings),
        lambda **settings: SB3VecEnv(2, **settings),
    ],
)


@MAKERS
def test_a_setting_changes_the_game_or_raises(make):
    env = make()
    for field in fields(bddg_env.Settings):
        if field.name not in ("starts", "max_cycles"):
            with pytest.raises(AttributeError, match="Make another"):
                setattr(env, field.name, 1)
    with pytest.raises(ValueError, match="evader_y"):
        env.starts = {"evader_y": (9, 1)}
    assert env.settings == bddg_env.Settings()
    env.starts, env.max_cycles = {"evader_y": (60, 60)}, 3
    assert (env.settings.starts.evader_y, env.max_cycles) == ((60, 60), 3)
    assert env.settings.units == (16, 1, 1)
    with pytest.raises(AttributeError, match="one scenario"):
        make(scenario=EXAMPLE).starts = {}


@MAKERS
def test_a_render_mode_takes_effect_or_raises(make):
    env = make()
    env.reset()
    with pytest.raises(ValueError, match="render_mode"):
        env.render_mode = "rgb"
    env.render_mode = "rgb_array"
    assert np.shape(env.render())[-1] == 3


@pytest.mark.parametrize(
    ("thing", "names"),
    [
        (bddg_env.BatchEnv(2), "opponent team num_envs autoreset_mode max_episode_steps settings"),
        (bddg_env.TeamVectorEnv(2, "evaders"), "team num_envs autoreset_mode max_episode_steps"),
        (SB3VecEnv(2), "team num_games shared credit settings"),
        (bddg_env.Games(2, bddg_env.Settings()), "settings max_cycles starts reward dt"),
        (bddg_env.Views(np.zeros((1, 32)), bddg_env.Settings()), "settings capture_radius"),
    ],
)
def test_what_cannot_change_is_refused(thing, names):
    for name in names.split():
        with pytest.raises(AttributeError):
            setattr(thing, name, 1)


def test_finished_agents_stay_away_when_removal_is_turned_off():
    env = bddg_env.parallel_env(scenario=EXAMPLE, remove_finished=True)
    policy, observations = bddg_agents.make("saddle-point", env), env.reset()[0]
    while len(env.agents) == 4:
        observations = env.step(policy(observations))[0]
    env.remove_finished, left = False, env.agents
    assert list(env.step(policy({agent: observations[agent] for agent in left}))[1]) == left


def test_the_action_space_tells_a_saved_model_of_its_help():
    env = SB3VecEnv(2, opponent="random", reward="progress")
    notes = env.action_space.made_for
    assert (notes["settings"], notes["opponents_solver_use"]) == (env.settings, set())
    env.opponent = "saddle-point"
    env.opponent = "random"
    assert notes["opponents_solver_use"]


def test_a_curriculum_through_gymnasium():
    env = gymnasium.make("bddg/Pursuers-v1")
    env.reset(seed=0)
    env.set_wrapper_attr("starts", {"evader_y": (60, 60)})
    env.set_wrapper_attr("opponent", "straight-to-border")
    assert env.reset()[0][bddg_env.features.EVADER_HEIGHT] == 60 / 16
    before = env.unwrapped.scenario.evaders
    env.step(np.ones(4))
    np.testing.assert_array_equal(env.unwrapped.scenario.evaders[:, 0], before[:, 0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"scenario": EXAMPLE, "starts": {"x": (0, 1)}}, "starts"), ({"n_headings": 8}, "n_headings")],
)
def test_an_argument_without_effect_warns(settings, message):
    with pytest.warns(UserWarning, match=f"{message} has no effect"):
        bddg_env.parallel_env(**settings)


def test_the_rules_of_a_scenario_given_at_reset_are_not_dropped_in_silence():
    with pytest.raises(ValueError, match="its own capture_radius"):
        bddg_env.parallel_env().reset(
            options={"scenario": EXAMPLE.to_dict() | {"capture_radius": 1}}
        )


def test_units_can_be_pinned():
    rows = [
        bddg_env.parallel_env(scenario=EXAMPLE, observation_units=units).reset()[0]["pursuer_0"]
        for units in (None, (64, 1, 1))
    ]
    assert rows[0][bddg_env.features.DISTANCE] == 4 * rows[1][bddg_env.features.DISTANCE]
    for units in ((10, 1, 1), (16, 1), (-16, 1, 1), (2**-9, 1, 1)):
        with pytest.raises(ValueError, match="observation_units"):
            bddg_env.parallel_env(observation_units=units)


def test_make_vec_takes_max_episode_steps_and_call():
    env = gymnasium.make_vec("bddg/Pursuers-v1", 2, max_episode_steps=3, render_mode="rgb_array")
    env.reset()
    assert [env.step(np.ones((2, 4)))[3].all() for _ in range(3)] == [False, False, True]
    assert [frame.shape for frame in env.call("render")] == [(480, 640, 3)] * 2


def test_np_random_serves_wrappers_and_seeds_starts():
    skipping = supersuit.frame_skip_v0(bddg_env.parallel_env(), 4)
    skipping.reset(seed=0)
    assert skipping.step(sample_actions(skipping))[0]
    starts = []
    for seed in (0, 0, 1):
        env = bddg_env.TeamEnv("pursuers")
        env.np_random = np.random.default_rng(seed)
        starts.append(env.reset()[0].tobytes())
    assert starts[0] == starts[1] != starts[2]


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("opponent", ["saddle-point", "greedy"])
def test_is_success_says_who_won(team, opponent):
    env = gymnasium.make(f"bddg/{team.title()}-v1", scenario=EXAMPLE, opponent=opponent)
    policy = bddg_agents.make("greedy" if opponent != "greedy" else "saddle-point", env)
    observation, info = env.reset()
    while not env.unwrapped._games.terminated[0]:
        assert info["is_success"] is False
        observation, *_, info = env.step(policy(observation))
    assert info["is_success"] is ((info["breaches"] == 0) == (team == "pursuers"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"n_evaders": 1, "action_type": "discrete"},
        {"assignment": "committed", "remove_finished": True},
    ],
)
def test_the_one_team_form_conforms(team, settings):
    zoo.parallel_api_test(bddg_env.parallel_env(team=team, **settings), num_cycles=300)
    zoo.parallel_seed_test(lambda: bddg_env.parallel_env(team=team, opponent="random", **settings))
    zoo.api_test(bddg_env.env(team=team, **settings), num_cycles=300)


def test_the_one_team_form_plays_as_the_whole_game_does():
    whole, half = bddg_env.parallel_env(), bddg_env.parallel_env(team="evaders", opponent="greedy")
    policies = [bddg_agents.make(name, whole) for name in ("greedy", "saddle-point")]
    totals, info = play(whole, *policies, seed=4)
    assert play(half, *policies, seed=4) == ({a: totals[a] for a in half.possible_agents}, info)
    assert half.possible_agents == ["evader_0", "evader_1"]


def test_rare_starts_never_fail_once_one_was_found():
    env = bddg_env.parallel_env(starts={"evader_y": (0, 2)})
    env.reset(seed=0)
    env._games._sampler._patience = 1
    with pytest.warns(UserWarning, match="few random starts"):
        assert all(env.reset()[1]["evader_0"]["value"] > 0 for _ in range(20))


@pytest.mark.parametrize("opponent", ["saddle-point~0.3", Mixture(["fleeing", "greedy", "random"])])
def test_a_seeded_run_repeats_after_the_opponent_is_changed(opponent):
    def run(seed):
        env, rewards = bddg_env.TeamVectorEnv(8, "pursuers", scenario="example-1"), []
        env.reset(seed=seed)
        for _ in range(2):
            env.opponent = opponent
            env.reset()
            rewards.append([env.step(np.ones((8, 4)))[1].tolist() for _ in range(3)])
        assert rewards[0] != rewards[1]
        return rewards

    assert run(0) == run(0) != run(100)
