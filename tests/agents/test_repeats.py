"""A scored policy must repeat itself, unless it is declared to sample."""

import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from torch import nn

import bddg_agents
from bddg_agents import Mixture
from bddg_cli import main
from bddg_env import Settings, TeamVectorEnv, features
from bddg_training import SB3VecEnv, evaluate, worst_case

PLAIN = {"episodes": 3, "search": "none"}
CAUSES = r"samples its actions, has a memory.*training mode.*stochastic=True.*state.*eval\(\)"


def noisy(seen, deviation=0.3):
    return seen[..., :2] + deviation * torch.randn(*seen.shape[:-1], 2).numpy()


def smoothing():
    """It begins again whenever the batch changes, so only the order of the steps shows it."""
    last = [np.zeros(0)]

    def policy(seen):
        is_same_batch = last[0].shape == seen[..., :2].shape
        last[0] = seen[..., :2] + (last[0] / 2 if is_same_batch else 0)
        return last[0]

    return policy


def behind_a_function(layer):
    network = nn.Sequential(nn.Flatten(0, 1), layer, nn.Linear(32, 2))
    return lambda seen: network(torch.as_tensor(seen))


def with_a_hidden_count(seen, state=None):
    with_a_hidden_count.calls += 1
    return seen[..., :2] + with_a_hidden_count.calls / 100, seen[..., :2]


with_a_hidden_count.calls = 0
UNDECLARED = {
    "noise": lambda: noisy,
    "faint noise": lambda: lambda seen: noisy(seen, 0.003),
    "a memory": smoothing,
    "a memory beside the state": lambda: with_a_hidden_count,
    "dropout": lambda: behind_a_function(nn.Dropout(0.1)),
    "batch statistics": lambda: behind_a_function(nn.BatchNorm1d(32)),
    "a mean over the batch": lambda: lambda seen: seen[..., :2] - seen[..., :2].mean(axis=0),
    "one agent": lambda: {"pursuer_0": "saddle-point~0.3", "pursuer_1": noisy},
    "one member": lambda: Mixture(["saddle-point", noisy]),
}


@pytest.mark.parametrize("name", UNDECLARED)
def test_a_policy_that_does_not_repeat_itself_is_refused_with_the_three_causes(name):
    for score in (evaluate, worst_case):
        with pytest.raises(ValueError, match=CAUSES):
            score(UNDECLARED[name](), "2v2", episodes=16)


def test_so_is_one_that_samples_only_its_choice():
    optimal = bddg_agents.make("saddle-point", Settings(assignment="committed"))

    def policy(seen):
        actions = optimal(seen)
        actions[..., 2:] += seen[..., [features.CHOOSING]] * noisy(seen, 5)
        return actions

    with pytest.raises(ValueError, match=CAUSES):
        evaluate(policy, "2v2-committed", **PLAIN)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("action_type", ["vector", "discrete"])
def test_rounding_is_allowed_for(dtype, action_type):
    torch.manual_seed(0)
    outputs = 16 if action_type == "discrete" else 2
    network = nn.Sequential(nn.Linear(32, 256), nn.Tanh(), nn.Linear(256, outputs)).to(dtype)
    assert (
        evaluate(network, "2v2", action_type=action_type, episodes=16, search="none").remarks == ()
    )


def test_an_opponent_may_sample_freely():
    env = TeamVectorEnv(2, "pursuers", opponent=noisy)
    env.reset(seed=0)
    assert env.step(np.ones((2, 4)))[1].all()
    assert evaluate("saddle-point", opponent=noisy, **PLAIN).shortfall == 0


class Gaussian(nn.Module):
    def forward(self, seen):
        return torch.distributions.Normal(seen[..., :2], 0.5)


@pytest.mark.parametrize(
    ("make", "rules"),
    [
        (Gaussian, {}),
        (lambda: nn.Linear(32, 16), {"action_type": "discrete"}),
        (lambda: sb3.PPO("MlpPolicy", SB3VecEnv(1)), {}),
    ],
)
@pytest.mark.slow
def test_a_declared_policy_samples_by_the_seed_and_its_result_says_so(make, rules):
    policy = make()
    mode = evaluate(policy, **PLAIN, **rules)
    first, again, other = (
        evaluate(policy, stochastic=True, seed=seed, **PLAIN, **rules) for seed in (0, 0, 1)
    )
    played = [r.opponent_witnesses[0].actions.tolist() for r in (mode, first, again, other)]
    assert played[0] != played[1] == played[2] != played[3]
    assert "it samples its actions" in first.verdict


def test_the_command_takes_the_declaration(capsys):
    line = f"evaluate {__name__}:noisy --episodes 2 --search none"
    assert main(line.split()) == 2
    assert main(f"{line} --stochastic".split()) == 0
    assert "it samples its actions" in capsys.readouterr().out
