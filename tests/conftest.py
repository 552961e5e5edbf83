import os
import signal

import pytest

os.environ["SDL_VIDEODRIVER"] = "dummy"  # windows open, but on no screen
os.environ["SDL_AUDIODRIVER"] = "dummy"
os.environ["OMP_NUM_THREADS"] = "1"  # the tests run side by side, and their networks are small
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job begins by ignoring it


@pytest.fixture(autouse=True, scope="session")
def real_quick_search():
    """Every run and every plain `evaluate` makes a quick search, so the tests make it quicker.

    Yields a function that gives one test the real default again.
    """
    from bddg_training.evaluation.search import _worst_case

    quicker = {"_QUICK_STARTS": 2, "_QUICK_EFFORT": 0.05}
    real = {name: getattr(_worst_case, name) for name in quicker}

    def use(patch, values=real):
        for name, value in values.items():
            patch.setattr(_worst_case, name, value)

    with pytest.MonkeyPatch.context() as patch:
        use(patch, quicker)
        yield use
