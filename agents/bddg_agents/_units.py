"""Shows a policy its observations as it had them in training: in the same units, for one goal."""

import warnings
from collections.abc import Sequence

import numpy as np

from bddg_env import Settings, features
from bddg_env._support import Array

# Beyond this the game is on another scale altogether, where trained units would mean nothing.
_LARGEST_FACTOR = 16


def unit_factors(settings: Settings, trained_in: Sequence[float] | None) -> Array | None:
    """What to multiply an observation by; None if it needs no change."""
    ratios = np.divide(settings.units, trained_in or settings.units)
    if (far := np.abs(np.log2(ratios)) > np.log2(_LARGEST_FACTOR)).any():
        warnings.warn(
            f"This policy was trained in the units {trained_in}, far from this game's "
            f"{settings.units}. It is shown the game scaled to fit.",
            stacklevel=2,
        )
    length, speed, weight = np.where(far, 1, ratios)
    factors = np.ones(settings.observation_size, np.float32)
    roster = features.roster(factors, count := len(settings.agents))
    factors[features.size(count + 1) : settings.message_columns.start] = length  # a zone's corners
    if settings.has_inertia:
        factors[[features.VELOCITY_X, features.VELOCITY_Y]] = speed
    factors[[features.DISTANCE, features.SECOND_DISTANCE]] = length
    factors[[features.EVADER_HEIGHT, features.OWN_HEIGHT]] = length
    roster[:, [features.DX, features.DY]], roster[:, features.SPEED] = length, speed
    factors[features.EVADER_WEIGHT] = roster[settings.n_pursuers :, features.ROLE] = weight
    return None if (factors == 1).all() else factors


def check_goal(settings: Settings, had_zone: bool) -> None:
    """A height means something else with a zone, and the way down is not the same everywhere."""
    if had_zone != bool(settings.zone):
        then, now = ("a zone", "the border") if had_zone else ("the border", "a zone")
        raise ValueError(
            f"This policy learned to play for {then}, and cannot play for {now}. Train one on "
            "this task, as with bddg train --algorithm general."
        )


def columns_for(settings: Settings, had_limits: bool, had_inertia: bool) -> Array:
    """Those of an observation that a policy knows. One from a plainer game may try more limits."""
    columns = np.arange(settings.observation_size)
    if not had_limits:
        return columns[: settings.message_columns.start]
    if settings.has_inertia and not had_inertia:
        return np.delete(columns, [features.VELOCITY_X, features.VELOCITY_Y])
    return columns
