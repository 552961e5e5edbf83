"""The step limit settles a game, in the same way in every interface."""

import itertools

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env

import bddg_env
from bddg_training import SB3VecEnv
from helpers import started

START = bddg_env.Scenario([[0, 0]], [[3, 7]], 1, 0.5, 2)
V = bddg_env.solve(START, 0.2).value
# Nobody gets anywhere in 5 steps: the pursuer stands, and the evader climbs by 0.5.
SCORE, MISS_GAIN = 2 * 7.5, np.hypot(3, 7.5) - np.hypot(3, 7)
RETURNS = {"terminal": SCORE, "capture": SCORE, "shaped": SCORE - V, "progress": 1}
RETURNS["closing"] = 1 - MISS_GAIN
STAND, CLIMB = np.float32([0, 0]), np.float32([0, 1])


def climb(rows):
    return np.broadcast_to(CLIMB, (*rows.shape[:2], 2))


def pettingzoo_steps(**rules):
    env = bddg_env.parallel_env(max_cycles=5, **rules)
    env.reset()
    while True:
        yield [part["pursuer_0"] for part in env.step({"pursuer_0": STAND, "evader_0": CLIMB})[1:]]


def gymnasium_steps(limit, **rules):
    env = gymnasium.make("bddg/Pursuers-v1", opponent=climb, **{limit: 5}, **rules)
    env = gymnasium.make(env.spec) if limit == "max_episode_steps" else env
    env.reset()
    while True:
        yield env.step(STAND)[1:]


def vector_steps(limit, mode, **rules):
    env = gymnasium.make_vec("bddg/Pursuers-v1", 1, mode, opponent=climb, **{limit: 5}, **rules)
    env.reset()
    while True:
        *arrays, info = env.step(STAND[None])[1:]
        yield *(array[0] for array in arrays), {key: array[0] for key, array in info.items()}


def batch_steps(**rules):
    env = bddg_env.BatchEnv(1, max_cycles=5, **rules)
    env.reset()
    while True:
        *arrays, info = env.step(np.array([[STAND, CLIMB]]))[1:]
        yield *(array[0, 0] for array in arrays), {key: array[0] for key, array in info.items()}


LIMITS = "max_cycles", "max_episode_steps"
INTERFACES = [
    (pettingzoo_steps,),
    (batch_steps,),
    *((gymnasium_steps, limit) for limit in LIMITS),
    *itertools.product([vector_steps], LIMITS, ("vector_entry_point", "sync")),
]


@pytest.mark.parametrize("reward", RETURNS)
@pytest.mark.parametrize("interface", INTERFACES, ids=lambda i: " ".join([i[0].__name__, *i[1:]]))
def test_the_reward_the_score_and_the_flags_agree(interface, reward):
    steps = interface[0](*interface[1:], scenario=START, reward=reward)
    rewards, terminated, truncated, infos = zip(*itertools.islice(steps, 5), strict=True)
    assert sum(rewards) == pytest.approx(RETURNS[reward])
    assert list(terminated) == list(truncated) == [False] * 4 + [True]
    for info, score in ((infos[-2], 0), (infos[-1], SCORE)):
        assert [info["score"], info["payoff"], *info["outcomes"]] == pytest.approx([score] * 3)
    assert not infos[-1].get("is_success")


@pytest.mark.parametrize("reward", RETURNS)
def test_sb3_bootstraps_no_settled_episode(reward):
    rules = {"scenario": START, "reward": reward, "opponent": climb}
    credit = "team" if reward in ("terminal", "capture") else "engagement"
    envs = [SB3VecEnv(1, shared=True, credit=credit, max_cycles=5, **rules)]
    envs += [make_vec_env("bddg/Pursuers-v1", env_kwargs=rules | {limit: 5}) for limit in LIMITS]
    for env in envs:
        env.reset()
        *_, (done,), (info,) = [env.step(STAND[None]) for _ in range(5)][-1]
        assert (done, info["TimeLimit.truncated"]) == (True, False)
        assert [info["episode"]["r"], info["score"]] == pytest.approx(
            [RETURNS[reward], SCORE], 1e-5
        )


@pytest.mark.parametrize("reward", ["capture", "terminal"])
def test_the_step_limit_counts_running_evaders_as_caught_where_they_stand(reward):
    start = bddg_env.Scenario([[0, 0]], [[0, 7], [30, 0.25]], 1, 0.5, [2, 1])
    env = bddg_env.parallel_env(scenario=start, reward=reward, max_cycles=10, breach_penalty=3)
    env.reset()
    actions = {"pursuer_0": [0, 0], "evader_0": [0, 1], "evader_1": [0, -1]}
    paid = [env.step(actions)[1]["pursuer_0"] for _ in range(10)]
    assert not env.agents
    assert sum(paid) == pytest.approx(2 * 8 - 3)
    assert paid[2] == (-3 if reward == "capture" else 0)


@pytest.mark.parametrize("zone", [None, {"points": [[0, 0]], "radius": 2}], ids=["border", "disc"])
@pytest.mark.parametrize("sizes", [(1, 2), (2, 3), (2, 2)], ids=str)
@pytest.mark.slow
def test_optimal_evaders_finish_within_the_default_limit_after_any_commitment(sizes, zone):
    starts = {"holdable": False, "pursuer_y": (0, 2), "evader_y": (0.3, 10)}
    starts |= {"pursuer_speeds": (0.7, 1.6), "evader_speeds": (0.3, 0.9)}
    rules = {"n_pursuers": sizes[0], "n_evaders": sizes[1], "zone": zone, "capture_radius": 0.5}
    games, rng = (
        started(1000, assignment="committed", starts=starts, **rules),
        np.random.default_rng(0),
    )
    games.step(rng.random(games.optimal_actions().shape))
    while games.running.any():
        actions = games.optimal_actions()
        actions[::2, : sizes[0]] = 0  # standing pursuers end no run early
        games.step(actions)
    assert not games.truncated.any()
