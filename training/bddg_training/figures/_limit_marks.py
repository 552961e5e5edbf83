"""What a figure of paths shows of the teams' limits."""

from typing import Any

import numpy as np

from bddg_env._support import TEAMS, Array, other_team
from bddg_env.drawing import BELIEF_COLOURS
from bddg_training.evaluation._episode import Episode

_MOST_SIGHTINGS = 12  # of each opponent


def draw_limits(axes: Any, episode: Episode) -> None:
    """Ranges, sightings and tightest turns, with a legend."""
    for team in TEAMS:
        limits, paths = episode.settings.limits(team), episode.paths[:, episode.settings.team(team)]
        if limits.sensing_range:
            style = {"color": BELIEF_COLOURS[team], "label": f"{team}' range at the start"}
            _draw_circles(axes, paths[0], limits.sensing_range, style)
        if limits.turn_radius and len(centres := _turning_centres(paths, limits.turn_radius)):
            style = {"color": BELIEF_COLOURS[team], "label": f"{team}' tightest turns", "ls": ":"}
            _draw_circles(axes, centres, limits.turn_radius, style)
        if episode.beliefs and team in episode.beliefs:
            _draw_sightings(axes, episode, team, episode.beliefs[team])
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, framealpha=0.8)


def _draw_circles(axes: Any, centres: Array, radius: float, style: dict[str, Any]) -> None:
    """As an artist, which does not widen the view."""
    from matplotlib.lines import Line2D

    rim = np.append(radius * np.exp(2j * np.pi * np.linspace(0, 1, 181)), np.nan)
    points = np.add.outer(centres @ [1, 1j], rim).ravel()
    axes.add_artist(Line2D(points.real, points.imag, linewidth=1, zorder=1, **style))


def _turning_centres(paths: Array, radius: float) -> Array:
    """(K, 2): for each player that turns, that of the circle inside its sharpest turn."""
    places = paths @ [1, 1j]
    moves = np.diff(places, axis=0)
    turns, centres = np.angle(moves[1:] * moves[:-1].conj()), []
    for player in np.flatnonzero((np.abs(turns) > 1e-3).any(axis=0)):
        step = np.abs(turns[:, player]).argmax()
        turn = turns[step, player]
        inwards = np.angle(moves[step, player]) + turn / 2 + np.copysign(np.pi / 2, turn)
        centres.append(places[step + 1, player] + radius * np.exp(1j * inwards))
    return np.array(centres, complex)[:, None].view(float)


def _draw_sightings(axes: Any, episode: Episode, team: str, beliefs: Array) -> None:
    opponents, colour = episode.settings.team(other_team(team)), BELIEF_COLOURS[team]
    shown, truth = beliefs[:, opponents], episode.paths[:, opponents]
    if (is_unseen := np.isnan(shown)).any():
        unseen = np.where(is_unseen, truth, np.nan)
        halo = {"color": colour, "linewidth": 7, "alpha": 0.4, "zorder": 1}
        axes.plot(unseen[..., 0], unseen[..., 1], **halo)[0].set_label(f"unseen by {team}")
    if (limits := episode.settings.limits(team)).delay or limits.noise:
        moments = slice(None, None, 1 + len(shown) // _MOST_SIGHTINGS)
        links = np.stack([shown[moments], truth[moments]]).reshape(2, -1, 2)
        late = f", {limits.delay} steps late" * bool(limits.delay)
        axes.plot(links[..., 0], links[..., 1], color=colour, linewidth=0.6, zorder=1)
        axes.plot(*links[0].T, ".", color=colour, label=f"as {team} see it{late}")
