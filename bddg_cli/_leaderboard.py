from dataclasses import dataclass
from pathlib import Path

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
    """The steps of games that one of your runs took."""
    about: str = ""
    """How you trained."""
    task: tuple[str, ...] = unaided.TASKS
    """Those to enter."""
    seeds: tuple[int, ...] = unaided.SEEDS
    """Those of your runs."""
    out: Path = Path("runs/leaderboard")
    """For your entries, the page, its figure, and marl-eval's JSON."""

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
            )
        elif self != Leaderboard(out=self.out):
            raise ValueError("An entry needs --name, --policy and --steps.")
        header, *rows = unaided.publish(self.out)
        print("Worst-case gap in % of V, as pursuers / as evaders, of the worst seed:")
        print_table(header, rows)
        print(f"The page is {self.out / 'leaderboard.md'}.")
