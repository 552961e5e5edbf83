"""The one estimate of the shortfall, and the resampling of starts behind every interval."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bddg_env._support import Array
from bddg_training import _legacy
from bddg_training.evaluation._stakes import LEAST_GAIN

_RESAMPLES = 1000
_PICKS_AT_ONCE = 2**22

Episodes = Mapping[str, Array]


def combined(against_opponent: Any, found_share: Any) -> Any:
    """The shortfall, if the search takes this share of the stake that the opponent left."""
    return against_opponent + (1 - against_opponent) * found_share


def share_found(gain: Any, left: Any, stake: Any) -> Any:
    """From totals over the searched starts: the search's gain, and what was left of the stake."""
    return (gain / np.where(left > LEAST_GAIN * stake, left, np.inf)).clip(0, 1)


def shortfall(played: Episodes, searched: Episodes | None) -> float:
    """From the episodes against the opponent, and those that a search found on the first starts."""
    return float(_from_totals(*_parts(played, searched).sum(axis=1)))


def resampled_shortfalls(played: Episodes, searched: Episodes | None) -> Array:
    """Results on the same starts are resampled alike, so they can be averaged and subtracted."""
    n_searched = len(searched["gap"]) if searched else 0
    return _from_totals(*resampled_totals(_parts(played, searched), played, n_searched))


def resampled_totals(figures: Array, played: Episodes, n_searched: int = 0) -> Array:
    """(figures, resamples): bootstrap totals of (figures, episodes). NaN for a single episode.

    Episodes from one start are drawn together, since repeating a start says nothing about others.
    The searched starts are drawn apart from the rest, so that every resample has as many.
    """
    count = figures.shape[1]
    if count == 1:
        return np.full((len(figures), _RESAMPLES), np.nan)
    firsts, starts = np.unique(start_numbers(played), return_inverse=True)
    if len(firsts) == 1:  # the task is that one start, and only chance varies
        firsts = starts = np.arange(count)
    by_start = np.array([np.bincount(starts, figure) for figure in figures])
    totals, rng = np.zeros((len(figures), _RESAMPLES)), np.random.default_rng(0)
    for group in (by_start[:, firsts < n_searched], by_start[:, firsts >= n_searched]):
        size = group.shape[1]
        at_once = max(1, _PICKS_AT_ONCE // max(size, 1))
        for first in range(0, _RESAMPLES if size else 0, at_once):
            picks = rng.integers(size, size=(min(at_once, _RESAMPLES - first), size))
            totals[:, first : first + at_once] += [row.take(picks).sum(axis=1) for row in group]
    return totals


def start_numbers(played: Episodes) -> Array:
    """For each episode, the index of the first one that has the same start."""
    ids = _legacy.start_ids(played)
    _, firsts, starts = np.unique(ids, return_index=True, return_inverse=True)
    return firsts[starts]


def interval(resampled: Array) -> tuple[float, float]:
    """The middle 95%."""
    low, high = np.percentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def _parts(played: Episodes, searched: Episodes | None) -> Array:
    """(5, episodes), in the order of `_from_totals`. NaN in results stored without stakes."""
    parts = np.zeros((5, len(played["gap"])))
    parts[0], parts[1] = played.get("loss", np.nan), played.get("stake", np.nan)
    if searched:
        losses, stakes = parts[:2, : len(searched["gap"])]
        parts[2:, : len(losses)] = searched.get("loss", np.nan) - losses, stakes - losses, stakes
    return parts


def _from_totals(loss: Any, stake: Any, gain: Any, left: Any, searched_stake: Any) -> Array:
    # With a hidden carrier each start's loss is an estimate, which is clipped only in the total.
    against_opponent = np.clip(loss / np.where(stake == 0, 1, stake), 0, 1)
    return combined(against_opponent, share_found(gain, left, searched_stake))
