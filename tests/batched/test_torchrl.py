import copy
import pickle

import numpy as np
import pytest
import torch
from torchrl.envs import RewardSum, check_env_specs
from torchrl.record import PixelRenderTransform

import bddg_env
from bddg_env.torchrl import make
from helpers import EXAMPLE

LIMITS = {"delay": 2, "noise": 0.3, "sensing_range": 4, "turn_radius": 1}
OWN = {"shared_view": False, "teammate_range": 3, "message_size": 2, "inertia": 3}
VARIANT = {"zone": bddg_env.Zone([[0, 0], [2, 1]], 1), "pursuer_limits": LIMITS}


@pytest.mark.parametrize("team", [None, "pursuers", "evaders"])
@pytest.mark.parametrize(
    "settings",
    [
        {"n_pursuers": 3, "reward": "progress"},
        {"n_evaders": 1, "action_type": "discrete", "assignment": "committed"},
        {"action_type": "angle", "assignment": "switching", "reward": "shaped"},
        {"assignment": "committed", "carrier": "hidden"},
        {"assignment": "committed", "carrier": "hidden", "hand_over": "choice"},
        pytest.param(VARIANT | {"evader_limits": LIMITS}, id="variant", marks=pytest.mark.slow),
        *(
            pytest.param(
                {"pursuer_limits": OWN, "action_type": kind},
                id=f"own-{kind}",
                marks=pytest.mark.slow,
            )
            for kind in ("velocity", "discrete")
        ),
    ],
    ids=str,
)
def test_specs(team, settings):
    check_env_specs(make(4, team=team, **settings))


@pytest.mark.parametrize("team", [None, "evaders"])
@pytest.mark.parametrize(
    "more", [{}, pytest.param({"evader_limits": LIMITS}, marks=pytest.mark.slow)]
)
def test_a_rollout_with_partial_resets_is_that_of_same_step_autoreset(team, more):
    settings = {"n_pursuers": 3, "reward": "capture", "max_cycles": 6, **more}
    settings["starts"] = {"x": (0, 3), "evader_y": (0, 2), "holdable": False}
    env, generator = make(6, team=team, seed=3, **settings), torch.Generator().manual_seed(0)

    def mostly_down(tensordict):  # TorchRL goes by this name
        for group in env.group_map:
            noise = torch.rand((*tensordict[group].shape, 2), generator=generator)
            tensordict[group, "action"] = noise - torch.tensor([0.5, 1])
        return tensordict

    rollout = env.rollout(40, mostly_down, break_when_any_done=False)
    kind, sides = (bddg_env.TeamVectorEnv, [team]) if team else (bddg_env.BatchEnv, [])
    twin, groups = (
        kind(6, *sides, autoreset_mode="same-step", **settings),
        sides or ["pursuers", "evaders"],
    )

    def joined(step, key):
        return torch.cat([step[group, key] for group in groups], dim=1).numpy()

    observations = twin.reset(seed=3)[0]
    for step in rollout.unbind(1):
        np.testing.assert_array_equal(joined(step, "observation").ravel(), observations.ravel())
        np.testing.assert_array_equal(step["state"], twin.state())
        observations, rewards, *flags, _ = twin.step(
            joined(step, "action").reshape(twin.action_space.shape)
        )
        np.testing.assert_allclose(
            joined(step["next"], "reward")[:, -1, 0], rewards.reshape(6, -1)[:, -1], 1e-6
        )
        for key, flag in zip(("terminated", "truncated"), flags, strict=True):
            np.testing.assert_array_equal(step["next", key][:, 0], flag.reshape(6, -1)[:, 0])
    assert rollout["next", "terminated"].any()
    assert rollout["next", "truncated"].any()


def test_a_start_a_frame_and_the_cores_messages():
    env = make(2, render_mode="rgb_array")
    assert env.reset(scenario=EXAMPLE)["info", "value"].ravel().tolist() == pytest.approx(
        [11.144778] * 2
    )
    assert env.render().shape == (480, 640, 3)
    with pytest.raises(ValueError, match="Did you mean 'n_pursuers'"):
        make(2, n_persuers=3)


def values(data):
    return data["info", "value"].ravel().tolist()


def reset_some(env, data, mask, **arguments):
    return env.reset(data.clone().set("_reset", torch.tensor(mask)[:, None]), **arguments)


@pytest.mark.parametrize("wrap", [lambda env: env, lambda env: env.append_transform(RewardSum())])
def test_every_way_of_seeding_gives_each_game_its_start(wrap):
    expected = values(make(3, seed=7).reset())
    env = wrap(make(3, team="pursuers"))
    data = env.reset(seed=7)
    assert values(data) == expected != values(env.reset())
    for arguments in ({}, {"seed": 7}):
        env.set_seed(None if arguments else 7)
        first = values(reset_some(env, data, [True, False, False], **arguments))
        second = values(reset_some(env, data, [False, True, False]))
        third = values(env.reset())
        assert [first[0], second[1], third[2]] == expected
        assert third[0] != expected[0]
    with pytest.raises(ValueError, match="seed"):
        env.set_seed(-1)


