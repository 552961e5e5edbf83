"""Copies and pickles of games and environments."""

import gzip
import pickle

import numpy as np

from core.stored_environments import play
from helpers import DATA


def test_pickles_of_an_earlier_release_play_on():
    stored = gzip.decompress((DATA / "environments-e4ae401.pickle.gz").read_bytes())
    things, later_play = pickle.loads(stored)
    for thing, expected in zip(pickle.loads(things), later_play, strict=True):
        np.testing.assert_allclose(play(thing, 15), expected, atol=1e-6)
