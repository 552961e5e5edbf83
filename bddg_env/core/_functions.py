"""A user's own reward and observation functions, and the checks of what they return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bddg_env._support import Array, name_of

if TYPE_CHECKING:
    from bddg_env.core._games import Games


@dataclass(frozen=True)
class Functions:
    """What an environment pays and shows in place of the game's own rewards and observations."""

    reward: Callable[..., Any] | None
    observation: Callable[..., Any] | None
    n_features: int

    def rewards(self, before: "Games", after: "Games") -> Array:
        """(games, agents). A game that was over before the step is paid nothing."""
        assert self.reward is not None
        whose, settings = f"The reward function {name_of(self.reward)}", after.settings
        paid = _numbers(whose, self.reward(before, after._snapshot()), np.float64)
        shape = len(after), len(settings.agents)
        if paid.shape == shape[:1]:
            paid = np.outer(paid, np.repeat([1, -1], [settings.n_pursuers, settings.n_evaders]))
        if paid.shape != shape:
            raise ValueError(
                f"{whose} must return the pursuers' rewards as (games,), here {shape[:1]}, or "
                f"everyone's as (games, agents), here {shape}; not {paid.shape}."
            )
        return _finite(whose, np.where(before.running[:, None], paid + 0.0, 0.0))

    def observations(self, games: "Games") -> Array:
        """(games, agents, features)"""
        rows = games.observe(None, self.observation)
        if rows.shape[-1] != self.n_features:
            raise ValueError(
                f"The observation function {name_of(self.observation)} returned {rows.shape[-1]} "
                f"features after {self.n_features} at first. Keep their number the same."
            )
        return rows


def observed_by(function: Callable[..., Any], games: "Games") -> Array:
    """(games, agents, features) from an observation function."""
    whose, shape = f"The observation function {name_of(function)}", games.active.shape
    rows = _numbers(whose, function(games._snapshot()), np.float32)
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
