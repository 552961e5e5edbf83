"""A progress bar on standard error, which appears only once the work has taken a while."""

import sys
import threading
from typing import Any

from bddg_env._compiler import is_terminal

_PATIENCE = 3.0  # seconds


def progress_bar(description: str, total: float, patience: float | None = None) -> Any:
    """A tqdm bar, drawn only on a terminal or in a notebook. Setting TQDM_DISABLE=1 hides it."""
    from tqdm.auto import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # no thread or lock that outlives the bar, so none crosses a fork
        _lock = threading.RLock()

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    options = {"delay": patience or _PATIENCE, "mininterval": 0.5, "miniters": 0}
    if "ipykernel" not in sys.modules and not is_terminal(sys.stderr):
        options["disable"] = True
    return Bar(desc=description, total=total, leave=False, bar_format=layout, **options)


def advance(bar: Any, position: float) -> None:
    if not bar.disable:
        bar.update(min(position, bar.total) - bar.n)
