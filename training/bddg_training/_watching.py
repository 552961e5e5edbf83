"""Episodes to look at: in a picture or video file, or in a window with a person playing."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env._checks import import_extra, one_of
from bddg_env._games import Games
from bddg_env._records import Array, positions
from bddg_env.drawing._viewer import Viewer
from bddg_env.envs._base import METADATA
from bddg_training._episode import Episode, record
from bddg_training._evaluate import Match
from bddg_training._files import replacing

FPS = METADATA["render_fps"]
MOST_FRAMES = 400
_WINDOW_FPS = 10  # slow enough for a person to react


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".gif", ".mp4"):
        raise ValueError(f"Cannot write a picture to {path}. End the name in .png, .gif or .mp4.")
    if path.suffix.lower() == ".mp4":
        import_extra("imageio_ffmpeg", "video")


class Film:
    """Keeps at most `MOST_FRAMES` evenly spaced moments of an episode, to draw at the end."""

    def __init__(self, games: Games) -> None:
        self._moments, self._stride, self._last = [games.copy()], 1, games

    def add(self, games: Games) -> None:
        if games.games["steps"][0] % self._stride == 0:
            self._moments.append(games.copy())
        if len(self._moments) >= MOST_FRAMES:
            self._moments, self._stride = self._moments[::2], 2 * self._stride

    def save(self, path: Path) -> None:
        """The last frame as PNG, or all of them as GIF or MP4, resting on the last."""
        from PIL import Image

        viewer, suffix = Viewer(FPS), path.suffix.lower()
        frames: list[Any] = []
        for games in [*self._moments, self._last]:
            viewer.follow(games, 0)
            if suffix != ".png" or games is self._last:
                frames.append(viewer.render(games, 0, "rgb_array"))
        with replacing(path) as scratch:
            if suffix == ".mp4":
                _write_video(scratch, frames + frames[-1:] * FPS)
                return
            first, *rest = map(Image.fromarray, frames)
            durations = [1000 // FPS] * len(rest) + [1500]
            animation = {"save_all": True, "append_images": rest, "duration": durations, "loop": 0}
            first.save(scratch, **(animation if rest else {}))  # type: ignore[arg-type]


def _write_video(path: Path, frames: list[Array]) -> None:
    height, width, _ = frames[0].shape
    writer = import_extra("imageio_ffmpeg", "video").write_frames(path, (width, height), fps=FPS)
    writer.send(None)
    for frame in frames:
        writer.send(frame)
    writer.close()


def record_in_window(
    match: Match, steered: str | None, after_step: Callable[[Games], None]
) -> Episode:
    """Play in a window, where the agent `steered`, if any, heads for the mouse after a click."""
    games, viewer = match.games, Viewer(_WINDOW_FPS)
    agents = games.settings.agents
    index = None if steered is None else agents.index(one_of("agent", steered, agents))

    def show(games: Games) -> None:
        viewer.render(games, 0, "human")
        if viewer.window.dismissed:
            raise KeyboardInterrupt

    def follow_mouse(actions: Array) -> None:
        assert viewer.view is not None
        offset = viewer.view.from_pixels(viewer.window.mouse) - positions(games.teams[0, index])
        actions[0, index, :2] = offset / max(np.abs(offset).max(), 1e-30)

    def show_and_pass_on(games: Games) -> None:
        show(games)
        after_step(games)

    try:
        show(games)
        if not viewer.window.is_visible:
            raise OSError("There is no display for a window. Write a file with --out instead.")
        if index is not None:
            match.amend = follow_mouse
            while not viewer.window.clicked:
                show(games)
        episode = record(match, True, show_and_pass_on)
        for _ in range(_WINDOW_FPS):  # a moment to see the outcome
            viewer.render(games, 0, "human")
        return episode
    finally:
        viewer.close()
