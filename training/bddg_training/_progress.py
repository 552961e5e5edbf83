"""A progress bar on standard error, which appears only once the work has taken a while."""

import threading
from typing import Any

_PATIENCE = 3.0  # seconds


def progress_bar(description: str, total: float) -> Any:
    """A tqdm bar. Setting TQDM_DISABLE=1 hides it."""
    from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread or lock that outlives the bar, so none crosses a fork
        _lock = threading.RLock()

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    timing = {"delay": _PATIENCE, "mininterval": 0.5, "miniters": 0}
    return Bar(desc=description, total=total, leave=False, bar_format=layout, **timing)


def advance(bar: Any, position: float) -> None:
    if not bar.disable:
        bar.update(min(position, bar.total) - bar.n)
