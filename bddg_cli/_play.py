from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import tyro

from bddg_cli._printing import notify, print_json, print_table
from bddg_training import Episode, get_suite, save_regret_figure
from bddg_training._episode import open_match, record
from bddg_training._figures import check_figure_path
from bddg_training._watching import Film, check_picture_path, record_in_window


@dataclass(frozen=True)
class Play:
    """Play one episode, and show who lost how much."""

    task: tyro.conf.Positional[str] = "example-1"
    """A scenario's file or name, or team sizes such as 3v2 for a random start."""
    pursuers: str = "saddle-point"
    """An agent's name, a run folder, an SB3 .zip or module:attribute."""
    evaders: str = "saddle-point"
    """As for --pursuers."""
    seed: int = 0
    """For the random start and random agents."""
    capture_radius: float | None = None
    """By default the file's, or else 0.2."""
    dt: float | None = None
    """By default the radius over the top pursuer speed."""
    max_cycles: int | None = None
    """By default enough steps for optimal pursuers to finish."""
    assignment: Literal["optimal", "committed", "switching"] | None = None
    """Who assigns the pursuers. By default as the task says."""
    out: Path | None = None
    """Write the last frame (.png) or the whole episode (.gif, .mp4)."""
    figure: Path | None = None
    """Write the paths beside value and regret over time (.png, .pdf, .svg)."""
    window: bool = False
    """Watch in a window."""
    human: str | None = None
    """Steer this agent, such as evader_0, with the mouse."""
    json: bool = False
    """Print JSON."""

    def run(self) -> None:
        if self.out:
            check_picture_path(self.out)
        if self.figure:
            check_figure_path(self.figure)
        rules = ("capture_radius", "dt", "max_cycles", "assignment")
        given = {name: value for name in rules if (value := getattr(self, name)) is not None}
        settings = {**get_suite(self.task).settings, **given}
        match = open_match(self.pursuers, self.evaders, self.seed, settings)
        film = Film(match.games)
        if self.human:
            notify(f"Click in the window to start. {self.human} heads for the mouse; Esc quits.")
        if self.window or self.human:
            episode = record_in_window(match, self.human, film.add)
        else:
            episode = record(match, True, film.add)
        if self.out:
            film.save(self.out)
        if self.figure:
            save_regret_figure(self.figure, episode)
        self._print(episode)

    def _print(self, episode: Episode) -> None:
        steps, regrets = len(episode.times) - 1, episode.total_regrets
        if self.json:
            keys = ("value", "score", "payoff", "breaches", "truncated", "unexplained")
            figures = {key: getattr(episode, key) for key in keys}
            print_json(figures | {"steps": steps, "regrets": regrets})
            return
        ending = "Truncated, and settled at its value," if episode.truncated else "Finished"
        print(
            f"{ending} after {steps} steps: score {episode.score:.6f} against "
            f"V = {episode.value:.6f}; breaches: {episode.breaches}."
        )
        print_table(["agent", "regret"], regrets.items())
