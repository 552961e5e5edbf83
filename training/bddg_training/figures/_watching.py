"""Episodes to look at: in a picture or video file, or in a window with a person playing."""

from pathlib import Path
from typing import Any

import numpy as np

from bddg_env import Games
from bddg_env._support import Array, check_outputs, one_of
from bddg_env.drawing import Viewer
from bddg_training.evaluation._episode import Episode, open_match, record
from bddg_training.evaluation._match import Match
from bddg_training.figures._figures import check_figure_path, save_regret_figure
from bddg_training.figures._film import Film, check_picture_path

_WINDOW_FPS = 10  # slow enough for a person to react


def watch_episode(
    pursuers: Any = "saddle-point",
    evaders: Any = "saddle-point",
    *,
    seed: int = 0,
    out: str | Path | None = None,
    figure: str | Path | None = None,
    window: bool = False,
    human: str | None = None,
    **settings: Any,
) -> Episode:
    """`record_episode`, with pictures.

    Args:
        out: A file for the last frame (.png) or the whole episode (.gif, .mp4).
        figure: A file for `save_regret_figure`.
        window: Show the episode in a window.
        human: An agent that heads for the mouse, after a click in the window.
    """
    if out:
        check_picture_path(Path(out))
    if figure:
        check_figure_path(figure)
    check_outputs(filter(None, (out, figure)))
    match, games = open_match(pursuers, evaders, seed, settings)
    film = Film(games)
    if window or human:
        episode = _record_in_window(match, games, human, film)
    else:
        episode = record(match, games, True, film.add)
    if out:
        film.save(Path(out))
    if figure:
        save_regret_figure(figure, episode)
    return episode


def _record_in_window(match: Match, games: Games, steered: str | None, film: Film) -> Episode:
    """Play in a window, where the agent `steered`, if any, heads for the mouse after a click."""
    viewer = Viewer(_WINDOW_FPS)
    agents = games.settings.agents
    index = None if steered is None else agents.index(one_of("agent", steered, agents))

    def show(games: Games) -> None:
        viewer.render(games, 0, "human")
        if viewer.window.dismissed:
            raise KeyboardInterrupt

    def follow_mouse(actions: Array) -> None:
        assert viewer.view is not None
        offset = viewer.view.from_pixels(viewer.window.mouse) - games.positions[0, index]
        actions[0, index, :2] = offset / max(np.abs(offset).max(), 1e-30)

    def show_and_film(games: Games) -> None:
        show(games)
        film.add(games)

    try:
        show(games)
        if not viewer.window.is_visible:
            raise OSError("There is no display for a window. Write a file with --out instead.")
        if index is not None:
            match.amend = follow_mouse
            while not viewer.window.clicked:
                show(games)
        episode = record(match, games, True, show_and_film)
        for _ in range(_WINDOW_FPS):  # a moment to see the outcome
            viewer.render(games, 0, "human")
        return episode
    finally:
        viewer.close()
