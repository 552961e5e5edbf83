"""Starting and stopping Ray."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bddg_env._support import import_extra

# Ray reads these as it is imported. Despite its name, the second means "loopback only" anywhere.
_LOCAL_ONLY = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


@contextmanager
def ray_session(address: str | None = None) -> Iterator[Any]:
    """Ray as the caller has started it, or else at `address`, or else on this machine alone."""
    added = [] if address else [name for name in _LOCAL_ONLY if name not in os.environ]
    os.environ.update({name: _LOCAL_ONLY[name] for name in added})
    try:
        ray = import_extra("ray", "ray")
        if ray.is_initialized():
            yield ray
            return
        ray.init(address or "local", include_dashboard=False)
        try:
            yield ray
        finally:
            ray.shutdown()
    finally:
        for name in added:
            del os.environ[name]
