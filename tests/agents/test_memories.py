"""Each player has a memory of its own, and one that is handed back is branched."""

import dataclasses
import pickle
from collections import namedtuple
from functools import partial

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import bddg_agents
from bddg_agents import Mixture, TeamPolicy
from bddg_env import Games, Settings, features
from bddg_training import SB3VecEnv, evaluate, get_suite, worst_case
from helpers import started

pytestmark = pytest.mark.filterwarnings("error::UserWarning:bddg")

GAME = Settings()
Pair = namedtuple("Pair", "first second")


@dataclasses.dataclass
class Box:
    content: np.ndarray


def scenes(count=4, steps=6, team="pursuers"):
    games, seen = Games(count, GAME), []
    games.reset(3)
    for step in range(steps):
        seen.append(games.observe(team))
        games.step(np.random.default_rng(step).normal(size=(count, 4, 2)))
    return np.array(seen)


def played(policy, seen):
    player = TeamPolicy(policy, GAME, "pursuers")
    return np.array([player(rows, np.full(len(rows), k == 0)) for k, rows in enumerate(seen)])


def running_sums(seen):
    return seen[..., :2].cumsum(axis=0)


class Summing:
    """Acts on the sum of its sight lines, which it hands back in some wrapping."""

    def __init__(self, wrap=lambda total: total, unwrap=lambda state: state):
        self.wrap, self.unwrap, self.calls, self.rows = wrap, unwrap, 0, 0

    def predict(self, rows, state=None, episode_start=None, deterministic=True):
        self.calls, self.rows = self.calls + 1, self.rows + len(rows)
        total = rows.reshape(len(rows), -1, 32)[..., :2].reshape(len(rows), -1)
        if state is not None:
            total = total + self.unwrap(state) * ~episode_start[:, None]
        return total, self.wrap(total)


class Hiding:
    """The same, with the sum kept to itself."""

    def __call__(self, seen, episode_start):
        goes_on = ~episode_start.reshape(-1, *[1] * (seen.ndim - 1))
        self.total = seen[..., :2] + (0 if episode_start.all() else self.total * goes_on)
        return self.total


class Resettable:
    total = 0

    def reset(self):
        self.total = 0

    def act(self, seen):
        self.total = self.total + seen[..., :2]
        return self.total


class Cell(torch.nn.Module):
    def forward(self, seen, state=None):
        total = seen[..., :2] + (0 if state is None else state)
        return total, total


class Subclass(bddg_agents.Policy):
    name, memory_size = "subclass", 2

    def act(self, rows, total):
        total[:] = np.where(np.isinf(total), 0, total) + rows[:, :2]
        return total


def hiding_closure():
    def act(seen, episode_start):
        totals[:] = [seen[..., :2] + (0 if episode_start.all() else totals[0])]
        return totals[0]

    totals = []
    return act


def growing(seen, state=None):
    history = np.concatenate([seen[:, None, :, :2], *[state] * (state is not None)], axis=1)
    return history.sum(axis=1), history


BRANCHED = {
    "batch first": Summing,
    "as in an LSTM": lambda: Summing(lambda t: (np.stack([t, t]), t[None] > 0), lambda s: s[0][1]),
    "batch last": lambda: Summing(np.transpose, np.transpose),
    "a row an agent": lambda: Summing(lambda t: t.reshape(-1, 2), lambda s: s.reshape(-1, 4)),
    "tensor": lambda: Summing(torch.as_tensor, torch.Tensor.numpy),
    "nested": lambda: Summing(
        lambda t: {"a": [Pair(None, t)], "b": np.full(len(t), np.inf)},
        lambda s: s["a"][0].second,
    ),
    "with a number": lambda: Summing(lambda total: (total, 0.5), lambda state: state[0]),
    "growing": lambda: growing,
    "compiled": lambda: torch.compile(Cell(), backend="eager"),
    "parallel": lambda: torch.nn.DataParallel(Cell()),
    "module": Cell,
    "function": lambda: lambda seen, state: 2 * (seen[..., :2] + (0 if state is None else state),),
    "subclass": lambda: Subclass(GAME),
    "for each agent": lambda: {"pursuer_0": Summing(), "pursuer_1": Subclass(GAME)},
}


def assert_branches(policy, expected, tolerance=1e-5):
    """Midway, games are dropped, doubled and reordered, as a search does."""
    player, seen, games = TeamPolicy(policy, GAME, "pursuers"), scenes(), np.arange(4)
    assert (player.may_remember, player.needs_replay) == (True, False)
    state = None
    for step, rows in enumerate(seen):
        if step == 3:
            state = player.branch(state, games := np.array([3, 3, 0, 1, 0]))
        actions, state = player.predict(rows[games], state, np.full(len(games), step == 0))
        np.testing.assert_allclose(actions, expected[step, games], atol=tolerance)


@pytest.mark.parametrize("name", BRANCHED)
def test_a_state_that_is_handed_back_is_branched(name):
    right = running_sums(scenes())
    np.testing.assert_allclose(played(BRANCHED[name](), scenes()), right, atol=1e-5)
    assert_branches(BRANCHED[name](), right)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.slow
