"""What a picture of a game contains, whichever library draws it."""

from typing import NamedTuple

import numpy as np

from bddg_env._games import Games
from bddg_env._jit import kernel
from bddg_env._records import Array, positions
from bddg_env.solver._engagement import describe
from bddg_env.solver._geometry import reach, threat_to

# From Okabe and Ito's palette. Shapes tell the teams apart as well: discs and triangles.
PURSUER_COLOUR, EVADER_COLOUR = "#0072b2", "#d55e00"
_OUTLINE_POINTS = 240


class View(NamedTuple):
    """The map from the plane to pixels."""

    origin: Array  # the point at pixel (0, 0)
    scale: Array  # pixels per unit along x and y; negative along y

    def to_pixels(self, points: Array) -> Array:
        return (points - self.origin) * self.scale

    def from_pixels(self, pixels: Array) -> Array:
        return pixels / self.scale + self.origin


def player_label(index: int, n_pursuers: int) -> str:
    return f"P{index}" if index < n_pursuers else f"E{index - n_pursuers}"


def aimpoints(teams: Array, n_pursuers: int, radius: float) -> Array:
    """(evaders, 2): where optimal play takes each evader of one game, on the border if it must."""
    evaders = teams[0, n_pursuers:]
    outcomes = np.full((1, len(evaders), 3), np.nan)
    headings, gradient = np.zeros((2, *teams.shape, 2))
    describe(teams, n_pursuers, radius, outcomes, headings, gradient)
    runs = headings[0, n_pursuers:]
    lengths = np.divide(evaders["y"], -runs[:, 1], np.zeros(len(runs)), where=runs[:, 1] < 0)
    crossings = positions(evaders) + runs * lengths[:, None]
    return np.where(np.isnan(outcomes[0, :, :2]), crossings, outcomes[0, :, :2])


def region_outline(players: Array, evader: int, pursuers: Array, radius: float) -> Array:
    """The edge of the region that the player `evader` reaches before all of `pursuers`."""
    angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    lengths = np.full(len(rays), np.inf)
    for pursuer in pursuers:
        _shorten(lengths, rays, players, evader, pursuer, radius)
    return positions(players[evader]) + rays * lengths[:, None]


@kernel
def _shorten(
    lengths: Array, rays: Array, players: Array, evader: int, pursuer: int, radius: float
) -> None:
    threat = threat_to(players[evader], players[pursuer])
    for k in range(len(rays)):
        lengths[k] = min(lengths[k], reach(threat, radius, rays[k, 0], rays[k, 1]))


def fitted_view(start: Games, size: tuple[int, int], header: int) -> View:
    """A view of the players, the border and the outcome of optimal play, below a header."""
    teams = start.best_assigned() if start.games["choosing"][0] else start.teams
    aims = aimpoints(teams, start.rules.n_pursuers, start.rules.radius)
    points = np.concatenate([positions(teams[0]), aims, [[aims[0, 0], 0.0]]])
    low, high = points.min(axis=0), points.max(axis=0)
    extent = np.maximum(high - low, max(4 * start.rules.radius, 1e-9))
    room = np.array([size[0], size[1] - header])
    scale = 0.8 * (room / extent).min() * np.array([1, -1])
    return View((low + high) / 2 - (room / 2 + [0, header]) / scale, scale)
