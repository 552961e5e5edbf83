"""What a picture of a game contains, whichever library draws it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bddg_env._compiler import kernel
from bddg_env._geometry import reach, threat_to
from bddg_env._records import Geometry, positions
from bddg_env._support import Array, whole_number
from bddg_env.core._games import Games
from bddg_env.scenarios._scenario import Scenario, to_players
from bddg_env.scenarios._settings import Settings
from bddg_env.solver._engagement import describe

# From Okabe and Ito's palette. Shapes tell the teams apart as well: discs and triangles.
PURSUER_COLOUR = "#0072b2"
"""Blue."""
EVADER_COLOUR = "#d55e00"
"""Vermilion."""
BELIEF_COLOURS = {"pursuers": "#56b4e9", "evaders": "#e69f00"}
"""By team, for what that team is shown under limits."""
_OUTLINE_POINTS = 240
_NEWTON_STEPS = 12  # a run that only grazes a zone halves its way in each


class View(NamedTuple):
    """The map from the plane to pixels."""

    origin: Array  # the point at pixel (0, 0)
    scale: Array  # pixels per unit along x and y; negative along y

    def to_pixels(self, points: Array) -> Array:
        return (points - self.origin) * self.scale

    def from_pixels(self, pixels: Array) -> Array:
        return pixels / self.scale + self.origin


def player_label(index: int, n_pursuers: int) -> str:
    """Such as "P0" or "E1", for an index among all players."""
    return f"P{index}" if index < n_pursuers else f"E{index - n_pursuers}"


def aimpoints(all_players: Array, settings: Settings) -> Array:
    """(evaders, 2): where optimal play takes each evader of one game, to the goal if it must."""
    n = settings.n_pursuers
    outcomes = np.full((1, settings.n_evaders, 4), np.nan)
    headings, gradient = np.zeros((2, *all_players.shape, 2))
    describe(all_players, n, settings._geometry, outcomes, headings, gradient)
    aims, is_through = outcomes[0, :, :2], np.isnan(outcomes[0, :, 0])
    if is_through.any():
        starts, runs = positions(all_players[0, n:]), headings[0, n:]
        aims[is_through] = _arrivals(starts[is_through], runs[is_through], settings)
    return aims


def _arrivals(points: Array, headings: Array, settings: Settings) -> Array:
    """Where straight runs meet the goal. Height is convex, so Newton's steps never overshoot."""
    for _ in range(_NEWTON_STEPS):
        heights = settings.heights(points)
        slopes = (headings * settings.downhill(points)).sum(axis=1)
        lengths = np.divide(heights, slopes, np.zeros(len(points)), where=slopes > 1e-6)
        points = points + headings * lengths[:, None]
    return points


def region_outline(
    scenario: Scenario, evader: int, pursuers: Iterable[int], radius: float
) -> Array:
    """(points, 2): the edge of the region that an evader reaches before these faster pursuers."""
    n, m = scenario.n_pursuers, scenario.n_evaders
    crew = [whole_number("pursuer", pursuer, 0, n - 1) for pursuer in pursuers]
    return outline(to_players(scenario), n + whole_number("evader", evader, 0, m - 1), crew, radius)


def outline(players: Array, evader: int, pursuers: Iterable[int], radius: float) -> Array:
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
    threat = threat_to(players[evader], players[pursuer], Geometry(radius, None, None))
    for k in range(len(rays)):
        lengths[k] = min(lengths[k], reach(threat, rays[k, 0], rays[k, 1]))


def fitted_view(start: Games, size: tuple[int, int], header: int) -> View:
    """A view of the players, the goal and the outcome of optimal play, below a header."""
    all_players, zone = start._players_with_best_targets(), start.settings.zone
    aims = aimpoints(all_players, start.settings)
    goal = zone.outline() if zone else np.array([[aims[0, 0], 0.0]])
    points = np.concatenate([positions(all_players[0]), aims, goal])
    low, high = points.min(axis=0), points.max(axis=0)
    extent = np.maximum(high - low, max(4 * start._rules.radius, 1e-9))
    scratch = np.array([size[0], size[1] - header])
    scale = 0.8 * (scratch / extent).min() * np.array([1, -1])
    return View((low + high) / 2 - (scratch / 2 + [0, header]) / scale, scale)
