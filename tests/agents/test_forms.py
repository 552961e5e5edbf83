"""Modules, objects with `predict` and observation functions score as the equal function does."""

import copy
import random
from functools import partial

import gymnasium
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import distributions, nn

import bddg_agents
from bddg_agents import Mixture, TeamPolicy
from bddg_env import Games, Settings
from bddg_training import SB3VecEnv, cross_play, evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning:bddg")

GAME = Settings()


def started(count=3, settings=GAME):
    games = Games(count, settings)
    games.reset(0)
    return games


def actions_of(policy, count=3, settings=GAME, **arguments):
    return TeamPolicy(policy, settings, "pursuers", **arguments).act(started(count, settings))


def sight_lines(count=3):
    return started(count).observe("pursuers")[..., :2]


def gaps(policy, **arguments):
    result = evaluate(policy, "2v2", episodes=4, max_cycles=12, search="none", **arguments)
    return result.episodes["gap"]


def chaser():
    layer = nn.Linear(32, 2, bias=False)
    layer.weight.data = torch.eye(2, 32)
    return layer


class Ending(nn.Module):
    def __init__(self, finish):
        super().__init__()
        self.layer, self.finish = chaser(), finish

    def forward(self, seen):
        return self.finish(self.layer(seen))


def central():
    layer = nn.Linear(64, 4, bias=False)
    layer.weight.data = torch.eye(64)[[0, 1, 32, 33]]
    return layer


def squashed(mean):
    base = distributions.Normal(torch.atanh(mean / 2), 1.0)
    steps = [distributions.TanhTransform(), distributions.AffineTransform(0, 2)]
    return distributions.Independent(distributions.TransformedDistribution(base, steps), 1)


MODULES = {
    "plain": chaser,
    "double": lambda: chaser().double(),
    "forward": lambda: chaser().forward,
    "partial": lambda: partial(chaser()),
    "rows only": lambda: nn.Sequential(nn.BatchNorm1d(32, eps=1e-12), chaser()),
    "central": central,
    "compiled": lambda: torch.compile(chaser(), backend="eager"),
    "scripted": lambda: torch.jit.script(chaser()),
    "normal": lambda: Ending(lambda mean: distributions.Normal(mean, 3.0)),
    "squashed": lambda: Ending(squashed),
}


@pytest.mark.parametrize("name", MODULES)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_module_acts_as_its_function_does(name, count):
    np.testing.assert_allclose(actions_of(MODULES[name](), count), sight_lines(count), atol=1e-5)


def test_a_module_for_each_agent_and_in_half_precision():
    each = {"pursuer_0": chaser(), "pursuer_1": chaser().bfloat16()}
    np.testing.assert_allclose(actions_of(each), sight_lines(), atol=1e-2)


@pytest.mark.parametrize("wrap", [lambda logits: logits, distributions.Categorical])
def test_scores_for_discrete_actions_give_the_best(wrap):
    angles = 2 * np.pi * np.arange(8) / 8
    compass = torch.tensor(np.array([np.cos(angles), np.sin(angles)]), dtype=torch.float32)
    settings = Settings(action_type="discrete", n_headings=8)
    module = Ending(lambda line: wrap((5 * line @ compass).softmax(-1)))
    expected = started(3, settings).action_format.encode(sight_lines())
    np.testing.assert_array_equal(actions_of(module, settings=settings), expected)


def test_a_module_that_could_be_misread_gets_the_cure():
    for pair in (nn.GRU(32, 2), Ending(lambda mean: (mean, 0 * mean)), lambda seen: (seen, None)):
        with pytest.raises(ValueError, match=r"returned a tuple.*return actions, state.*tanh"):
            actions_of(pair)
    with pytest.raises(ValueError, match="return actions, state"):
        actions_of(lambda seen, state: seen[..., :2])
    with pytest.raises(ValueError, match="dim=-1"):
        actions_of(Ending(lambda line: nn.functional.normalize(line, dim=1)))
    with pytest.raises(ValueError, match="must have shape") as caught:
        actions_of(Ending(lambda line: line.sum(-1, keepdim=True)))
    assert "or their distribution" in caught.value.__notes__[0]


def chase_rows(rows):
    return rows.reshape(len(rows), -1, 32)[..., :2].reshape(len(rows), -1)


class Bare:
    def predict(self, x):
        return chase_rows(x)


class Listing:
    def predict(self, x):
        return chase_rows(x).tolist()


class Paired:
    def predict(self, x, state=None):
        return chase_rows(x), None


