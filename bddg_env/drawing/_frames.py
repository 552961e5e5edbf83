"""Draws one moment of a game with pygame. Only `Window` needs a display."""

import os

import numpy as np

from bddg_env._records import positions
from bddg_env._support import Array
from bddg_env.core._games import Games
from bddg_env.drawing._scene import (
    EVADER_COLOUR,
    PURSUER_COLOUR,
    View,
    aimpoints,
    outline,
    player_label,
)

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

SIZE = (640, 480)
HEADER = 52
_INK, _FAINT, _HOME = "#202020", "#8c8c8c", "#e4e4e4"
_REGION, _REGION_EDGE = "#fcf0e6", "#e8b48c"
_MOST_LABELS = 20


def draw(game: Games, trail: Array, view: View) -> pygame.Surface:
    """`game` holds one game; `trail` is (steps, players, 2)."""
    canvas = _Canvas(view)
    players, n, radius = game._teams[0], game._rules.n_pursuers, game._rules.radius
    points = positions(players)
    crews = {
        index: np.flatnonzero(players["target"][:n] == index - n)
        for index in range(n, len(players))
        if players["active"][index]
    }
    engaged = {index: crew for index, crew in crews.items() if len(crew)}
    canvas.regions([outline(players, *engagement, radius) for engagement in engaged.items()])
    canvas.border()
    for index in range(len(players)):
        canvas.path(trail[:, index], PURSUER_COLOUR if index < n else EVADER_COLOUR)
    aims = aimpoints(game._teams, n, game._terms)
    for index, crew in engaged.items():
        canvas.cross(aims[index - n])
        for pursuer in crew:
            canvas.dashes(points[pursuer], points[index])
    for index, point in enumerate(points):
        active = bool(players["active"][index])
        if index < n:
            canvas.pursuer(point, active, radius)
        else:
            canvas.evader(point, active, captured=not active and point[1] > 0)
        if len(players) <= _MOST_LABELS:  # the finished lie in heaps, so label their starts
            canvas.label(
                point if active else trail[0, index], player_label(index, n), below=index < n
            )
    canvas.header(game._games[0])
    return canvas.surface


def to_array(surface: pygame.Surface) -> Array:
    return pygame.surfarray.array3d(surface).swapaxes(0, 1).copy()


class _Canvas:
    def __init__(self, view: View) -> None:
        pygame.font.init()
        self.view, self.surface = view, pygame.Surface(SIZE)
        self.font, self.large_font = pygame.font.Font(None, 19), pygame.font.Font(None, 24)
        self.surface.fill("white")

    def _pixels(self, points: Array) -> Array:
        return self.view.to_pixels(points).clip(-1e4, 1e4)  # pygame's integers would overflow

    def _marker_at(self, point: Array) -> Array:
        """A player who leaves the view stays at its edge."""
        return self._pixels(point).clip([6, HEADER + 6], np.subtract(SIZE, 6))

    def _text(self, text: str, **anchor: object) -> pygame.Rect:
        image = self.font.render(text, True, _INK)
        return self.surface.blit(image, image.get_rect(**anchor))

    def regions(self, outlines: list[Array]) -> None:
        polygons = [self._pixels(points).tolist() for points in outlines]
        for polygon in polygons:
            pygame.draw.polygon(self.surface, _REGION, polygon)
        for polygon in polygons:
            pygame.draw.aalines(self.surface, _REGION_EDGE, True, polygon)

    def border(self) -> None:
        level = round(self._pixels(np.zeros(2))[1])
        self.surface.fill(_HOME, (0, level, *SIZE))
        pygame.draw.line(self.surface, _INK, (0, level), (SIZE[0], level), 3)
        self._text("border", topleft=(8, level + 6))

    def path(self, points: Array, colour: str) -> None:
        if len(points) > 1:
            pygame.draw.lines(self.surface, colour, False, self._pixels(points).tolist(), 2)

    def dashes(self, start: Array, end: Array) -> None:
        a, b = self._marker_at(start), self._marker_at(end)
        ends = np.linspace(a, b, 2 + int(np.hypot(*(b - a)) / 5)).tolist()
        for first, second in zip(ends[::2], ends[1::2], strict=False):
            pygame.draw.aaline(self.surface, _FAINT, first, second)

    def cross(self, point: Array) -> None:
        self._cross_at(self._pixels(point))

    def _cross_at(self, pixel: Array) -> None:
        for arm in ([4, 4], [4, -4]):
            pygame.draw.line(self.surface, _INK, (pixel - arm).tolist(), (pixel + arm).tolist(), 2)

    def pursuer(self, point: Array, active: bool, radius: float) -> None:
        pixel = self._marker_at(point)
        if active:
            reach = min(radius * self.view.scale[0], 1e4)
            pygame.draw.aacircle(self.surface, PURSUER_COLOUR, pixel.tolist(), reach, 1)
        self._disc_at(pixel, active)

    def _disc_at(self, pixel: Array, filled: bool) -> None:
        pygame.draw.aacircle(self.surface, PURSUER_COLOUR, pixel.tolist(), 6, 0 if filled else 2)

    def evader(self, point: Array, active: bool, captured: bool) -> None:
        self._triangle_at(self._marker_at(point), active)
        if captured:
            self._ring_at(self._marker_at(point), 13)

    def _triangle_at(self, pixel: Array, filled: bool) -> None:
        corners = (pixel + np.array([[-7, -5], [7, -5], [0, 8]])).tolist()
        pygame.draw.polygon(self.surface, EVADER_COLOUR, corners, 0 if filled else 2)

    def _ring_at(self, pixel: Array, size: int = 7) -> None:
        pygame.draw.aacircle(self.surface, _INK, pixel.tolist(), size, 2)

    def label(self, point: Array, text: str, below: bool) -> None:
        self._text(
            text, center=(self._marker_at(point) + np.array([0, 23 if below else -21])).tolist()
        )

    def header(self, game: np.void) -> None:
        self.surface.fill("white", (0, 0, SIZE[0], HEADER))
        pygame.draw.line(self.surface, _HOME, (0, HEADER), (SIZE[0], HEADER))
        figures = (
            f"payoff {game['payoff']:.5g}  of  V {game['start_value']:.5g}      "
            f"breaches {game['breaches']}      step {game['steps']}"
        )
        self.surface.blit(self.large_font.render(figures, True, _INK), (10, 7))
        legend = {
            "pursuer": lambda at: self._disc_at(at, True),
            "evader": lambda at: self._triangle_at(at, True),
            "aimpoint": self._cross_at,
            "capture": self._ring_at,
            "assigned": lambda at: self._text("- -", center=at.tolist()),
            "evader's region": lambda at: self.surface.fill(_REGION_EDGE, (*(at - 6), 12, 12)),
        }
        left = 17
        for name, draw_symbol in legend.items():
            draw_symbol(np.array([left, 38]))
            left = self._text(name, midleft=(left + 13, 38)).right + 26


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
