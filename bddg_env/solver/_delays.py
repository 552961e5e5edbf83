"""Says why a large game keeps its user waiting."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from bddg_env.solver._subsets import is_small

_SECONDS = 10.0
_CURES = {
    "reset": "Each start that is drawn is solved, also one that a filter of `starts` then rejects. "
    "Use fewer games or spare pursuers, or turn the filters off.",
    "solve": "Set time_limit to get the best assignment found by then.",
}


def explaining_delay(n_pursuers: int, n_evaders: int, job: str) -> AbstractContextManager[None]:
    if is_small(n_pursuers, n_evaders):
        return nullcontext()
    return _warning_after_a_while(
        f"This {job} has taken {_SECONDS:g} s and goes on, since the exact assignment of "
        f"{n_pursuers}v{n_evaders} is a hard problem. {_CURES[job]}"
    )


@contextmanager
def _warning_after_a_while(message: str) -> Iterator[None]:
    timer = threading.Timer(_SECONDS, warnings.warn, [message])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