class Choosy:
    def predict(self, x, deterministic=False):
        return torch.as_tensor(chase_rows(x) * deterministic)


class Pipeline:
    def predict(self, x, **parameters):
        return Bare().predict(x, **parameters)


class Estimator:
    n_features_in_ = 32

    def predict(self, x):
        return x[:, :2]


class Offline:
    observation_shape = (32,)

    def predict(self, x):
        return x[:, :2]


@pytest.mark.parametrize("kind", [Bare, Listing, Paired, Choosy, Pipeline, Estimator, Offline])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_any_predict_is_understood(kind, count):
    for policy in (kind(), kind().predict, {"pursuer_0": kind(), "pursuer_1": kind()}):
        np.testing.assert_array_equal(actions_of(policy, count), sight_lines(count))


@pytest.mark.parametrize("misfit", [lambda x: x[:, :2], lambda x: chase_rows(x).T])
def test_a_predict_of_another_shape_is_refused(misfit):
    with pytest.raises(ValueError, match="must have shape") as caught:
        actions_of(type("Misfit", (), {"predict": staticmethod(misfit)})())
    assert "whole team" in caught.value.__notes__[0]


class Agent:
    def __init__(self, network):
        self.actor = network

    @torch.no_grad()
    def act(self, seen):
        return self.actor(torch.as_tensor(seen))

    def predict(self, rows):
        return self.act(rows.reshape(-1, 2, 32))


@pytest.mark.parametrize(
    "hold",
    [
        lambda network: network,
        Agent,
        lambda network: Agent(network).act,
        lambda network: Mixture([network]),
    ],
)
def test_a_network_is_scored_in_evaluation_mode_and_left_as_it_was(hold):
    network = nn.Sequential(nn.Dropout(0.5), nn.BatchNorm1d(2), chaser(), nn.Dropout(0.5).eval())
    before, right = copy.deepcopy(network.state_dict()), gaps(lambda seen: seen[..., :2])
    np.testing.assert_allclose(gaps(hold(network)), right, atol=1e-4)
    assert [part.training for part in network.modules()] == [True] * 4 + [False]
    assert all(before[name].equal(value) for name, value in network.state_dict().items())


def test_the_mode_is_put_back_after_an_error():
    broken = Ending(lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        actions_of(broken)
    assert broken.training


@pytest.mark.slow
def test_an_sb3_model_keeps_its_mode_and_the_user_their_random_numbers(tmp_path):
    def draws(work):
        sb3.common.utils.set_random_seed(5)
        work()
        return random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002

    model = sb3.PPO("MlpPolicy", SB3VecEnv(1), seed=0)
    model.save(tmp_path / "m.zip")
    assert draws(lambda: [actions_of(p) for p in (model, tmp_path / "m.zip")]) == draws(int)
    assert model.policy.training


ANSWERS = {}


class Vandal:
    """Chases, overwrites its arguments, and answers in the same array every time."""

    def __call__(self, seen, episode_start=None):
        answer = ANSWERS.setdefault(seen.shape, np.empty((*seen.shape[:-1], 2), np.float32))
        answer[:], seen[:] = seen[..., :2], 7
        if episode_start is not None:
            episode_start[:] = True
        return answer


class VandalModel:
    def predict(self, rows, state=None, episode_start=None):
        return Vandal()(rows.reshape(len(rows), -1, 32), episode_start), None


class VandalPolicy(bddg_agents.Policy):
    name = "vandal"

    def act(self, rows, memory):
        return Vandal()(rows)


@pytest.mark.parametrize("make", [Vandal, VandalModel, lambda: VandalPolicy(GAME)])
def test_a_policy_cannot_reach_the_callers_arrays(make):
    for policy in (make(), {"pursuer_0": make(), "pursuer_1": make()}):
        player, seen = TeamPolicy(policy, GAME, "pursuers"), started().observe("pursuers")
        first, starts = player(seen, np.ones(3, bool)), np.zeros(3, bool)
        player(seen[::-1], starts)
        np.testing.assert_array_equal(first, sight_lines())
        np.testing.assert_array_equal(seen, started().observe("pursuers"))
        assert not starts.any()


def places(games):
    return np.concatenate([games.positions, games.speeds[..., None]], axis=-1) / 10


def test_own_policies_read_the_function_and_our_agents_the_standard_rows():
    class Rows:
        def predict(self, rows):
            return rows.reshape(-1, 2, 3)[..., :2]

    own, ours = places(started())[:, :2, :2], actions_of("saddle-point")
    for policy in (lambda seen: seen[..., :2], Rows(), nn.ConstantPad1d((0, -1), 0)):
        np.testing.assert_allclose(actions_of(policy, observation=places), own, atol=1e-6)
    np.testing.assert_allclose(actions_of("pure-pursuit", observation=places), sight_lines(), 1e-4)
    both = {"pursuer_0": "saddle-point", "pursuer_1": lambda seen: seen[:, :2]}
    expected = np.stack([ours[:, 0], own[:, 1]], axis=1)
    np.testing.assert_allclose(actions_of(both, observation=places), expected, atol=1e-5)


class Noted(gymnasium.Env):
    """Has the spaces of a game with `places` for its observation."""

    def __init__(self):
        self.observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (6,))
        self.action_space = started().action_format.space(2, "pursuers")
        self.action_space.made_for |= {"observation": "places", "units": (4.0, 1.0, 1.0)}

    def reset(self, seed=None, options=None):
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}


