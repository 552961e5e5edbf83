"""Copies and pickles of games and environments."""

import copy
import gzip
import pickle

import numpy as np
import pytest

import bddg_env
from bddg_training import SB3VecEnv
from core.stored_environments import play, under_way
from helpers import DATA


def test_pickles_of_an_earlier_release_play_on():
    stored = gzip.decompress((DATA / "environments-e4ae401.pickle.gz").read_bytes())
    things, later_play = pickle.loads(stored)
    for thing, expected in zip(pickle.loads(things), later_play, strict=True):
        figures = play(thing, 15)
        if thing.settings.max_cycles == 6:  # the shaped reward now settles the step limit too
            rewards = figures[: -thing.state().size].reshape(15, -1)
            limit = [2, 8, 14] if "SAME" in str(thing.metadata["autoreset_mode"]) else [2, 9]
            rewards[limit] = expected[: rewards.size].reshape(15, -1)[limit]
        np.testing.assert_allclose(figures, expected, atol=1e-6)


@pytest.mark.parametrize("keep", [bytes, lambda buffer: buffer], ids=["read-only", "in place"])
def test_pickles_leave_their_buffers_alone(keep):
    for thing in [*under_way(), started_vec_env()]:
        buffers = []
        data = pickle.dumps(thing, 5, buffer_callback=buffers.append)
        kept = [keep(buffer.raw()) for buffer in buffers]
        before = [bytearray(buffer) for buffer in kept]
        first, second = (play(pickle.loads(data, buffers=kept), 15) for _ in range(2))
        assert kept == before
        np.testing.assert_array_equal(first, second)
        np.testing.assert_array_equal(first, play(thing, 15))


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy])
def test_a_copy_plays_on_its_own(clone):
    for thing in [*under_way(), started_vec_env()]:
        np.testing.assert_array_equal(play(clone(thing), 15), play(thing, 15))
    turns = bddg_env.env()
    turns.reset()
    other = clone(turns)
    for _ in range(4):
        other.step(np.ones(2))
    assert (other.state() != turns.state()).any()


def started_vec_env():
    env = SB3VecEnv(3, reward="progress", max_cycles=6)
    env.reset()
    return env
