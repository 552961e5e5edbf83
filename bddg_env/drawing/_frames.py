"""Draws one moment of a game with pygame. Only `Window` needs a display."""

import os

import numpy as np

from bddg_env._records import positions
from bddg_env._support import TEAMS, Array
from bddg_env.core._games import Games
from bddg_env.drawing._canvas import HEADER, LEGEND_ROW, REGION_EDGE, SIZE, Canvas, Legend
from bddg_env.drawing._limits import LimitMarks
from bddg_env.drawing._scene import (
    EVADER_COLOUR,
    PURSUER_COLOUR,
    View,
    aimpoints,
    outline,
    player_label,
)
from bddg_env.scenarios._settings import Settings

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

_MOST_LABELS = 20
_LEGEND: Legend = {
    "pursuer": Canvas.disc_at,
    "evader": Canvas.triangle_at,
    "aimpoint": Canvas.cross_at,
    "capture": Canvas.ring_at,
    "assigned": lambda canvas, at: canvas.text("- -", center=at.tolist()),
    "evader's region": lambda canvas, at: canvas.swatch_at(at, REGION_EDGE),
}


def draw(game: Games, trail: Array, view: View) -> pygame.Surface:
    """`game` holds one game; `trail` is (steps, players, 2)."""
    settings, limited = game.settings, limit_marks(game)
    canvas = Canvas(view, header_height(limited))
    players, n, radius = game._players[0], settings.n_pursuers, settings.capture_radius
    points, heights = positions(players), game.heights[0]
    crews = {
        index: np.flatnonzero(players["target"][:n] == index - n)
        for index in range(n, len(players))
        if players["active"][index]
    }
    engaged = {index: crew for index, crew in crews.items() if len(crew)}
    for marks in limited:
        marks.draw_range(canvas, shaded=True)
    canvas.regions([outline(players, *engagement, radius) for engagement in engaged.items()])
    _draw_goal(canvas, settings)
    for index in range(len(players)):
        canvas.path(trail[:, index], PURSUER_COLOUR if index < n else EVADER_COLOUR)
    aims = aimpoints(game._players, settings)
    for index, crew in engaged.items():
        canvas.cross(aims[index - n])
        for pursuer in crew:
            canvas.dashes(points[pursuer], points[index])
    for marks in limited:
        marks.draw_range(canvas, shaded=False)
        marks.draw_turns(canvas)
        marks.draw_rest_points(canvas)
        marks.draw_beliefs(canvas)
    for index, point in enumerate(points):
        active = bool(players["active"][index])
        if index < n:
            canvas.pursuer(point, active, radius)
        else:
            canvas.evader(point, active, captured=not active and heights[index] > 0)
        if len(players) <= _MOST_LABELS:
            # The finished lie in heaps, and limits put marks round a player, so label its start.
            place = point if active and not limited else trail[0, index]
            canvas.label(place, player_label(index, n), below=index < n)
    legends = [_LEGEND, *filter(None, (marks.legend() for marks in limited))]
    canvas.header(_figures(game), legends, [note for marks in limited for note in marks.notes()])
    return canvas.surface


def header_height(limited: list[LimitMarks]) -> int:
    """A team with limits adds a row for its symbols if it has any, and one for each note."""
    rows = sum(bool(marks.legend()) + len(marks.notes()) for marks in limited)
    return HEADER + LEGEND_ROW * rows


def limit_marks(game: Games) -> list[LimitMarks]:
    return [LimitMarks(game, team) for team in TEAMS if game.settings.limits(team)]


def to_array(surface: pygame.Surface) -> Array:
    return pygame.surfarray.array3d(surface).swapaxes(0, 1).copy()


def _draw_goal(canvas: Canvas, settings: Settings) -> None:
    if not settings.zone:
        canvas.border()
        return
    edge = settings.zone.outline()
    middle = (edge.min(axis=0) + edge.max(axis=0)) / 2
    canvas.zone(edge, has_room=canvas.length(-float(settings.heights(middle))) > 20)


def _figures(game: Games) -> str:
    record = game._games[0]
    # With limits V may be only a bound, which no team can count on getting.
    value = "     V without limits" if game.settings.has_limits else " of  V"
    return (
        f"payoff {record['payoff']:.5g} {value} {record['start_value']:.5g}      "
        f"breaches {record['breaches']}      step {record['steps']}"
    )


class Window:
    """Shows frames at a steady rate, and reports on the mouse."""

    def __init__(self, fps: int) -> None:
        pygame.display.init()
        pygame.display.set_caption("Border defense")
        self._screen = pygame.display.set_mode(SIZE)
        self._clock, self._fps = pygame.time.Clock(), fps
        self.dismissed = self.clicked = False

    @property
    def is_visible(self) -> bool:
        return pygame.display.get_driver() not in ("dummy", "offscreen")

    @property
    def mouse(self) -> Array:
        return np.array(pygame.mouse.get_pos(), float)

    def show(self, surface: pygame.Surface) -> None:
        if not pygame.display.get_init():  # another environment has closed the display
            pygame.display.init()
            self._screen = pygame.display.set_mode(SIZE)
        for event in pygame.event.get():
            escaped = event.type == pygame.KEYDOWN and event.key == pygame.K_ESCAPE
            self.dismissed |= escaped or event.type == pygame.QUIT
            self.clicked |= event.type == pygame.MOUSEBUTTONDOWN
        self._screen.blit(surface, (0, 0))
        pygame.display.flip()
        self._clock.tick(self._fps)

    def close(self) -> None:
        pygame.display.quit()
