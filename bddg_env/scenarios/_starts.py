"""Where episodes start: in some ranges, on a list, or as a user's function says."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bddg_env._support import LARGEST, Array, finite_array, name_of
from bddg_env.scenarios._scenario import Scenario, per_evader_weights
from bddg_env.scenarios._zone import Zone

_Range: TypeAlias = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class Starts:
    """The uniform ranges, each `(low, high)`, from which starts are drawn.

    Attributes:
        x: For everyone. By default (0, 20), widening with the square root of M beyond 10 evaders.
            With a zone it runs round that in degrees, from a random bearing; by default (0, 360).
        pursuer_y, evader_y: Heights: above the border, or from the zone.
        pursuer_speeds, evader_speeds: In lengths per unit of time.
        evader_weights: One weight per evader, or one for all.
        holdable: Keep only starts where optimal pursuers capture every evader that counts,
            or, if they are outnumbered, one each.
        cooperative: Keep only starts where optimal play sends a pair after some evader.
        tight: Keep only starts whose `switching_bounds` meet.
        ordered: Number each team by its drawn x: from left to right, or anticlockwise round a zone.
            Only players that the rules treat alike trade places: those with the same weight, limits
            and given target.
    """

    x: _Range | None = None
    pursuer_y: _Range = (0.0, 5.0)
    evader_y: _Range = (6.0, 14.0)
    pursuer_speeds: _Range = (1.0, 1.2)
    evader_speeds: _Range = (0.5, 0.85)
    evader_weights: float | tuple[float, ...] = 1.0
    holdable: bool = True
    cooperative: bool = False
    tight: bool = False
    ordered: bool = False

    def __post_init__(self) -> None:
        floors = {"x": -LARGEST, "pursuer_y": -LARGEST, "evader_y": 0.0}
        floors |= {"pursuer_speeds": 1 / LARGEST, "evader_speeds": 1 / LARGEST}
        for name, floor in floors.items():
            if name == "x" and self.x is None:
                continue
            span = finite_array(name, getattr(self, name))
            if span.shape != (2,) or not floor <= span[0] <= span[1]:
                raise ValueError(
                    f"{name} must be (low, high) with {floor:g} <= low <= high, "
                    f"not {getattr(self, name)!r:.100}."
                )
            object.__setattr__(self, name, tuple(span.tolist()))
        weights = finite_array("evader_weights", self.evader_weights)
        plain = tuple(weights.tolist()) if weights.ndim else float(weights)
        object.__setattr__(self, "evader_weights", plain)


Draw: TypeAlias = Callable[[np.random.Generator], Scenario]
AnyStarts: TypeAlias = Starts | tuple[Scenario | Starts, ...] | Draw


def listed(starts: AnyStarts) -> tuple[Scenario | Starts, ...]:
    """What can be known of the starts without drawing one."""
    if isinstance(starts, Starts):
        return (starts,)
    return () if callable(starts) else starts


def drawn_by(function: Draw, rng: np.random.Generator) -> Scenario:
    start = function(rng)
    if not isinstance(start, Scenario):
        raise ValueError(
            f"The starts function {name_of(function)} must return a Scenario, not {start!r:.100}."
        )
    return start


def player_ranges(
    starts: Starts, n_pursuers: int, n_evaders: int, zone: Zone | None = None
) -> Array:
    """(players, 4, 2): the low and high of each player's x, y, speed and weight."""
    # Widening any faster would leave a large team with gaps that it can rarely hold.
    x = starts.x or (0.0, 360.0 if zone else 20 * math.sqrt(max(n_evaders, 10) / 10))
    weights = per_evader_weights(starts.evader_weights, n_evaders)
    pursuer = [x, starts.pursuer_y, starts.pursuer_speeds, (0.0, 0.0)]
    evaders = [[x, starts.evader_y, starts.evader_speeds, (w, w)] for w in weights]
    return np.array([pursuer] * n_pursuers + evaders)