@pytest.mark.parametrize("team", [None, "evaders"])
def test_a_partial_step_leaves_the_others_as_they_were(team):
    env, twin = (make(3, team=team, seed=0, reward="progress", max_cycles=2) for _ in range(2))
    data = env.rand_action(env.reset())
    whole = twin.step(twin.reset().update(data))["next"]
    assert (
        whole["info", "progress"].sum(1) + whole["evaders", "reward"][:, 0, 0]
    ).abs().max() < 1e-6
    data["evaders", "action"][1] = torch.nan
    for mask in ([False] * 3, [True, False, True]):
        after = env.step(data.clone().set("_step", torch.tensor(mask)))["next"]
        assert env.vector_env.games.steps.tolist() == mask
    assert (after[::2] == whole[::2]).all()
    assert after["evaders", "observation"][1].equal(data["evaders", "observation"][1])
    assert not after["evaders", "reward"][1].any()
    assert env.step(env.rand_action(after))["next", "done"].ravel().tolist() == mask


@pytest.mark.slow
def test_a_game_that_is_held_back_keeps_its_past_its_headings_and_its_noise():
    env, twin = (make(2, seed=0, **VARIANT) for _ in range(2))
    data, expected = env.reset(), twin.reset()
    for _ in range(5):
        env.step(env.rand_action(data.clone()).set("_step", torch.tensor([True, False])))
        expected = twin.step(twin.rand_action(expected))
        actions = expected.select(*twin.action_keys)
        data, expected = env.step(data.update(actions))["next"], expected["next"]
        assert data["pursuers", "observation"][1].equal(expected["pursuers", "observation"][1])


def test_torchrl_films_the_first_game():
    camera = PixelRenderTransform(as_non_tensor=True, mode="rgb_array")
    first, second = make(2, seed=0).append_transform(camera).rollout(2)[0].unbind(0)
    assert first["pixels"].shape == (480, 640, 3)
    assert (first["pixels"] != second["pixels"]).any()


def test_a_setting_takes_effect_or_is_refused():
    env = make(4, team="evaders", seed=0)
    env.max_cycles, env.starts = 5, {"evader_y": (20, 21)}
    env.opponent = lambda seen: np.zeros((*seen.shape[:2], 2))
    env.reset()
    before = env.vector_env.games.positions
    assert env.rollout(9, auto_reset=False, tensordict=env.fake_tensordict()).shape == (4, 5)
    assert (before[:, 2:, 1] >= 20).all()
    np.testing.assert_array_equal(env.vector_env.games.positions[:, :2], before[:, :2])
    for name in ("reward", "capture_radius", "team", "settings", "num_envs", "seed"):
        with pytest.raises(AttributeError, match=name):
            setattr(env, name, 1)
    with pytest.raises(ValueError, match="both teams"):
        make(1).opponent = "random"
    with pytest.raises(ValueError, match="no option 'max_cycles'"):
        env.reset(max_cycles=3)


def from_frozen_buffers(env):
    buffers = []
    data = pickle.dumps(env, 5, buffer_callback=buffers.append)
    return pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, from_frozen_buffers])
def test_a_copy_goes_its_own_way(duplicate):
    env = make(2, team="pursuers", opponent="saddle-point~0.5", seed=0)
    data = env.rand_action(env.reset())
    other = duplicate(env)
    other.max_cycles = 1
    theirs = other.step(data.clone())["next"]
    assert not env.vector_env.games.steps.any()
    ours = env.step(data)["next"]
    assert ours["state"].equal(theirs["state"])
    assert (theirs["done"].all(), ours["done"].any()) == (True, False)


def test_one_team_may_take_the_names_that_vmas_scripts_expect():
    env = make(2, team="evaders", group="agents", n_evaders=3, n_pursuers=4)
    check_env_specs(env)
    assert (env.n_agents, env.reward_key) == (3, ("agents", "reward"))
    with pytest.raises(ValueError, match="group needs team"):
        make(2, group="agents")


@pytest.mark.parametrize("team", [None, "pursuers"])
def test_a_hand_over_pays_in_one_step(team):
    env = make(4, team=team, seed=0, assignment="committed", hand_over="choice")
    check_env_specs(env)
    step = env.reset()
    games = env.vector_env.games.branch()
    best = torch.as_tensor(games.optimal_actions())
    for group in env.group_map:
        step[group, "action"] = best[:, games.settings.team(group)]
    step = env.step(step)["next"]
    assert step["terminated"].all()
    np.testing.assert_allclose(step["pursuers", "reward"][:, 0, 0], games.start_value, rtol=1e-6)
    check_env_specs(make(4, team=team, pursuer_limits={"sensing_range": 8}, hand_over="sight"))
