"""An episode's frames, as a picture or video file."""

import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from bddg_env import Games
from bddg_env._support import Array, import_extra
from bddg_env.drawing import FPS, Viewer
from bddg_training._files import replacing

MOST_FRAMES = 400


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".gif", ".mp4"):
        raise ValueError(f"Cannot write a picture to {path}. End the name in .png, .gif or .mp4.")
    if path.suffix.lower() == ".mp4":
        import_extra("imageio_ffmpeg", "video")


class Film:
    """Keeps at most `MOST_FRAMES` evenly spaced moments of an episode, to draw at the end."""

    def __init__(self, games: Games) -> None:
        self._moments, self._stride, self._last = [games.branch()], 1, games

    def add(self, games: Games) -> None:
        if games.steps[0] % self._stride == 0:
            self._moments.append(games.branch())
        if len(self._moments) >= MOST_FRAMES:
            self._moments, self._stride = self._moments[::2], 2 * self._stride

    def save(self, path: Path) -> None:
        """The last frame as PNG, or all of them as GIF or MP4, resting on the last."""
        from PIL import Image

        viewer, suffix = Viewer(), path.suffix.lower()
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
    """Runs ffmpeg itself, since imageio's writer does not report its failures."""
    height, width, _ = frames[0].shape
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {FPS} -i -"
    options = f"-y -v error -xerror {source} -vcodec libx264 -pix_fmt yuv420p -crf 25"
    ffmpeg = import_extra("imageio_ffmpeg", "video").get_ffmpeg_exe()
    command = [ffmpeg, *options.split(), f"file:{path}"]  # or a colon would name a protocol
    result = subprocess.run(command, input=np.stack(frames).data.cast("B"), capture_output=True)
    if result.returncode or result.stderr:
        message = result.stderr.decode(errors="replace").strip()[-200:]
        cause = message or f"status {result.returncode}"
        raise OSError(f"ffmpeg could not write the video ({cause}). Check the free space.")
