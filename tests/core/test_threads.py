"""Sharing a step among threads, and streaming its observations, change no result."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from bddg_env import BatchEnv
from bddg_env.core.speed import _streaming
from helpers import rollout


def play(env, steps):
    return [env.reset(seed=0), *rollout(env, steps)]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "settings",
    [{}, {"action_type": "discrete"}, {"assignment": "switching", "reward": "shaped"}],
    ids=str,
)
def test_one_bad_action_anywhere_leaves_every_game_as_it_was(threads, settings):
    env = BatchEnv(700, num_threads=threads, max_cycles=2, **settings)
    play(env, 2)  # the next step would also restart the games
    twin, good = copy.deepcopy(env), env.action_space.sample()
    for game, number in [(0, np.nan), (127, np.inf), (128, np.nan), (400, -np.inf), (699, np.nan)]:
        bad = good.astype(np.float32)
        bad[game].flat[-1] = number
        with pytest.raises(ValueError, match="actions must be finite"):
            env.step(bad)
    for _ in range(2):
        assert data_equivalence(env.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize(("size", "threads"), [(1, 4), (129, 3), (1000, 7), (1000, 40)])
def test_every_game_moves_once_however_the_blocks_divide(size, threads):
    env = BatchEnv(size, num_threads=threads)
    play(env, 10)
    assert (env.games.steps == 10).all()
    env.close()


@pytest.mark.parametrize(
    "make",
    [
        lambda: BatchEnv(1100, num_threads=2, max_cycles=9),
        lambda: BatchEnv(300, n_pursuers=5, assignment="committed", autoreset_mode="same-step"),
        lambda: BatchEnv(3, n_pursuers=1, n_evaders=1, max_cycles=9),
        lambda: gymnasium.make_vec("bddg/Evaders-v0", 300, num_threads=2, assignment="switching"),
    ],
)
def test_streamed_observations_are_the_same(make, monkeypatch):
    plain = make()
    written = play(plain, 40)
    monkeypatch.setattr(_streaming, "_LEAST_BYTES", 0)
    streaming = make()
    assert data_equivalence(play(streaming, 40), written, exact=True)
    assert [env._runner._kits()[0][-1] is None for env in (plain, streaming)] == [True, False]


@pytest.mark.parametrize("offset", range(4))
def test_streaming_needs_no_alignment(offset, monkeypatch):
    monkeypatch.setattr(_streaming, "_LEAST_BYTES", 0)
    env = BatchEnv(3)
    expected = env.reset(seed=0)[0]
    shifted = np.zeros(expected.size + offset, np.float32)[offset:].reshape(expected.shape)
    out = env._runner._empty_results(env.games)._replace(observations=shifted)
    monkeypatch.setattr(env._runner, "_empty_results", lambda _: out)
    env.reset(seed=0)
    np.testing.assert_array_equal(shifted, expected)
