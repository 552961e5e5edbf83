"""Sharing a step among threads, and streaming its observations, change no result."""

import copy
import gc
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from bddg_env import BatchEnv
from bddg_env.core import _runner
from bddg_env.core.speed import _helpers, _restarts, _streaming
from helpers import rollout


def play(env, steps):
    return [env.reset(seed=0), *rollout(env, steps)]


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    "settings",
    [{}, {"action_type": "discrete"}, {"assignment": "switching", "reward": "shaped"}],
    ids=str,
)
@pytest.mark.slow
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
@pytest.mark.slow
def test_streamed_observations_are_the_same(make, monkeypatch):
    plain = make()
    written = play(plain, 40)
    monkeypatch.setattr(_streaming, "_LEAST_BYTES", 0)
    streaming = make()
    assert data_equivalence(play(streaming, 40), written, exact=True)
    assert [len(env._runner._workers[0].draft) for env in (plain, streaming)] == [0, 1]


@pytest.mark.parametrize("offset", range(4))
def test_streaming_needs_no_alignment(offset, monkeypatch):
    monkeypatch.setattr(_streaming, "_LEAST_BYTES", 0)
    env = BatchEnv(3)
    expected = env.reset(seed=0)[0]
    shifted = np.zeros(expected.size + offset, np.float32)[offset:].reshape(expected.shape)
    out = env._runner.results(env.games)._replace(observations=shifted)
    monkeypatch.setattr(_runner, "empty_results", lambda *_: out)
    env.reset(seed=0)
    np.testing.assert_array_equal(shifted, expected)


def test_restarts_beyond_a_steps_allowance_draw_the_same_starts(monkeypatch):
    expected = play(BatchEnv(200, max_cycles=3), 12)
    monkeypatch.setattr(_restarts, "_CELLS_A_STEP", 1000)
    env = BatchEnv(200, max_cycles=3)
    assert data_equivalence(play(env, 12), expected, exact=True)
    assert 0 < env._runner._workers[0].restarts.attempts < 200


def helper_threads():
    return {thread for thread in threading.enumerate() if thread.name == "bddg"}


def test_an_interrupt_leaves_no_thread_writing(monkeypatch):
    """It strikes at the worst moment: the helper has its job, and the caller has not begun."""
    before, env = helper_threads(), BatchEnv(512, num_threads=2)
    play(env, 1)
    positions, entry_point = env.games.positions, _runner.entry_point

    def interrupted(*arguments):
        def run(*job):
            if threading.current_thread().name != "bddg":
                raise KeyboardInterrupt
            return entry_point(*arguments)(*job)

        return run

    monkeypatch.setattr(_runner, "entry_point", interrupted)
    with pytest.raises(KeyboardInterrupt):
        env.step(env.action_space.sample())
    (helper,) = helper_threads() - before
    env.close()
    helper.join()
    np.testing.assert_array_equal(env.games.positions, positions)


def test_threads_can_be_set_and_end_with_their_environment():
    before, env = helper_threads(), BatchEnv(300)
    expected = play(env, 5)
    env.num_threads = 3
    assert data_equivalence(play(env, 5), expected, exact=True)
    with pytest.raises(ValueError, match="num_threads"):
        env.num_threads = 0
    helpers = helper_threads() - before
    assert (env.num_threads, len(helpers)) == (3, 2)
    del env
    gc.collect()
    for helper in helpers:
        helper.join(60)
        assert not helper.is_alive()


def test_threads_that_cannot_start_are_not_missed(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    expected = play(BatchEnv(300), 5)
    monkeypatch.setattr(_helpers.threading.Thread, "start", refuse)
    assert data_equivalence(play(BatchEnv(300, num_threads=4), 5), expected, exact=True)


def test_users_threads_each_play_a_threaded_batch():
    expected = play(BatchEnv(400, max_cycles=9), 30)
    with ThreadPoolExecutor(3) as pool:
        envs = [BatchEnv(400, max_cycles=9, num_threads=2) for _ in range(3)]
        for result in pool.map(play, envs, [30] * 3):
            assert data_equivalence(result, expected, exact=True)


LIFE = """
import atexit, os, threading, warnings
import numpy as np
from bddg_env import BatchEnv

warnings.simplefilter("ignore")
used, unused = ([BatchEnv(300, num_threads=2) for _ in range(5)] for _ in range(2))
actions = np.ones((300, 4, 2), np.float32)
for env in used + unused:
    env.num_threads = 1 + (env in used)
    env.reset(seed=0)
    env.num_threads = 2

def play(when, envs, actions=actions, write=os.write):
    for env in envs:
        env.step(actions)
    write(1, f"{when} {[int(env.games.steps.sum()) for env in envs]}\\n".encode())

class Last:
    def __del__(self, play=play, envs=(used[3], unused[3])):
        play("teardown", envs)

if not os.fork():
    play("fork", (used[0], unused[0]))
    os._exit(0)
os.wait()
late = lambda: (threading.main_thread().join(), play("orphan", (used[1], unused[1])))
threading.Thread(target=late).start()
atexit.register(play, "atexit", (used[2], unused[2]))
last = Last()
"""


@pytest.mark.skipif(os.name == "nt", reason="needs fork")
@pytest.mark.slow
def test_threads_work_at_any_time_of_the_processs_life():
    done = subprocess.run([sys.executable, "-c", LIFE], capture_output=True, text=True, timeout=600)
    times = ["fork", "orphan", "atexit", "teardown"]
    assert (done.stdout.splitlines(), done.stderr) == ([f"{t} [300, 300]" for t in times], "")
