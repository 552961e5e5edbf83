"""What a frame shows of one team's limits."""

from functools import partial

import numpy as np

from bddg_env._support import Array
from bddg_env.core._games import Games
from bddg_env.drawing._canvas import Canvas, Legend
from bddg_env.drawing._scene import BELIEF_COLOURS, player_label

_MOST_NOTES, _MOST_NAMES, _MOST_NUMBERS = 4, 6, 4  # of a team, and within a note


class LimitMarks:
    """For a batch of one game."""

    def __init__(self, game: Games, team: str) -> None:
        self._game, self._team, settings = game, team, game.settings
        self._limits, self._own = settings.limits(team), settings.team(team)
        self._colour = BELIEF_COLOURS[team]
        self._pictures = np.array([game.beliefs(viewer)[0] for viewer in settings.viewers(team)])
        ranges = [settings.player_limits(name) for name in ("sensing_range", "teammate_range")]
        self._ranges = np.nan_to_num(ranges, posinf=0)[:, self._own]  # 0 where none can be drawn

    def draw_range(self, canvas: Canvas, shaded: bool) -> None:
        """About the places that the team is shown, since under a delay it sensed from there."""
        for (kind, k), radius in np.ndenumerate(self._ranges):
            if radius and not (shaded and kind):
                player = self._own.start + k
                canvas.circle(self._picture_of(player)[player], radius, self._colour, shaded)

    def draw_beliefs(self, canvas: Canvas) -> None:
        truth, active = self._game.positions[0], self._game.active[0]
        is_seen = ~np.isnan(self._pictures[..., 0])
        for index in np.flatnonzero(~is_seen.any(axis=0) & active):
            self._unseen_at(canvas, canvas.marker_at(truth[index]) + np.array([16, -2]))
        for viewer, index in np.argwhere((self._pictures != truth).any(axis=2) & is_seen & active):
            canvas.link(shown := self._pictures[viewer, index], truth[index], self._colour)
            mark = canvas.disc_at if index < self._game.settings.n_pursuers else canvas.triangle_at
            mark(canvas.marker_at(shown), colour=self._colour)

    def draw_turns(self, canvas: Canvas) -> None:
        if not (self._limits.turn_radius and self._game._limit_state):
            return
        courses = self._game._limit_state.courses[0]
        headings = np.column_stack([courses["x"], courses["y"]])
        for index, radius in self._limited("turn_radius"):
            if headings[index].any():  # the first is free
                pixel = canvas.marker_at(self._game.positions[0, index])
                canvas.turns_at(pixel, headings[index], canvas.length(radius))

    def draw_rest_points(self, canvas: Canvas) -> None:
        game = self._game
        for index, inertia in self._limited("inertia"):
            place = game.positions[0, index]
            rest = place + inertia * game.dt * game.velocities[0, index]
            canvas.link(place, rest, "black")
            self._rest_point_at(canvas, canvas.marker_at(rest))

    def legend(self) -> Legend:
        limits, colour, entries = self._limits, self._colour, Legend()
        if limits.delay or limits.noise:
            mark = Canvas.triangle_at if self._team == "pursuers" else Canvas.disc_at
            entries[f"as {self._team} see it"] = partial(mark, colour=colour)
        if self._ranges.any():
            entries[f"{self._team}' range"] = lambda canvas, at: canvas.circle_at(at, 7, colour, 2)
            entries["unseen"] = self._unseen_at
        if limits.turn_radius:
            entries["tightest turns"] = self._turns_at
        if limits.inertia:
            entries["rest point"] = self._rest_point_at
        return entries

    def notes(self) -> list[str]:
        """For each of the team's first players, whom it sees and what it has just said."""
        settings, size, notes = self._game.settings, self._limits.message_size, []
        if self._limits.shared_view and not size:
            return []
        players = range(self._own.start, self._own.stop)
        for player in players[:_MOST_NOTES]:
            seen = np.flatnonzero(~np.isnan(self._picture_of(player)[:, 0]))
            names = [player_label(k, settings.n_pursuers) for k in seen.tolist() if k != player]
            whom = f"{len(names)} others" if len(names) > _MOST_NAMES else ", ".join(names)
            notes.append(f"{player_label(player, settings.n_pursuers)} sees {whom or 'nobody'}")
            if size and self._game.steps[0]:
                numbers = [f"{x:+z.2f}" for x in self._game.messages[0, player, -size:]]
                notes[-1] += f";  says  {'  '.join(numbers[:_MOST_NUMBERS])}"
                notes[-1] += " ..." * (size > _MOST_NUMBERS)
        if untold := len(players) - len(notes):
            notes[-1] += f"   (and {untold} more {self._team})"
        return notes

    def _picture_of(self, player: int) -> Array:
        return self._pictures[(player - self._own.start) % len(self._pictures)]

    def _limited(self, name: str) -> list[tuple[int, float]]:
        """The team's active players that have this limit, with its amount."""
        amounts = self._game.settings.player_limits(name) * self._game.active[0]
        return [(k, amounts[k]) for k in range(self._own.start, self._own.stop) if amounts[k]]

    def _unseen_at(self, canvas: Canvas, pixel: Array) -> None:
        canvas.circle_at(pixel, 8, self._colour, 0)
        canvas.text("?", center=pixel.tolist())

    def _rest_point_at(self, canvas: Canvas, pixel: Array) -> None:
        canvas.swatch_at(pixel, self._colour, 7)

    def _turns_at(self, canvas: Canvas, pixel: Array) -> None:
        canvas.turns_at(pixel + np.array([0, 3]), np.array([0.0, 1.0]), 5, 12)
