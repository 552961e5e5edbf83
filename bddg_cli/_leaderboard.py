from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Literal

from bddg_cli._printing import print_table
from bddg_training import benchmark


@dataclass(frozen=True)
class Leaderboard:
    """Show the benchmark's entries, and put yours beside them."""

    name: str | None = None
    """Of your entry."""
    policy: str | None = None
    """A run folder, file or module:attribute. {task}, {team} and {seed} in it are filled in."""
    steps: int | None = None
    """The steps of games in one of your runs; 0 for a rule. Over a million is shown apart."""
    about: str = ""
    """How you trained."""
    task: tuple[str, ...] = benchmark.TASKS
    """The suites to enter. Any but the benchmark's ten are shown apart."""
    team: tuple[Literal["pursuers", "evaders"], ...] = ("pursuers",)
    """Those to score."""
    seeds: tuple[int, ...] = benchmark.SEEDS
    """Those of your runs."""
    out: Path = Path("runs/leaderboard")
    """For your entries, the page, the LaTeX table, the figures, and marl-eval's JSON."""
    track: Literal["general", "structured"] | None = None
    """structured says that your method has this game's structure built in."""
    checkpoints: str | None = None
    """For the curve: a path as for --policy, with {steps} too. By default a run folder's own."""
    action_type: Literal["vector", "angle", "discrete"] | None = None
    """Of your policy. Its opponents keep every heading."""
    n_headings: int | None = None
    """Of your policy, if it is discrete."""
    stochastic: bool = False
    """Your policy samples its actions."""

    def run(self) -> None:
        if self.name is not None and self.policy is not None and self.steps is not None:
            benchmark.enter(
                self.name,
                self.policy,
                self.out,
                steps=self.steps,
                about=self.about,
                tasks=self.task,
                teams=self.team,
                seeds=self.seeds,
                track=self.track,
                checkpoints=self.checkpoints,
                action_type=self.action_type,
                n_headings=self.n_headings,
                stochastic=self.stochastic,
            )
        elif self != Leaderboard(out=self.out):
            raise ValueError("An entry needs --name, --policy and --steps.")
        for is_title, group in groupby(benchmark.publish(self.out), lambda row: len(row) == 1):
            first, *rows = group
            if is_title:
                print(first[0])
            else:
                print_table([name.replace("-", "\n") for name in first], rows)
        print("Each figure is the worst seed's, in percent. With a * the optimum is only a bound.")
        print(f"The page is {self.out / 'leaderboard.md'}.")
