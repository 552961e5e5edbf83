"""A TorchRL actor is scored as it plays in its own environment, or is refused."""

import copy

import numpy as np
import pytest
import torch
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl import envs
from torchrl.modules import GRUModule

from bddg_agents import TeamPolicy
from bddg_env.torchrl import Policy, make
from bddg_training import evaluate
from helpers import values_after

SEEN, ACTION = ("pursuers", "observation"), ("pursuers", "action")
TRANSFORMS = {
    "none": lambda: envs.RewardSum(),
    "fixed": lambda: envs.Compose(
        envs.ObservationNorm(-0.5, 4.0, [SEEN]),
        envs.ClipTransform([SEEN], low=-1, high=1),
        envs.RewardScaling(0, 0.1, [("pursuers", "reward")]),
        envs.StepCounter(),
    ),
    "running": lambda: envs.VecNormV2([SEEN, ("pursuers", "reward")], reduce_batch_dims=True),
    "actions": lambda: envs.ObservationNorm(
        0.3, 2.0, [], [], in_keys_inv=[ACTION], out_keys_inv=[ACTION]
    ),
}


def linear(inputs=32, reads=SEEN, writes=ACTION):
    torch.manual_seed(0)
    return TensorDictModule(torch.nn.Linear(inputs, 2), [reads], [writes])


def assert_scored_as_played(actor, env, policy, **rules):
    scores = values_after(8, policy, "saddle-point", rules)
    env.set_seed(7)
    with torch.no_grad():
        env.rollout(8, actor)
    np.testing.assert_allclose(scores, env.vector_env.games.values(), atol=1e-4)


@pytest.mark.slow
def test_an_actor_is_scored_with_its_zone_and_its_noise_and_refused_at_the_border():
    limits = {"delay": 2, "noise": 0.3, "sensing_range": 9, "turn_radius": 1}
    rules = {"zone": {"points": [[0, 0], [2, 1]], "radius": 1}, "pursuer_limits": limits}
    env = make(4, team="pursuers", **rules)
    policy = Policy(actor := linear(env.settings.observation_size), env)
    assert_scored_as_played(actor, env, policy, **rules)
    with pytest.raises(ValueError, match="zone"):
        evaluate(policy, "2v2", episodes=1)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_an_actor_is_scored_behind_its_transforms(name):
    transform, actor = TRANSFORMS[name](), linear()
    env = make(4, team="pursuers", seed=0).append_transform(transform)
    env.rollout(3, actor)
    policy = Policy(actor, env)
    env.rollout(9, actor)
    if name == "running":
        evaluate(policy, "2v2", episodes=2, max_cycles=2)
        assert not transform.frozen
        transform.freeze()
    assert_scored_as_played(actor, env, policy)
    assert "opponent with help" in TeamPolicy(policy, env.settings, "pursuers").solver_use


def test_a_recurrent_actor_keeps_its_memory_and_plays_as_an_opponent():
    memory = GRUModule(input_size=64, hidden_size=4, in_key="flat", out_key="thought")
    actor = TensorDictSequential(
        TensorDictModule(torch.nn.Flatten(-2), [SEEN], ["flat"]),
        memory,
        TensorDictModule(torch.nn.Unflatten(-1, (2, 2)), ["thought"], [ACTION]),
    )
    transforms = envs.Compose(envs.InitTracker(), memory.make_tensordict_primer())
    env = make(4, team="pursuers").append_transform(transforms)
    assert_scored_as_played(actor, env, Policy(actor, env))
    other = make(2, team="evaders", scenario="example-1", max_cycles=3)
    other.opponent = Policy(actor, env)
    states = other.rollout(
        6,
        linear(32, *[("evaders", key) for key in ("observation", "action")]),
        break_when_any_done=False,
    )["state"]
    assert states[:, :3].equal(states[:, 3:])

    keeps, borrows = (TeamPolicy(Policy(actor, env), env.settings, "pursuers") for _ in range(2))
    state, order = None, np.arange(3)
    for step, seen in enumerate(np.random.default_rng(0).random((4, 3, 2, 32), np.float32)):
        state, order = borrows.branch(state, [1, 2, 0]), order[[1, 2, 0]]
        expected = keeps(seen, np.full(3, step == 0))[order]
        actions, state = borrows.predict(seen[order], state, np.full(3, step == 0))
        np.testing.assert_allclose(actions, expected, atol=1e-5)


def test_an_actor_is_scored_in_evaluation_mode_and_left_as_it_was():
    layers = torch.nn.Dropout(0.5), torch.nn.BatchNorm1d(2), torch.nn.Linear(32, 2).eval()
    actor = TensorDictModule(torch.nn.Sequential(*layers), [SEEN], [ACTION])
    before, env = copy.deepcopy(actor), make(4, team="pursuers")
    policy = Policy(actor, env)
    assert not TeamPolicy(policy, env.settings, "pursuers").may_remember
    assert_scored_as_played(copy.deepcopy(actor).eval(), env, policy)
    assert [layer.training for layer in layers] == [True, True, False]
    assert all(value.equal(actor.state_dict()[key]) for key, value in before.state_dict().items())


def test_one_team_is_taken_from_an_actor_of_both():
    evaders = linear(32, ("evaders", "observation"), ("evaders", "action"))
    both, alone = TensorDictSequential(linear(), evaders), make(4, team="pursuers")
    assert_scored_as_played(linear(), alone, Policy(both, make(2), "pursuers"))
    assert_scored_as_played(linear(), alone, Policy(linear(), make(2)))


@pytest.mark.parametrize(
    ("transform", "actor", "message"),
    [
        (envs.CatFrames(2, -1, [SEEN]), linear(64), "CatFrames"),
        (envs.FrameSkipTransform(2), linear(), "FrameSkip"),
        (envs.VecNormV2([SEEN]), linear(), "shared by all games"),
        (envs.RewardSum(), linear(17, "state"), "no other key"),
    ],
)
def test_what_cannot_be_repeated_is_refused(transform, actor, message):
    env = make(2, team="pursuers").append_transform(transform)
    env.reset()
    with pytest.raises(ValueError, match=message):
        Policy(actor, env)


def test_a_bare_module_gets_the_cure_and_a_function_may_return_tensors():
    actor = linear()
    with pytest.raises(ValueError, match=r"torchrl\.Policy\(actor, env\)"):
        evaluate(actor, "2v2")
    env = make(4, team="pursuers")
    assert_scored_as_played(actor, env, lambda seen: actor.module(torch.as_tensor(seen)))