def test_an_sb3_model_reads_the_function_behind_its_wrappers(tmp_path):
    normalizer = VecNormalize(sb3.common.vec_env.DummyVecEnv([Noted]))
    model = sb3.A2C("MlpPolicy", VecFrameStack(normalizer, 2), n_steps=3).learn(3)
    model.save(tmp_path / "m.zip")
    normalizer.save(tmp_path / "s.pkl")
    rows = normalizer.normalize_obs(places(started())[:, :2].reshape(3, 6).astype(np.float32))
    expected = model.predict(np.hstack([0 * rows, rows]), deterministic=True)[0].reshape(3, 2, 2)
    for policy in (model, f"{tmp_path}/m.zip+{tmp_path}/s.pkl"):
        np.testing.assert_allclose(actions_of(policy, observation=places), expected, atol=1e-6)
    with pytest.raises(ValueError, match="statistics are missing"):
        actions_of(tmp_path / "m.zip", observation=places)
    with pytest.raises(ValueError, match="Pass observation=places"):
        actions_of(model)
    with pytest.raises(ValueError, match="Leave out observation"):
        actions_of(sb3.A2C("MlpPolicy", SB3VecEnv(1)), observation=places)


def test_a_subclass_of_an_earlier_release_is_told_what_to_write():
    with pytest.raises(TypeError, match=r"def act\(self, rows, memory\)"):
        type("Old", (bddg_agents.Policy,), {"_act": lambda self, rows: rows})


def test_a_team_policy_is_a_policy_with_its_name_and_its_function():
    def away(seen):
        return -seen[..., :2]

    opponent = TeamPolicy(away, GAME, "evaders", name="mine", observation=places)
    env = gymnasium.make("bddg/Pursuers-v1", opponent=opponent).unwrapped
    env.reset(seed=0)
    before = env._games.positions[0, 2:].copy()
    env.step(np.ones(4))
    moves = (env._games.positions[0, 2:] - before).view(complex)
    np.testing.assert_allclose(np.angle(moves / -before.view(complex)), 0, atol=1e-5)
    assert evaluate("greedy", opponent=opponent, episodes=1, max_cycles=1).opponent == "mine"
    with pytest.raises(ValueError, match="Make one for the pursuers"):
        actions_of(opponent)


@pytest.mark.parametrize("name", ["", " ", "two\nlines", 3])
def test_a_name_is_one_line_of_text(name):
    with pytest.raises(ValueError, match="one line of text"):
        actions_of("greedy", name=name)


def test_cross_play_tells_its_policies_apart():
    def turned(turn):
        def act(seen):
            return seen[..., :2] + turn

        return act

    short = {"episodes": 4, "max_cycles": 12}
    listed = cross_play("2v2", [turned(0), "greedy", turned(0.3)], ["saddle-point"], **short)
    named = cross_play("2v2", {"a": turned(0), "b": turned(0.3)}, {"c": "saddle-point"}, **short)
    assert listed.pursuers == ["act (1)", "greedy", "act (2)"]
    assert (named.pursuers, named.evaders) == (["a", "b"], ["c"])
    assert named.advantage[1, 0] == listed.advantage[2, 0] == -gaps(turned(0.3)).mean()
    table = cross_play("2v2-committed", ["greedy", "nearest-target"], ["greedy"], **short)
    assert table.remarks == {"pursuers": {"greedy": ["targets from the solver"]}, "evaders": {}}
    with pytest.raises(TypeError, match="list of policies"):
        cross_play("2v2", "greedy")
