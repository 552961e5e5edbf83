"""What a frame shows of one team's limits."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_env._support import Array
from bddg_env.core._games import Games
from bddg_env.drawing._canvas import Canvas, Legend
from bddg_env.drawing._scene import BELIEF_COLOURS


class LimitMarks:
    """For a batch of one game."""

    def __init__(self, canvas: Canvas, game: Games, team: str) -> None:
        self._canvas, self._game, self._team = canvas, game, team
        self._limits, self._own = game.settings.limits(team), game.settings.team(team)
        self._shown, self._colour = game.beliefs(team)[0], BELIEF_COLOURS[team]

    def draw_range(self, shaded: bool) -> None:
        """About the places that the team is shown, since under a delay it sensed from there."""
        if radius := self._limits.sensing_range:
            self._canvas.circles(self._shown[self._own], radius, self._colour, shaded)

    def draw_beliefs(self) -> None:
        canvas, truth = self._canvas, self._game.positions[0]
        for index in np.flatnonzero((self._shown != truth).any(axis=1) & self._game.active[0]):
            if np.isnan(self._shown[index]).any():
                self._unseen_at(canvas.marker_at(truth[index]) + np.array([16, -2]))
                continue
            canvas.link(self._shown[index], truth[index], self._colour)
            mark = canvas.disc_at if index < self._game.settings.n_pursuers else canvas.triangle_at
            mark(canvas.marker_at(self._shown[index]), colour=self._colour)

    def draw_turns(self) -> None:
        if not (self._limits.turn_radius and self._game._stage):
            return
        canvas, courses = self._canvas, self._game._stage.courses[0, self._own]
        headings = np.column_stack([courses["x"], courses["y"]])
        is_bound = headings.any(axis=1) & self._game.active[0, self._own]  # the first is free
        points = self._game.positions[0, self._own]
        for point, heading in zip(points[is_bound], headings[is_bound], strict=True):
            radius = canvas.length(self._limits.turn_radius)
            canvas.turns_at(canvas.marker_at(point), heading, radius)

    def legend(self) -> Legend:
        canvas, limits, colour = self._canvas, self._limits, self._colour
        entries: dict[str, Callable[[Array], Any]] = {}
        if limits.delay or limits.noise:
            mark = canvas.triangle_at if self._team == "pursuers" else canvas.disc_at
            entries[f"as {self._team} see it"] = lambda at: mark(at, colour=colour)
        if limits.sensing_range:
            entries[f"{self._team}' range"] = lambda at: canvas.circle_at(at, 7, colour, 2)
            entries["unseen"] = self._unseen_at
        if limits.turn_radius:
            entries[f"{self._team}' tightest turns"] = self._turns_at
        return entries

    def _unseen_at(self, pixel: Array) -> None:
        self._canvas.circle_at(pixel, 8, self._colour, 0)
        self._canvas.text("?", center=pixel.tolist())

    def _turns_at(self, pixel: Array) -> None:
        self._canvas.turns_at(pixel + np.array([0, 3]), np.array([0.0, 1.0]), 5, 12)
