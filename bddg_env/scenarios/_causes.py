"""Games that a rule of ours decides before anyone moves, and the cause for the user."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from bddg_env._records import positions
from bddg_env._support import Array
from bddg_env.scenarios._starts import Starts, player_ranges
from bddg_env.scenarios._zone import Zone, goal_of, measure

# Without figures, so that a loop over many games is told once.
_TOO_FAST = (
    "An evader gets through, and is at least as fast as a pursuer. Here a pursuer captures only a "
    "slower evader, wherever it stands, and V is the value under that rule. Raise pursuer_speeds "
    "above evader_speeds, if only by a little."
)


def check_starts(
    all_players: Array, n_pursuers: int, radius: float, zone: Zone | None, assignment: object
) -> None:
    """Refuse (games, players) if all have too small a field, and warn of lesser causes."""
    if cause := small_field(all_players, n_pursuers, radius, zone):
        raise ValueError(cause)
    if all_players.shape[1] > n_pursuers + 1 and all(
        _distances(players, n_pursuers).min(axis=0).max() < radius for players in all_players
    ):
        warn(
            f"Every evader begins within capture_radius={radius:g} of a pursuer. Give a radius in "
            "the units of the positions."
        )
    targets = assignment if isinstance(assignment, tuple) else None
    warn(fast_evaders(all_players, n_pursuers, targets))


def check_ranges(
    starts: Starts, n_pursuers: int, n_evaders: int, radius: float, zone: Zone | None
) -> None:
    """As `check_starts`, for causes that every start in these ranges has."""
    (pursuer_low, pursuer_high), (evader_low, evader_high) = starts.pursuer_y, starts.evader_y
    if zone:
        widest = math.hypot(*np.ptp(zone.outline(), axis=0)) + pursuer_high + evader_high
    else:
        width = np.ptp(player_ranges(starts, n_pursuers, n_evaders)[0, 0])
        widest = math.hypot(width, max(evader_high - pursuer_low, pursuer_high - evader_low))
    if (field := max(widest, evader_high)) < radius:
        raise ValueError(_too_small(field, radius))
    if starts.evader_speeds[0] >= starts.pursuer_speeds[1]:
        warn(_TOO_FAST)


def small_field(
    all_players: Array, n_pursuers: int, radius: float, zone: Zone | None
) -> str | None:
    """The cause, if in every game each evader is within the radius of all pursuers and the goal."""
    field = 0.0
    for players in all_players:
        if (field := max(field, _distances(players, n_pursuers).max())) >= radius:
            return None
    heights = measure(goal_of(zone), positions(all_players)[:, n_pursuers:])[..., 0]
    field = max(field, heights.max())
    return _too_small(field, radius) if field < radius else None


def fast_evaders(
    all_players: Array,
    n_pursuers: int,
    targets: Sequence[int] | None,
    breached: Array | None = None,
) -> str | None:
    """The cause, if an evader's speed leaves it without a pursuer in one of these games.

    Args:
        targets: The assignment, if the user has given one.
        breached: (games, evaders), if the games are solved. Those evaders may have lost the one
            pursuer that was near enough.
    """
    pursuers, evaders = all_players["speed"][:, :n_pursuers], all_players["speed"][:, n_pursuers:]
    counts = all_players["weight"][:, n_pursuers:] > 0
    for g, j in np.argwhere(counts & (evaders >= pursuers.min(axis=1, keepdims=True))):
        speed, crew = evaders[g, j], pursuers[g]
        if targets is None:
            # The faster pursuers must also serve all other evaders that are at least as fast.
            is_left = (crew > speed).sum() < (counts[g] & (evaders[g] >= speed)).sum()
            is_left |= breached is not None and breached[g, j]
        else:
            crew = crew[np.equal(targets, j)] if j in targets else crew
            is_left = crew.max() <= speed
        if is_left:
            return _TOO_FAST
    return None


def warn(cause: str | None) -> None:
    """All come from this line, so that Python shows each cause once."""
    if cause:
        warnings.warn(cause, stacklevel=1)


def _distances(players: Array, n_pursuers: int) -> Array:
    """(pursuers, evaders)."""
    points = players["x"] + 1j * players["y"]
    return np.abs(points[:n_pursuers, None] - points[n_pursuers:])


def _too_small(field: float, radius: float) -> str:
    return (
        f"The field is smaller than capture_radius={radius:g}: no evader begins further than "
        f"{field:.3g} from a pursuer or from its goal, so it is caught where it stands. Give a "
        "capture_radius in the units of the positions."
    )
