"""Says why a large game keeps its user waiting."""

import math
import threading
import time
import warnings

_SECONDS = 10.0
_CURES = {
    "reset": "Each start that is drawn is solved, also one that a filter of `starts` then rejects. "
    "Use fewer games or spare pursuers, or turn the filters off.",
    "solve": "Set time_limit to get the best assignment found by then.",
}
_waiting = threading.local()  # `job`: the due time and description of what a thread is at


class explaining_delay:
    """Within this context, `explain_if_overdue` warns once."""

    def __init__(self, n_pursuers: int, n_evaders: int, job: str) -> None:
        self._job = time.monotonic() + _SECONDS, n_pursuers, n_evaders, job

    def __enter__(self) -> None:
        _waiting.job = self._job

    def __exit__(self, *_: object) -> None:
        _waiting.job = None


def explain_if_overdue() -> None:
    due, n, m, job = getattr(_waiting, "job", None) or (math.inf, 0, 0, "")
    if time.monotonic() > due:
        _waiting.job = None
        warnings.warn(
            f"This {job} has taken {_SECONDS:g} s and goes on, since the exact assignment of "
            f"{n}v{m} is a hard problem. {_CURES[job]}",
            stacklevel=1,
        )
