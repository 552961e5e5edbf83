"""Sharing a step among threads changes no result."""

import copy
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from bddg_env import BatchEnv
from bddg_env.core import _runner
from bddg_env.core.speed import _restarts
from helpers import rollout


@pytest.fixture(autouse=True)
def _small_shares(monkeypatch):
    monkeypatch.setattr(_runner, "_LEAST_SHARE", 20)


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


def test_restarts_beyond_a_steps_allowance_draw_the_same_starts(monkeypatch):
    expected = play(BatchEnv(200, max_cycles=3), 12)
    monkeypatch.setattr(_restarts, "_CELLS_A_STEP", 1000)
    env = BatchEnv(200, max_cycles=3)
    assert data_equivalence(play(env, 12), expected, exact=True)
    assert 0 < env._runner._shares[0].restarts.attempts < 200


def test_an_interrupt_leaves_no_thread_writing(monkeypatch):
    """It strikes while the other thread has yet to play its share."""
    env, entry_point, struck = BatchEnv(512, num_threads=2), _runner.entry_point, threading.Event()
    play(env, 1)

    def interrupted(*arguments):
        def run(*job):
            if threading.current_thread().name != "bddg":
                struck.set()
                raise KeyboardInterrupt
            struck.wait()
            return entry_point(*arguments)(*job)

        return run

    monkeypatch.setattr(_runner, "entry_point", interrupted)
    with pytest.raises(KeyboardInterrupt):
        env.step(env.action_space.sample())
    assert "bddg" not in [thread.name for thread in threading.enumerate()]
    assert env.games.steps.tolist() == [1] * 256 + [2] * 256


def test_threads_can_be_set():
    env = BatchEnv(300)
    expected = play(env, 5)
    env.num_threads = 3
    assert data_equivalence(play(env, 5), expected, exact=True)
    with pytest.raises(ValueError, match="num_threads"):
        env.num_threads = 0
    assert env.num_threads == len(env._runner._shares) == 3


def test_threads_that_cannot_start_are_not_missed(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    expected = play(BatchEnv(300), 5)
    monkeypatch.setattr(threading.Thread, "start", refuse)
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
from bddg_env.core import _runner

_runner._LEAST_SHARE = 20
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
