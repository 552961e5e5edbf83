"""Where a policy gives value away: its agents' regrets, by the state of their own engagement."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bddg_env import Games, Settings, features
from bddg_env._support import Array, positive
from bddg_training._files import pack, unpack

# The edges of the cells. Lengths are in the observations' unit.
_DISTANCES = np.geomspace(1 / 128, 2, 25)
_BEARINGS = np.linspace(0, 360, 73)
_HEIGHTS = np.linspace(-0.25, 1.75, 65)
_SHAPE = len(_DISTANCES) - 1, len(_BEARINGS) - 1, len(_HEIGHTS) - 1
_LEAST_SCALE = 1 / 1600  # of the length unit. It keeps rounding error from looking like a flaw.


@dataclass(frozen=True, eq=False)
class FlawMap:
    """A sample of the steps that a search played, in cells of (distance, bearing, height).

    Distance and bearing are those of an agent's first sight line, from a pursuer to the evader, in
    the true game. With a zone, the game is first turned so that the zone lies straight below that
    evader. The height is the agent's own. The outermost cells also hold whatever lies beyond them.

    Attributes:
        length_unit: The length by which the cells are scaled.
        visits: The steps sampled in each cell; 0 where the search never came.
        regrets: The sum of the value that the agent gave away in those steps.
    """

    length_unit: float
    visits: Array
    regrets: Array

    @classmethod
    def empty(cls, length_unit: float) -> Self:
        """A map without a visit."""
        return cls(length_unit, np.zeros(_SHAPE, np.int64), np.zeros(_SHAPE))

    def __repr__(self) -> str:
        return f"<FlawMap of {self.visits.sum():,} steps in {(self.visits > 0).sum():,} cells>"

    @property
    def edges(self) -> tuple[Array, Array, Array]:
        """Of the cells along each axis: in the game's lengths, and in degrees from the x axis."""
        return _DISTANCES * self.length_unit, _BEARINGS.copy(), _HEIGHTS * self.length_unit


def note_regrets(
    flaws: FlawMap, games: Games, team: str, played: Array, rng: np.random.Generator
) -> None:
    """Add the regret for what it `played` of one engaged agent in each game, drawn at random."""
    seen, rows = games.unlimited().observe(team), np.arange(len(games))
    is_engaged = (seen[..., features.DISTANCE] > 0) & games.running[:, None]
    agents = (rng.random(is_engaged.shape) * is_engaged).argmax(axis=1)
    best = games.optimal_actions()
    swapped = best.copy()
    swapped[rows, games.settings.team(team).start + agents] = played[rows, agents]
    trials = games.branch(np.tile(rows, 2))
    trials.step(np.concatenate([best, swapped]))
    regrets = np.subtract(*trials.values(penalty=False).reshape(2, -1))
    regrets *= 1 if team == "pursuers" else -1

    rows = rows[is_engaged[rows, agents]]
    seen = seen[rows, agents[rows]]
    cells = (
        np.digitize(seen[:, features.DISTANCE], _DISTANCES[1:-1]),
        np.digitize(_bearings(seen, games.settings), _BEARINGS[1:-1]),
        np.digitize(seen[:, features.OWN_HEIGHT], _HEIGHTS[1:-1]),
    )
    np.add.at(flaws.visits, cells, 1)
    np.add.at(flaws.regrets, cells, regrets[rows].clip(min=0))


def _bearings(seen: Array, settings: Settings) -> Array:
    angles = np.arctan2(seen[:, features.SIGHT_Y], seen[:, features.SIGHT_X])
    if settings.zone:
        row = seen[:, features.size(len(settings.agents)) :]
        downhill = np.arctan2(
            row[:, features.EVADER_DOWNHILL_Y], row[:, features.EVADER_DOWNHILL_X]
        )
        angles -= downhill + np.pi / 2
    return np.degrees(angles) % 360


def mean_regrets(flaws: FlawMap) -> tuple[list[Array], float]:
    """The means over each axis, NaN where never reached, and the top of a colour scale for them."""
    with np.errstate(invalid="ignore"):
        means = [flaws.regrets.sum(axis) / flaws.visits.sum(axis) for axis in range(3)]
    least = _LEAST_SCALE * flaws.length_unit
    erring = np.concatenate([mean[mean > least] for mean in means])
    # A cell with a single sample must not set the scale.
    return means, float(np.percentile(erring, 90)) if len(erring) else least


def map_to_dict(flaws: FlawMap) -> dict[str, Any]:
    arrays = {"visits": pack(flaws.visits, "<u4"), "regrets": pack(flaws.regrets, "<f4")}
    return {"length_unit": flaws.length_unit, **arrays}


def map_from_dict(stored: dict[str, Any]) -> FlawMap:
    visits, regrets = unpack(stored["visits"], "<u4"), unpack(stored["regrets"], "<f4")
    arrays = visits.astype(np.int64).reshape(_SHAPE), regrets.astype(float).reshape(_SHAPE)
    return FlawMap(positive("length_unit", stored["length_unit"]), *arrays)
