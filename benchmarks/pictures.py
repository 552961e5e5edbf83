"""Makes the docs' pictures of play: play.gif, zone.gif, limits.png and messages.png."""

from pathlib import Path

import numpy as np
import tyro

from bddg_agents import TeamPolicy
from bddg_env import Games, Scenario, Settings, Zone
from bddg_env.drawing import Viewer
from bddg_training import get_suite, watch_episode
from bddg_training.figures._figures import panels

SIEGE = Scenario(
    pursuers=[[-9, -3], [3, 6], [-2, -6]],
    evaders=[[-11, 9], [14, -6]],
    pursuer_speeds=1,
    evader_speeds=[0.7, 0.6],
    zone=Zone([[-4, -1], [0, -2], [4, -1], [3, 2], [-2, 3]]),
)
LIMITS = {
    "2v1-delayed": "pursuers see the game {0.delay} steps late",
    "2v1-turning": "pursuers turn with a radius of {0.turn_radius:g}",
    "2v1-noisy": "pursuers see with noise of deviation {0.noise:g}",
    "2v1-shortsighted": "pursuers see no further than {0.sensing_range:g}",
}
MESSAGES = {
    "2v1-spotter": "P0 sends P1 its next heading",
    "3v2-apart": "each sends its place, and then its headings",
}
START, STEP = 9, 18  # where the evader is still out of range


def frame(settings: Settings, seed: int) -> np.ndarray:
    """`filtered` pursuers against a noisy evader."""
    games, viewer = Games(1, settings), Viewer()
    games.reset(seed)
    sides = {"pursuers": "filtered", "evaders": "saddle-point~0.5"}
    teams = [TeamPolicy(name, settings, team) for team, name in sides.items()]
    for team in teams:
        team.seed(0)
    for _ in range(STEP):
        viewer.follow(games, 0)
        games.step(np.concatenate([team.act(games) for team in teams], axis=1))
    return viewer.render(games, 0, "rgb_array")


def save_frames(path: Path, titles: dict[str, str]) -> None:
    rows = len(titles) // 2
    margins = {"left": 0.01, "right": 0.99, "bottom": 0.01, "top": 1 - 0.08 / rows}
    with panels(path, rows, 2, (6.6, 5.25), **margins, wspace=0.02, hspace=0.08) as grid:
        for axes, (task, limit) in zip(grid, titles.items(), strict=True):
            suite = get_suite(task)
            settings = Settings.from_arguments(**suite.settings)
            axes.imshow(frame(settings, suite.seed + START))
            axes.set_title(f"{task}: {limit.format(settings.pursuer_limits)}", fontsize=13)
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set(visible=True, color="0.7")


def main(folder: Path = Path(__file__).parent.parent / "docs/images") -> None:
    noisy = "saddle-point~0.5"
    print(watch_episode("pretrained", noisy, scenario="cooperative-3v2", out=folder / "play.gif"))
    print(watch_episode("saddle-point", noisy, scenario=SIEGE, out=folder / "zone.gif"))
    save_frames(folder / "limits.png", LIMITS)
    save_frames(folder / "messages.png", MESSAGES)


if __name__ == "__main__":
    tyro.cli(main)
