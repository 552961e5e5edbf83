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
        settings, own, colour = episode.settings, episode.settings.team(team), BELIEF_COLOURS[team]
        paths, ranges = episode.paths[:, own], settings.player_limits("sensing_range")[own]
        if (has_edge := (ranges > 0) & (ranges < np.inf)).any():
            style = {"color": colour, "label": f"{team}' range at the start"}
            _draw_circles(axes, paths[0, has_edge], ranges[has_edge], style)
        centres, radii = _turning_circles(paths, settings.player_limits("turn_radius")[own])
        if len(centres):
            style = {"color": colour, "label": f"{team}' tightest turns", "ls": ":"}
            _draw_circles(axes, centres, radii, style)
        if episode.beliefs and settings.limits(team).on_sensing:
            pictures = np.array([episode.beliefs[viewer] for viewer in settings.viewers(team)])
            _draw_sightings(axes, episode, team, pictures)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, framealpha=0.8)


def _draw_circles(axes: Any, centres: Array, radii: Array, style: dict[str, Any]) -> None:
    """As an artist, which does not widen the view."""
    from matplotlib.lines import Line2D

    rim = np.append(np.exp(2j * np.pi * np.linspace(0, 1, 181)), np.nan)
    points = ((centres @ [1, 1j])[:, None] + np.outer(radii, rim)).ravel()
    axes.add_artist(Line2D(points.real, points.imag, linewidth=1, zorder=1, **style))


def _turning_circles(paths: Array, radii: Array) -> tuple[Array, Array]:
    """The centres and radii of the circles inside each limited player's sharpest turn."""
    places = paths @ [1, 1j]
    moves = np.diff(places, axis=0)
    turns, centres = np.angle(moves[1:] * moves[:-1].conj()), []
    turning = np.flatnonzero((np.abs(turns) > 1e-3).any(axis=0) & (radii > 0))
    for player in turning:
        step = np.abs(turns[:, player]).argmax()
        turn = turns[step, player]
        inwards = np.angle(moves[step, player]) + turn / 2 + np.copysign(np.pi / 2, turn)
        centres.append(places[step + 1, player] + radii[player] * np.exp(1j * inwards))
    return np.array(centres, complex)[:, None].view(float), radii[turning]


def _draw_sightings(axes: Any, episode: Episode, team: str, pictures: Array) -> None:
    """From each viewer's beliefs. An opponent is unseen while none of them has it."""
    opponents, colour = episode.settings.team(other_team(team)), BELIEF_COLOURS[team]
    shown, truth = pictures[:, :, opponents], episode.paths[:, opponents]
    if (is_unseen := np.isnan(shown).all(axis=0)).any():
        unseen = np.where(is_unseen, truth, np.nan)
        halo = {"color": colour, "linewidth": 7, "alpha": 0.4, "zorder": 1}
        axes.plot(unseen[..., 0], unseen[..., 1], **halo)[0].set_label(f"unseen by {team}")
    if (limits := episode.settings.limits(team)).delay or limits.noise:
        moments = slice(None, None, 1 + len(truth) // _MOST_SIGHTINGS)
        links = np.stack(np.broadcast_arrays(shown[:, moments], truth[moments])).reshape(2, -1, 2)
        late = f", {limits.delay} steps late" * bool(limits.delay)
        axes.plot(links[..., 0], links[..., 1], color=colour, linewidth=0.6, zorder=1)
        axes.plot(*links[0].T, ".", color=colour, label=f"as {team} see it{late}")