def test_recurrent_ppo_and_stacked_frames_are_branched(shared):
    def stacked():
        return VecFrameStack(VecNormalize(SB3VecEnv(2, shared=shared)), 3)

    small = {"lstm_hidden_size": 5, "n_lstm_layers": 2}
    for model in (
        sb3_contrib.RecurrentPPO("MlpLstmPolicy", stacked(), policy_kwargs=small),
        sb3.PPO("MlpPolicy", stacked()),
    ):
        torch.nn.init.normal_(model.policy.action_net.weight, std=0.3)
        assert_branches(model, played(model, scenes()))
        if shared:
            assert_branches({"pursuer_0": model, "pursuer_1": model}, played(model, scenes()))


@pytest.mark.parametrize(
    "policy",
    [
        Hiding(),
        Resettable().act,
        Summing(Box, lambda state: state.content),
        Summing(list, np.array),
        {"pursuer_0": Summing(), "pursuer_1": Hiding()},
    ],
)
def test_any_other_declared_memory_is_replayed(policy):
    player = TeamPolicy(policy, GAME, "pursuers")
    assert (player.may_remember, player.needs_replay) == (True, True)
    player.check_repeats(started(4))
    np.testing.assert_allclose(played(policy, scenes()), running_sums(scenes()), atol=1e-5)


def test_noise_in_the_actions_does_not_hinder_branching():
    def noisy(seen, state=None):
        total = seen[..., :2] + (0 if state is None else state)
        return rng.normal(total, 1e-3), total

    rng = np.random.default_rng(0)
    assert_branches(noisy, running_sums(scenes()), tolerance=1e-2)


def test_a_predict_without_memory_is_known_for_one():
    assert not TeamPolicy(Summing(lambda total: None), GAME, "pursuers").may_remember


@pytest.mark.slow
def test_a_search_asks_a_policy_with_a_state_at_most_three_times_as_often():
    def plain(seen):
        asked.append(len(seen))
        return seen[..., :2]

    asked, policy = [], Summing(lambda total: (0 * total[None],), lambda state: state[0][0])
    results = [worst_case(each, "2v2", episodes=4, effort=0.25) for each in (plain, policy)]
    assert results[1].shortfall == pytest.approx(results[0].shortfall, abs=0.05)
    assert policy.calls <= 3 * len(asked)
    assert policy.rows <= 3 * sum(asked)


SHARED = {
    "object": lambda: 2 * [Hiding()],
    "methods": lambda: [(one := Resettable()).act, partial(one.act)],
    "wrapped": lambda: [Wrapper(one := Hiding()), Wrapper(one)],
    "subclass": lambda: 2 * [Subclass(GAME)],
    "state": lambda: 2 * [Summing()],
}


class Wrapper:
    def __init__(self, inner):
        self.inner = inner

    def __call__(self, seen, episode_start):
        return self.inner(seen, episode_start)


@pytest.mark.parametrize("name", SHARED)
def test_one_object_has_a_memory_for_each_player(name):
    seen, opposing = scenes(), scenes(team="evaders")
    each = dict(zip(GAME.agents, SHARED[name](), strict=False))
    for policy in (each, Mixture(SHARED[name]())):
        np.testing.assert_allclose(played(policy, seen), running_sums(seen), atol=1e-5)
    first, second = SHARED[name]()
    pursuers, evaders = TeamPolicy(first, GAME, "pursuers"), TeamPolicy(second, GAME, "evaders")
    for step in range(len(seen)):
        for player, rows in ((pursuers, seen), (evaders, opposing)):
            actions = player(rows[step], np.full(4, step == 0))
            np.testing.assert_allclose(actions, running_sums(rows)[step], atol=1e-5)


def test_a_memory_that_cannot_be_copied_serves_one_player():
    np.testing.assert_allclose(played(hiding_closure(), scenes()), running_sums(scenes()), 1e-5)
    with pytest.raises(ValueError, match="Make one for each"):
        played(dict.fromkeys(GAME.agents, hiding_closure()), scenes())


@pytest.mark.parametrize("kind", [Hiding, Summing, hiding_closure])
def test_two_environments_never_mix_their_memories_in_one_opponent(kind):
    def states(opponents):
        make = [partial(gymnasium.make, "bddg/Evaders-v1", opponent=each) for each in opponents]
        env = gymnasium.vector.SyncVectorEnv(make)
        env.reset(seed=0)
        return [env.step(np.ones((2, 4)))[0] for _ in range(4)]

    right = states([kind(), kind()])
    if kind is hiding_closure:
        with pytest.raises(ValueError, match="Make one for each"):
            states(2 * [kind()])
    else:
        np.testing.assert_array_equal(states(2 * [kind()]), right)


def test_a_copy_goes_on_learning_with_its_network():
    class Scaled(Hiding):
        network = None

        def __call__(self, seen, episode_start):
            return super().__call__(seen, episode_start) * self.network.weight.item()

    policy, seen = Scaled(), scenes()[0]
    policy.network = torch.nn.Linear(1, 1)
    player = TeamPolicy(policy, GAME, "pursuers")
    policy.network.weight.data[:] = 3
    np.testing.assert_allclose(player(seen, np.ones(4, bool)), 3 * seen[..., :2])


