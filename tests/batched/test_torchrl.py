import numpy as np
import pytest
import torch
from torchrl.envs import check_env_specs

import bddg_env
from bddg_env.torchrl import make
from helpers import EXAMPLE


@pytest.mark.parametrize("team", [None, "pursuers", "evaders"])
@pytest.mark.parametrize(
    "settings",
    [
        {"n_pursuers": 3},
        {"n_evaders": 1, "action_type": "discrete", "assignment": "committed"},
        {"action_type": "angle", "assignment": "switching", "reward": "shaped"},
    ],
    ids=str,
)
def test_specs(team, settings):
    check_env_specs(make(4, team=team, **settings))


@pytest.mark.parametrize("team", [None, "evaders"])
def test_a_rollout_with_partial_resets_is_that_of_same_step_autoreset(team):
    settings = {"n_pursuers": 3, "reward": "capture", "max_cycles": 6}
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
