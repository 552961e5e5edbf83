"""Follows one game from step to step, and draws it when asked."""

import warnings
from typing import Any

import numpy as np

from bddg_env._records import positions
from bddg_env._support import Array, one_of
from bddg_env.core._games import Games
from bddg_env.drawing._scene import View, fitted_view

FPS = 20
"""Frames a second, in windows and videos."""


def checked_render_mode(mode: str | None, modes: list[str]) -> str | None:
    return None if mode is None else one_of("render_mode", mode, modes)


class Viewer:
    """Draws one game of a batch with its trails, as an array or in a window."""

    def __init__(self, fps: int = FPS) -> None:
        self._fps = fps
        self._moment = (-1, -1)  # episode and step
        self._start: Games | None = None
        self._trail: list[Array] = []
        self.view: View | None = None
        self.window: Any = None

    def follow(self, games: Games, index: int) -> None:
        """Note where the players are, for their trails."""
        moment = (games._games["episodes"][index], games._games["steps"][index])
        if moment[0] != self._moment[0]:
            self._start, self._trail, self.view = games.branch([index]), [], None
        if moment != self._moment:
            self._trail.append(positions(games._players[index]))
        self._moment = moment

    def render(self, games: Games, index: int, mode: str | None) -> Array | None:
        """A frame in "rgb_array" mode; "human" shows it in `window`."""
        if mode is None:
            warnings.warn("render() needs a render_mode, such as 'rgb_array'.", stacklevel=3)
            return None
        games._require_started("render()")
        from bddg_env.drawing import _frames

        self.follow(games, index)
        if self.view is None:
            assert self._start is not None
            header = _frames.header_height(_frames.limit_marks(self._start))
            self.view = fitted_view(self._start, _frames.SIZE, header)
        surface = _frames.draw(games.branch([index]), np.array(self._trail), self.view)
        if mode == "rgb_array":
            return _frames.to_array(surface)
        self.window = self.window or _frames.Window(self._fps)
        self.window.show(surface)
        return None

    def close(self) -> None:
        """Close the window, if one is open."""
        if self.window:
            self.window.close()
        self.window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"window": None}
