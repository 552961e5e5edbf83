"""Copies that share nothing."""

from typing import Any

import numpy as np


def with_own_arrays(state: dict[str, Any]) -> dict[str, Any]:
    """An object's state from a pickle, with copies of its arrays.

    They may lie in a buffer that is read-only or shared, as with Ray and joblib.
    """
    return {
        name: np.array(value, order="C") if isinstance(value, np.ndarray) else value
        for name, value in state.items()
    }
