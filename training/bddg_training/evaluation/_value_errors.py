"""How far a value function is from the exact one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bddg_env._support import Array


@dataclass(frozen=True, eq=False)
class ValueErrors:
    """The result of `evaluate_value`. An error is the estimate less the exact value.

    Attributes:
        task: The suite's name.
        team: The one whose value was estimated.
        target: In words, what the function was asked for.
        starts: An array per column, with a number per estimate: `estimate`, `exact`, `descent`
            (the weighted height that evaders still lose under optimal play), `breach` (whether
            that play has one), `is_bound` (whether `exact` may not be the game's value), the index
            of the `start`, and the `step`.
        play: The same for every later state in which the episode still runs.
        seems_to_give: Another convention that fits the estimates far better, or None.
        has_limits: Whether `exact` is of the game without the task's limits. If not, a bound is
            the pursuers' guarantee in switching play.
    """

    task: str
    team: str
    target: str
    starts: dict[str, Array]
    play: dict[str, Array]
    seems_to_give: str | None = None
    has_limits: bool = False

    def __repr__(self) -> str:
        doubt = f"; it seems to give {self.seems_to_give}" if self.seems_to_give else ""
        return (
            f"<ValueErrors on {self.task} in {self.target}, for the {self.team}: "
            f"{describe(self, self.starts)} on starts, {describe(self, self.play)} along play"
            f"{doubt}>"
        )

    def summary(self) -> dict[str, Any]:
        """Each figure on the starts, and with the prefix `play_` along play. None is undefined."""
        names = ("task", "team", "target", "seems_to_give")
        along_play = {f"play_{key}": figure for key, figure in _figures(self.play).items()}
        return {name: getattr(self, name) for name in names} | _figures(self.starts) | along_play


def reference(errors: ValueErrors, states: dict[str, Array]) -> str:
    """In words, what the estimates of these states are held against."""
    if not states["is_bound"].any():
        return "exact"
    return "the value without limits" if errors.has_limits else "a bound"


def describe(errors: ValueErrors, states: dict[str, Array]) -> str:
    figures = _figures(states)
    if figures["relative_error"] is None:
        return "no relative error"
    bound = f" (against {reference(errors, states)})" * (not figures["value_is_exact"])
    words = "mean error {mean_error:.3g}, {relative_error:.2%} of the descent"
    return words.format(**figures) + bound


def _figures(states: dict[str, Array]) -> dict[str, Any]:
    errors, descent = states["estimate"] - states["exact"], states["descent"].sum()
    measures: dict[str, Callable[[], Any]] = {
        "mean_error": lambda: np.abs(errors).mean(),
        "rms_error": lambda: np.sqrt(np.square(errors).mean()),
        "worst_error": lambda: np.abs(errors).max(),
        "bias": errors.mean,
        "breach_share": states["breach"].mean,
    }
    return {
        "estimates": len(errors),
        "relative_error": float(np.abs(errors).sum() / descent) if descent > 0 else None,
        **{key: float(measure()) if len(errors) else None for key, measure in measures.items()},
        "value_is_exact": not states["is_bound"].any(),
    }
