import os
import signal

import pytest

os.environ["SDL_VIDEODRIVER"] = "dummy"  # windows open, but on no screen
os.environ["SDL_AUDIODRIVER"] = "dummy"
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run side by side, and their networks are small
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job begins by ignoring it


@pytest.fixture(autouse=True, scope="session")
def _a_quicker_quick_search():
    """Every run and every plain `evaluate` makes one, and the tests have dozens of those."""
    from bddg_training.evaluation.search import _worst_case

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_worst_case, "_QUICK_STARTS", 2)
        patch.setattr(_worst_case, "_QUICK_EFFORT", 0.05)
        yield
