"""Checks of what a user's reward or observation function returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_env._support import Array, name_of
from bddg_env.scenarios._settings import Settings


def checked_rewards(
    function: Callable[..., Any], answer: Any, settings: Settings, is_paid: Array
) -> Array:
    """(games, agents), with zeros in the games that are not `is_paid`."""
    whose = f"The reward function {name_of(function)}"
    paid, shape = _numbers(whose, answer, np.float64), (len(is_paid), len(settings.agents))
    if paid.shape == shape[:1]:
        paid = np.stack([paid] * settings.n_pursuers + [-paid] * settings.n_evaders, axis=1)
    if paid.shape != shape:
        raise ValueError(
            f"{whose} must return the pursuers' rewards as (games,), here {shape[:1]}, or "
            f"everyone's as (games, agents), here {shape}; not {paid.shape}."
        )
    paid[~is_paid] = 0.0
    return _finite(whose, paid + 0.0)


def checked_observations(
    function: Callable[..., Any], answer: Any, shape: tuple[int, ...]
) -> Array:
    """(games, agents, features), for this `shape` of (games, agents)."""
    whose = f"The observation function {name_of(function)}"
    rows = _numbers(whose, answer, np.float32)
    if rows.ndim != 3 or rows.shape[:2] != shape or not rows.shape[2]:
        raise ValueError(
            f"{whose} must return (games, agents, features), here ({shape[0]}, {shape[1]}, any), "
            f"not {rows.shape}. It has a row for every agent of both teams."
        )
    return _finite(whose, rows)


def _numbers(whose: str, answer: Any, dtype: Any) -> Array:
    """A copy, since the function may write into its array again."""
    try:
        with np.errstate(over="ignore"):
            return np.asarray(answer).astype(dtype, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{whose} must return an array of numbers, not {answer!r:.100}.") from None


def _finite(whose: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        raise ValueError(f"{whose} returned NaN or infinity. Make it finite in every state.")
    return array
