"""marl-eval itself reads the leaderboard's export."""

import json

import numpy as np
import pytest

from bddg_training import benchmark
from made_up_entries import write_mixed_entries

processing = pytest.importorskip("marl_eval.utils.data_processing_utils")
plotting = pytest.importorskip("marl_eval.plotting_tools.plotting")


def test_every_environment_gives_matrices_curves_and_a_plot(tmp_path):
    write_mixed_entries(tmp_path)
    benchmark.publish(tmp_path)
    raw, found = json.loads((tmp_path / "marl-eval.json").read_text()), {}
    for env in raw:
        data = processing.data_process_pipeline(raw, ["score"])
        assert "extra" in data  # the pipeline only prints its errors
        found[env] = processing.create_matrices_for_rliable(data, env, ["score"])
    scores, curves = (part["mean_norm_score"]["whole"] for part in found["bddg-pursuers"])
    assert curves.shape == (3, 10, 11)
    np.testing.assert_allclose(scores[:, 0] / scores[0, 0], np.divide([0.9, 0.8, 0.7], 0.9))
    figure = plotting.performance_profiles(found["bddg-pursuers"][0], "score", ["score"])
    assert "WHOLE" in [line.get_label() for line in figure.axes[0].lines]
