"""Where the players stand and how fast they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bddg_env._records import NOBODY, PLAYER, positions
from bddg_env._support import LARGEST, Array, finite_array
from bddg_env.scenarios._zone import Zone, as_zone

MAX_TEAM = 2000
PLAYER_KEYS = ("pursuers", "evaders", "pursuer_speeds", "evader_speeds", "evader_weights")
_MOST_TO_SHOW = 20  # players


@dataclass(frozen=True, init=False, eq=False)
class Scenario:
    """An immutable state of the game. The evaders run for the border y = 0, or for a zone.

    Args:
        pursuers: N positions `[x, y]`.
        evaders: M positions `[x, y]`, none below the border or inside the zone.
        pursuer_speeds: One speed per pursuer, or one for the whole team.
        evader_speeds: One speed per evader, or one for the whole team.
        evader_weights: Each evader's importance in the payoff. Weight 0 makes a decoy.
        zone: A `Zone`, a dict of its arguments, or a Shapely or GeoJSON shape, to defend in place
            of the border.
    """

    pursuers: Array
    evaders: Array
    pursuer_speeds: Array
    evader_speeds: Array
    evader_weights: Array
    zone: Zone | None = None

    def __init__(
        self,
        pursuers: ArrayLike,
        evaders: ArrayLike,
        pursuer_speeds: ArrayLike,
        evader_speeds: ArrayLike,
        evader_weights: ArrayLike = 1.0,
        zone: Any = None,
    ) -> None:
        pursuers, evaders = _positions("pursuers", pursuers), _positions("evaders", evaders)
        object.__setattr__(self, "zone", as_zone(zone))
        _check_outside(evaders, self.zone)
        arrays = (
            pursuers,
            evaders,
            _speeds("pursuer_speeds", pursuer_speeds, len(pursuers)),
            _speeds("evader_speeds", evader_speeds, len(evaders)),
            per_evader_weights(evader_weights, len(evaders)),
        )
        for name, array in zip(PLAYER_KEYS, arrays, strict=True):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @property
    def n_pursuers(self) -> int:
        """The number of pursuers, N."""
        return len(self.pursuers)

    @property
    def n_evaders(self) -> int:
        """The number of evaders, M."""
        return len(self.evaders)

    def to_dict(self) -> dict[str, Any]:
        """Plain lists for JSON; `Scenario(**scenario.to_dict())` equals `scenario`."""
        players = {name: getattr(self, name).tolist() for name in PLAYER_KEYS}
        return players | ({"zone": self.zone.to_dict()} if self.zone else {})

    def __repr__(self) -> str:
        if self.n_pursuers + self.n_evaders > _MOST_TO_SHOW:
            return f"<Scenario of {self.n_pursuers} pursuers and {self.n_evaders} evaders>"
        return f"Scenario({', '.join(f'{key}={value}' for key, value in self.to_dict().items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((*self.pursuers.flat, *self.evaders.flat))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Through the constructor, so that copies are read-only too.
        return Scenario, tuple(self.to_dict().values())


def to_players(scenario: Scenario) -> Array:
    return players_of([scenario])[0]


def players_of(scenarios: Sequence[Scenario]) -> Array:
    """A row of players for each of these scenarios, which have the same team sizes."""
    n, m = scenarios[0].n_pursuers, scenarios[0].n_evaders
    pursuers, evaders, *speeds, weights = (
        np.array([getattr(scenario, name) for scenario in scenarios]) for name in PLAYER_KEYS
    )
    all_players = np.zeros((len(scenarios), n + m), PLAYER)
    points = np.concatenate([pursuers, evaders], axis=1)
    all_players["x"], all_players["y"] = points[..., 0], points[..., 1]
    all_players["speed"] = np.concatenate(speeds, axis=1)
    all_players["weight"][:, n:] = weights
    all_players["target"] = NOBODY
    all_players["active"] = True
    return all_players


def from_players(players: Array, n_pursuers: int, zone: Zone | None) -> Scenario:
    points, speeds, n = positions(players), players["speed"], n_pursuers
    return Scenario(points[:n], points[n:], speeds[:n], speeds[n:], players["weight"][n:], zone)


def per_evader_weights(value: ArrayLike, n_evaders: int) -> Array:
    weights = _per_player("evader_weights", value, n_evaders)
    if (weights < 0).any():
        raise ValueError(f"evader_weights must be 0 or more, not {weights.min():g}.")
    return weights


def _check_outside(evaders: Array, zone: Zone | None) -> None:
    heights = zone.heights(evaders) if zone else evaders[:, 1]
    for j in np.flatnonzero(heights < 0):
        if zone:
            raise ValueError(f"evaders[{j}] is {-heights[j]:g} inside the zone. Start it outside.")
        raise ValueError(
            f"evaders[{j}] is below the border, at y = {heights[j]:g}. Give it y >= 0."
        )


def _positions(name: str, value: ArrayLike) -> Array:
    array = finite_array(name, value)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) == 0:
        raise ValueError(
            f"{name} must be one or more positions, [[x, y], ...], but has shape {array.shape}."
        )
    if len(array) > MAX_TEAM:
        raise ValueError(f"{name} has {len(array):,} players; the limit is {MAX_TEAM:,} a team.")
    return array


def _speeds(name: str, value: ArrayLike, count: int) -> Array:
    speeds = _per_player(name, value, count)
    if (speeds < 1 / LARGEST).any():
        raise ValueError(
            f"{name} must be positive (at least {1 / LARGEST:g}), not {speeds.min():g}."
        )
    return speeds


def _per_player(name: str, value: ArrayLike, count: int) -> Array:
    array = finite_array(name, value)
    if array.shape not in {(), (count,)}:
        raise ValueError(
            f"{name} has shape {array.shape}, but the team has {count} players. "
            "Give one number for each, or a single number without brackets for all."
        )
    return np.full(count, array)