@pytest.mark.parametrize("name", ["saddle-point", "filtered", "general"])
def test_our_agents_take_and_return_their_state(name):
    games = next(get_suite("2v1-delayed").validation(3).batches())
    shared, own = (bddg_agents.make(name, games.settings) for _ in range(2))
    states = [None, None]
    for _ in range(15):
        seen, actions = games.observe("pursuers"), games.optimal_actions()
        actions[:, :2], states[0] = shared.predict(seen, states[0])
        others, states[1] = shared.predict(seen[::-1], states[1])
        np.testing.assert_array_equal(actions[:, :2], own(seen))
        np.testing.assert_allclose(others[::-1], actions[:, :2], atol=1e-6)
        games.step(actions)
    assert not np.allclose(shared.predict(seen)[0], actions[:, :2], atol=1e-3)


def test_a_method_of_an_object_with_reset_is_reset():
    one = Resettable()
    for policy in (one.act, partial(one.act), one.act):
        np.testing.assert_allclose(played(policy, scenes()), running_sums(scenes()), atol=1e-5)


@pytest.mark.parametrize(
    "make", [Cell, Summing, lambda: Mixture([Hiding(), Cell(), Summing(), Subclass(GAME)])]
)
def test_each_game_is_forgotten_when_it_starts(make):
    player, total = TeamPolicy(make(), GAME, "pursuers"), 0
    player.seed(0)
    for step, rows in enumerate(scenes(steps=30)):
        starts = step % np.arange(2, 6) == 0
        total = total * ~starts[:, None, None] + rows[..., :2]
        np.testing.assert_allclose(player(rows, starts), total, atol=1e-5)


def east(seen):
    return np.broadcast_to([1.0, 0.0], (*seen.shape[:-1], 2))


def west(seen):
    return -east(seen)


def eastward(seed, count=400):
    """(steps, games): whether the mixture's evaders ran east, in episodes of three steps."""
    opponent = Mixture([east, west, "no-such-file.npz"], [3, 1, 0])
    arguments = {"opponent": opponent, "max_cycles": 3, "autoreset_mode": "same-step"}
    env, went_east = gymnasium.make_vec("bddg/Pursuers-v1", count, **arguments), []
    env.reset(seed=seed)
    for step in range(6):
        if step == 1:
            env = pickle.loads(pickle.dumps(env))
        before = env.games.positions[:, 2:, 0].copy()
        env.step(np.zeros((count, 4)))
        if step % 3 < 2:
            went_east.append(env.games.positions[:, 2:, 0] > before)
    assert (np.array(went_east)[..., 0] == np.array(went_east)[..., 1]).all()
    return np.array(went_east)[..., 0]


@pytest.mark.slow
def test_a_mixture_draws_a_member_for_each_episode_of_each_game():
    first, still, second, yet = draws = eastward(0)
    assert (first == still).all()
    assert (second == yet).all()
    assert draws.mean() == pytest.approx(3 / 4, abs=0.05)
    assert (first == second).mean() == pytest.approx(10 / 16, abs=0.08)
    assert (eastward(0) == draws).all()
    assert (eastward(1) != draws).any()


def test_a_mixture_scores_the_weighted_mean_of_its_members():
    def gaps(policy, seed=0):
        result = evaluate(policy, "2v2", episodes=12, max_cycles=15, seed=seed, search="none")
        return result.episodes["gap"]

    def flipped(games):
        return games.observe()[..., [features.SIGHT_Y, features.SIGHT_X]]

    own = TeamPolicy(lambda seen: seen[..., ::-1], GAME, "pursuers", observation=flipped)
    members = ["saddle-point", Hiding(), own]
    mixture = Mixture([members[0], Mixture(members[1:])], [1, 2])
    np.testing.assert_allclose(
        gaps(mixture), np.mean([gaps(m) for m in members], axis=0), atol=1e-7
    )
    assert gaps(mixture).tolist() == gaps(mixture, seed=1).tolist()


def test_a_mixture_tells_of_its_members():
    mixture = Mixture(["random", TeamPolicy("saddle-point", GAME, "evaders"), "pretrained"])
    assert TeamPolicy(mixture, GAME, "evaders").solver_use == ["calls to it at play", "imitation"]
    uses = set(TeamPolicy.solver_use_in(GAME, mixture))
    assert uses >= {"saddle-point opponent", "opponent with help"}
    unaided = TeamPolicy(Mixture(["random", "saddle-point"], [1, 0]), GAME, "evaders")
    assert (unaided.solver_use, unaided.label) == ([], "mixture of 100% random")
    assert bddg_agents.teams_of(mixture, GAME) == ("evaders",)


@pytest.mark.parametrize(
    "arguments",
    [
        ([],),
        ("random",),
        ({"a": "random"},),
        *[(["random"] * 2, w) for w in ([1], [0, 0], [2, -1])],
    ],
)
def test_a_bad_mixture_is_refused(arguments):
    with pytest.raises((TypeError, ValueError), match="polic"):
        Mixture(*arguments)
