"""The marks of a frame, drawn with pygame. Points are in the plane unless they are named pixels."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_env._support import Array
from bddg_env.drawing._scene import EVADER_COLOUR, PURSUER_COLOUR, View

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
import pygame

SIZE = (640, 480)
HEADER, LEGEND_ROW = 52, 21  # the heights with one row of the legend, and of each further one
REGION_EDGE = "#e8b48c"
_INK, _FAINT, _HOME, _REGION = "#202020", "#8c8c8c", "#e4e4e4", "#fcf0e6"
_MOST_PIXELS = 1e4  # pygame's integers would overflow

Legend = dict[str, Callable[["Canvas", Array], Any]]  # by name, what draws a symbol at a pixel


class Canvas:
    def __init__(self, view: View, header: int) -> None:
        pygame.font.init()
        self.view, self.surface, self._header = view, pygame.Surface(SIZE), header
        self.font, self.large_font = pygame.font.Font(None, 19), pygame.font.Font(None, 24)
        self.surface.fill("white")

    def _pixels(self, points: Array) -> Array:
        return self.view.to_pixels(points).clip(-_MOST_PIXELS, _MOST_PIXELS)

    def length(self, length: float) -> float:
        """In pixels."""
        return min(length * self.view.scale[0], _MOST_PIXELS)

    def marker_at(self, point: Array) -> Array:
        """A player who leaves the view stays at its edge."""
        return self._pixels(point).clip([6, self._header + 6], np.subtract(SIZE, 6))

    def text(self, text: str, **anchor: object) -> pygame.Rect:
        image = self.font.render(text, True, _INK)
        return self.surface.blit(image, image.get_rect(**anchor))

    def regions(self, outlines: list[Array]) -> None:
        polygons = [self._pixels(points).tolist() for points in outlines]
        for polygon in polygons:
            pygame.draw.polygon(self.surface, _REGION, polygon)
        for polygon in polygons:
            pygame.draw.aalines(self.surface, REGION_EDGE, True, polygon)

    def border(self) -> None:
        level = round(self._pixels(np.zeros(2))[1])
        self.surface.fill(_HOME, (0, level, *SIZE))
        pygame.draw.line(self.surface, _INK, (0, level), (SIZE[0], level), 3)
        self.text("border", topleft=(8, level + 6))

    def zone(self, outline: Array, has_room: bool) -> None:
        """`has_room` for its name, which otherwise stands below it."""
        pixels = self._pixels(outline)
        pygame.draw.polygon(self.surface, _HOME, pixels.tolist())
        pygame.draw.aalines(self.surface, _INK, True, pixels.tolist())
        pygame.draw.lines(self.surface, _INK, True, pixels.tolist(), 2)
        low, high = pixels.min(axis=0), pixels.max(axis=0)
        middle = (low + high) / 2
        if (high - low).max() < 8:
            self.swatch_at(middle, _INK, 8)
        below = pixels[pixels[:, 1] > high[1] - 1].mean(axis=0) + np.array([0, 14])
        self.text("zone", center=(middle if has_room else below).tolist())

    def circle(self, centre: Array, radius: float, colour: str, shaded: bool) -> None:
        """Its edge, or else a light shade within it."""
        shade = pygame.Color(colour).lerp("white", 0.88) if shaded else colour
        self.circle_at(self._pixels(centre), self.length(radius), shade, 0 if shaded else 1)

    def path(self, points: Array, colour: str) -> None:
        if len(points) > 1:
            pygame.draw.lines(self.surface, colour, False, self._pixels(points).tolist(), 2)

    def dashes(self, start: Array, end: Array) -> None:
        a, b = self.marker_at(start), self.marker_at(end)
        ends = np.linspace(a, b, 2 + int(np.hypot(*(b - a)) / 5)).tolist()
        for first, second in zip(ends[::2], ends[1::2], strict=False):
            pygame.draw.aaline(self.surface, _FAINT, first, second)

    def link(self, start: Array, end: Array, colour: str) -> None:
        pygame.draw.aaline(self.surface, colour, *self.marker_at(np.array([start, end])).tolist())

    def cross(self, point: Array) -> None:
        self.cross_at(self._pixels(point))

    def cross_at(self, pixel: Array) -> None:
        for arm in ([4, 4], [4, -4]):
            pygame.draw.line(self.surface, _INK, (pixel - arm).tolist(), (pixel + arm).tolist(), 2)

    def pursuer(self, point: Array, active: bool, radius: float) -> None:
        pixel = self.marker_at(point)
        if active:
            self.circle_at(pixel, self.length(radius), PURSUER_COLOUR)
        self.disc_at(pixel, active)

    def disc_at(self, pixel: Array, filled: bool = True, colour: str = PURSUER_COLOUR) -> None:
        self.circle_at(pixel, 6, colour, 0 if filled else 2)

    def evader(self, point: Array, active: bool, captured: bool) -> None:
        self.triangle_at(self.marker_at(point), active)
        if captured:
            self.ring_at(self.marker_at(point), 13)

    def triangle_at(self, pixel: Array, filled: bool = True, colour: str = EVADER_COLOUR) -> None:
        corners = (pixel + np.array([[-7, -5], [7, -5], [0, 8]])).tolist()
        pygame.draw.polygon(self.surface, colour, corners, 0 if filled else 2)

    def ring_at(self, pixel: Array, size: int = 7) -> None:
        self.circle_at(pixel, size, _INK, 2)

    def circle_at(self, pixel: Array, radius: float, colour: Any, width: int = 1) -> None:
        """Width 0 fills it. Plain pygame, which others install over pygame-ce, has no aacircle."""
        turns = np.linspace(0, 2 * np.pi, 16 + int(8 * np.sqrt(radius)), endpoint=False)
        unit = np.column_stack([np.cos(turns), np.sin(turns)])
        if not width:
            pygame.draw.polygon(self.surface, colour, np.rint(pixel + (radius - 1) * unit).tolist())
        for inset in np.arange(0.5, max(width, 1), 0.5):
            rim = pixel + (radius - inset) * unit
            pygame.draw.aalines(self.surface, colour, True, rim.tolist())

    def swatch_at(self, pixel: Array, colour: str, size: int = 12) -> None:
        self.surface.fill(colour, (*(pixel - size // 2), size, size))

    def turns_at(self, pixel: Array, heading: Array, radius: float, length: float = 24) -> None:
        """An arrow along a unit heading, between the two circles of its tightest turns."""
        ahead, aside = heading * [1, -1], heading[::-1]
        for side in (-1, 1):
            self.circle_at(pixel + side * radius * aside, radius, _FAINT)
        tip = pixel + length * ahead
        pygame.draw.line(self.surface, _INK, pixel.tolist(), (tip - 3 * ahead).tolist(), 2)
        head = np.array([tip, tip - 7 * ahead + 3.5 * aside, tip - 7 * ahead - 3.5 * aside])
        pygame.draw.polygon(self.surface, _INK, head.tolist())

    def label(self, point: Array, text: str, below: bool) -> None:
        centre = self.marker_at(point) + np.array([0, 23 if below else -21])
        self.text(text, center=centre.tolist())

    def header(self, figures: str, legends: list[Legend], notes: list[str]) -> None:
        self.surface.fill("white", (0, 0, SIZE[0], self._header))
        pygame.draw.line(self.surface, _HOME, (0, self._header), (SIZE[0], self._header))
        self.surface.blit(self.large_font.render(figures, True, _INK), (10, 7))
        for row, legend in enumerate(legends):
            left, level = 17, 38 + LEGEND_ROW * row
            for name, draw_symbol in legend.items():
                draw_symbol(self, np.array([left, level]))
                left = self.text(name, midleft=(left + 13, level)).right + 26
        for row, note in enumerate(notes, len(legends)):
            self.text(note, midleft=(10, 38 + LEGEND_ROW * row))
