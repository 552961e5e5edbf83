"""The closing reward and a user's own functions, in JAX and TorchRL."""

import jax
import numpy as np
import pytest
import torch
from torchrl.envs import RewardSum, check_env_specs

import bddg_env.jax
import bddg_env.torchrl
from batched.test_jax import check_steps
from envs.test_own_functions import OWN, draw, pay, pay_each, show


@pytest.mark.parametrize(
    "changes",
    [{"zone": {"points": [[0, 0]], "radius": 2}}, {"pursuer_limits": {"turn_radius": 1}}],
    ids=str,
)
def test_the_closing_reward_is_the_cores_with_a_zone_or_limits(changes):
    with jax.enable_x64():
        check_steps(("switching", "closing", "vector"), 1e-9, **changes)


def test_jax_draws_its_pool_from_the_users_starts_and_refuses_the_other_functions():
    pool = bddg_env.jax.make(starts=draw, pool_size=16).pool
    assert len(np.unique(pool.y[:, 2:])) == 32
    assert pool.y.max() <= 3
    for arguments in ({"reward": pay}, {"observation": show}):
        with pytest.raises(ValueError, match="wrap the environment"):
            bddg_env.jax.make(**arguments)


@pytest.mark.parametrize("team", [None, "evaders"])
def test_torchrl_pays_and_shows_each_agent_by_them(team):
    check_env_specs(bddg_env.torchrl.make(3, team=team, **OWN))
    env = bddg_env.torchrl.make(3, team=team, seed=0, **OWN).append_transform(RewardSum())
    data, games = env.rand_action(env.reset()), env.unwrapped.games
    before, data["_step"] = games.branch(), torch.tensor([True, False, True])
    after = env.step(data)["next", "evaders"]
    np.testing.assert_allclose(after["observation"], show(games)[:, 2:], atol=1e-6)
    paid = pay_each(before, games)[:, 2:] * [[1], [0], [1]]
    np.testing.assert_allclose(after["reward"][..., 0], paid, atol=1e-6)
