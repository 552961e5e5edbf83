import copy
import multiprocessing
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import bddg_agents
import bddg_env
from bddg_env import BatchEnv
from helpers import EXAMPLE, rollout, sample_actions

MODES = pytest.mark.parametrize("mode", ["next-step", "same-step"])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"assignment": "switching", "reward": "shaped", "action_type": "discrete"},
        {"assignment": "committed", "starts": {"cooperative": True}},
        {"starts": {"evader_y": (1, 5), "evader_speeds": (0.9, 0.95)}},  # too rare for the kernel
        {"assignment": [1, 0, -1]},
    ],
    ids=str,
)
def test_a_game_in_a_batch_matches_the_single_environment(settings):
    batch = BatchEnv(5, n_pursuers=3, max_cycles=90, **settings)
    single = bddg_env.parallel_env(n_pursuers=3, max_cycles=90, **settings)
    policy = bddg_agents.make("saddle-point", batch, noise=0.5, seed=0)
    observations, rows = batch.reset(seed=10)[0], single.reset(seed=13)[0]
    for _ in range(300):
        np.testing.assert_array_equal(observations[3], list(rows.values()))
        np.testing.assert_array_equal(batch.state()[3], single.state())
        actions = policy(observations)
        observations, *outcome, _ = batch.step(actions)
        if single.agents:
            rows, *expected, _ = single.step(dict(zip(single.agents, actions[3], strict=True)))
            assert [array[3].tolist() for array in outcome] == [[*d.values()] for d in expected]
        else:
            rows = single.reset()[0]
            assert not any(array[3].any() for array in outcome)


@MODES
@pytest.mark.slow
def test_results_do_not_depend_on_the_thread_count(mode):
    results = []
    for threads in (1, 2, 5):
        env = BatchEnv(
            700, num_threads=threads, autoreset_mode=mode, max_cycles=20, reward="shaped"
        )
        results.append([env.reset(seed=0), rollout(env, 50), env.reset(), rollout(env, 3)])
        env.close()
    assert data_equivalence(results[0], results[1], exact=True)
    assert data_equivalence(results[0], results[2], exact=True)


@pytest.mark.slow
def test_the_unrolled_kernels_of_a_large_batch_give_the_same_results():
    large, small = (BatchEnv(size, assignment="switching", max_cycles=80) for size in (1100, 100))
    np.testing.assert_array_equal(large.reset(seed=0)[0][:100], small.reset(seed=0)[0])
    for _ in range(100):
        actions = large.action_space.sample()
        for a, b in zip(large.step(actions)[:4], small.step(actions[:100])[:4], strict=True):
            np.testing.assert_array_equal(a[:100], b)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("env_id", ["bddg/Pursuers-v1", "bddg/Evaders-v1"])
def test_make_vec_matches_gymnasiums_own_vector_env(env_id, mode):
    mode = gymnasium.vector.AutoresetMode(mode)
    settings = {"reward": "shaped", "max_cycles": 50}
    native = gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **settings)
    synced = gymnasium.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **settings)
    assert isinstance(native, bddg_env.TeamVectorEnv)
    assert native.metadata["autoreset_mode"] is mode
    assert native.observation_space == synced.observation_space
    ours, theirs = ([env.reset(seed=3), *rollout(env)] for env in (native, synced))
    for *_, info in theirs:  # Gymnasium leaves tuples unstacked
        for part in (info, info.get("final_info", {})):
            if "outcomes" in part:
                part["outcomes"] = np.array([row or (0.0, 0.0) for row in part["outcomes"]])
    assert data_equivalence(ours, theirs)


def test_gymnasiums_vector_wrappers():
    env = gymnasium.make_vec("bddg/Pursuers-v1", 3, max_cycles=5)
    for wrapper in ("NormalizeObservation", "RecordEpisodeStatistics", "DictInfoToList"):
        env = getattr(gymnasium.wrappers.vector, wrapper)(env)
    env.reset(seed=0)
    assert [info["episode"]["l"] for info in rollout(env, 5)[-1][4]] == [5, 5, 5]


def test_without_autoreset_a_game_waits_for_its_mask():
    env = BatchEnv(2, autoreset_mode="disabled", max_cycles=2)
    env.reset(seed=0)
    steps = rollout(env, 4)
    np.testing.assert_array_equal(steps[1][0], steps[3][0])
    observations = env.reset(options={"reset_mask": np.array([True, False])})[0]
    assert (observations != steps[3][0]).any(axis=(1, 2)).tolist() == [True, False]
    assert rollout(env, 1)[0][3][:, 0].tolist() == [False, True]


def test_autoreset_takes_new_starts():
    env = BatchEnv(300, num_threads=2, max_cycles=1)
    env.reset(seed=0)
    rollout(env, 2)
    env.starts = {"evader_y": (40, 41)}
    rollout(env, 2)
    assert env.games.positions[:, 2:, 1].min() >= 40


def test_returned_arrays_are_fresh():
    env = BatchEnv(4, reward="shaped")
    env.reset(seed=0)
    first = rollout(env, 1)
    kept = copy.deepcopy(first)
    rollout(env, 5)
    assert data_equivalence(first, kept, exact=True)


def test_seeds():
    def starts(seed):
        return BatchEnv(3).reset(seed=seed)[0]

    np.testing.assert_array_equal(starts(5), starts([5, 6, 7]))
    np.testing.assert_array_equal(starts(np.int64(5)), starts(5 + 2**64))
    assert not np.array_equal(starts(None), starts(None))
    env = gymnasium.make("bddg/Pursuers-v1", opponent="random")
    runs = [[env.reset(seed=1), rollout(env, 9), env.reset(), rollout(env, 9)] for _ in range(2)]
    assert data_equivalence(*runs, exact=True)
    assert not np.array_equal(runs[0][0][0], runs[0][2][0])


def test_a_given_start_lasts_one_episode():
    env = bddg_env.parallel_env()
    env.reset(options={"scenario": EXAMPLE, "unknown": 1})
    assert env.scenario == EXAMPLE
    env.reset()
    assert env.scenario != EXAMPLE


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_play_on_alike(clone):
    for env in (
        BatchEnv(4, num_threads=2, max_cycles=9),
        gymnasium.make_vec("bddg/Evaders-v1", 4, opponent="random"),
        gymnasium.make("bddg/Evaders-v1", opponent="dodging", render_mode="human"),
    ):
        env.reset(seed=0)
        rollout(env, 2)
        assert data_equivalence(rollout(clone(env), 12), rollout(env, 12), exact=True)
    parallel, aec = bddg_env.parallel_env(), bddg_env.env()
    parallel.reset()
    aec.reset()
    actions = sample_actions(parallel)
    assert data_equivalence(clone(parallel).step(actions), parallel.step(actions), exact=True)
    assert data_equivalence(clone(aec).last(), aec.last(), exact=True)


def _send_rollout(env, queue):
    queue.put(rollout(env, 20))


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.slow
def test_a_threaded_batch_plays_on_in_another_process(method):
    env = BatchEnv(400, num_threads=2, max_cycles=7)
    env.reset(seed=0)
    rollout(env, 3)  # the threads now exist
    context = multiprocessing.get_context(method)
    queue = context.Queue()
    child = context.Process(target=_send_rollout, args=(env, queue), daemon=True)
    child.start()
    assert data_equivalence(queue.get(timeout=120), rollout(env, 20), exact=True)
    child.join()
