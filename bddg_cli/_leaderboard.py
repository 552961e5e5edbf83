from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Literal

from bddg_cli._printing import print_table
from bddg_training import unaided


@dataclass(frozen=True)
class Leaderboard:
    """Show the unaided benchmark's entries, and put yours beside them."""

    name: str | None = None
    """Of your entry."""
    policy: str | None = None
    """A run folder, file or module:attribute. {task}, {team} and {seed} in it are filled in."""
    steps: int | None = None
    """The steps of games that one of your runs took, up to 1 or up to 10 million. A rule has 0."""
    about: str = ""
    """How you trained."""
    task: tuple[str, ...] = unaided.TASKS
    """Those to enter. The open tasks, such as 2v1-heavy, are entered only if you name them."""
    seeds: tuple[int, ...] = unaided.SEEDS
    """Those of your runs."""
    out: Path = Path("runs/leaderboard")
    """For your entries, the page, its figures, and marl-eval's JSON."""
    track: Literal["general", "structured"] | None = None
    """structured has the game's structure built in. An entry without a track is shown apart."""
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
            unaided.enter(
                self.name,
                self.policy,
                self.out,
                steps=self.steps,
                about=self.about,
                tasks=self.task,
                seeds=self.seeds,
                track=self.track,
                checkpoints=self.checkpoints,
                action_type=self.action_type,
                n_headings=self.n_headings,
                stochastic=self.stochastic,
            )
        elif self != Leaderboard(out=self.out):
            raise ValueError("An entry needs --name, --policy and --steps.")
        header, *rows = unaided.publish(self.out)
        print("Percentages, as pursuers / as evaders, of the worst seed.\n")
        for has_figures, group in groupby(rows, lambda row: any(row[1:])):
            lines = list(group)
            if not has_figures:
                print(*(row[0] for row in lines), sep="\n")
            elif lines[0][1:] == list(unaided.OPEN_TASKS):
                print_table(lines[0], lines[1:])
            else:
                print_table(header, lines)
        print(f"The page is {self.out / 'leaderboard.md'}.")
