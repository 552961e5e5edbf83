"""A delay's history counts in the size of a batch."""

import numpy as np
import pytest

from bddg_env import Settings
from bddg_training import Suite
from bddg_training.evaluation import _suites


@pytest.mark.parametrize("copies", [1, 4])
@pytest.mark.parametrize("limits", ["pursuer_limits", "evader_limits"])
def test_batches_shrink_as_the_delay_grows(limits, copies, monkeypatch):
    monkeypatch.setattr(_suites, "_BATCH_BYTES", budget := 2**20)
    suite = Suite("2v2", size=30)
    batches = list(suite.batches(Settings.from_arguments(**{limits: {"delay": 1000}}), copies))
    sizes = [
        copies * (games._limit_state.past.nbytes + games.observe().nbytes) for games in batches
    ]
    assert budget / 2 < max(sizes) <= budget
    (plain,) = suite.batches()
    np.testing.assert_array_equal(
        np.vstack([games.positions for games in batches]), plain.positions
    )
