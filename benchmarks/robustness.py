"""Checks of what the search finds, and the pictures of a witness and of a flaw map."""

import itertools
from pathlib import Path

from tyro.extras import SubcommandApp

import bddg_training
from bddg_env._support import TEAMS
from bddg_training import evaluate, worst_case
from planted import Flaw, MeetingFlaw, swept_losses
from timing import print_header, print_row

app = SubcommandApp()


@app.command
def planted(
    seeds: tuple[int, ...] = (8, 9, 10, 11),
    episodes: int = 8,
    tasks: tuple[str, ...] = ("2v2", "3v2-committed"),
    teams: tuple[str, ...] = TEAMS,
    memory: tuple[bool, ...] = (False, True),
) -> None:
    """Random flaws by a plain sweep, and by the default search where that finds 1% or more."""

    def compared(flaw: Flaw) -> str:
        losses, stakes = swept_losses(flaw, episodes)
        if (swept := losses.sum() / stakes.sum()) < 0.01:
            return ""
        found = worst_case(flaw.policy(), flaw.suite(episodes), flaw.team).shortfall
        return f"{100 * swept:.1f} → {100 * found:.1f}"

    print_header("Task", "Team", "Memory", "Shortfall by the plain sweep → by the search, %")
    for task, team, remembers in itertools.product(tasks, teams, memory):
        pairs = [compared(Flaw.drawn(seed, task, team, remembers)) for seed in seeds]
        print_row(task, team, "yes" if remembers else "no", ", ".join(filter(None, pairs)))


@app.command
def meetings(episodes: int = 12) -> None:
    """Flaws that show only when two opponents meet, by two who cooperate and by the search."""
    print_header("Team", "Within", "Cooperating opponents, %", "Search, %")
    for flaw in (MeetingFlaw(), MeetingFlaw(reach=0.5, factor=-1), MeetingFlaw("evaders", 1, -1)):
        match = flaw.policy(), bddg_training.get_suite("2v2").validation(episodes), flaw.team
        results = evaluate(*match, opponent=flaw.cooperating()), worst_case(*match)
        print_row(flaw.team, flaw.reach, *(f"{100 * each.shortfall:.0f}" for each in results))


@app.command
def effort(episodes: int = 10) -> None:
    """How the shortfall moves with effort, by seed."""
    policies = {
        "`pretrained-v0`, 2v1 evaders": ("pretrained-v0", "2v1", "evaders"),
        "A blind sector, 1v1 pursuers": (Flaw("1v1", "pursuers", (170, 12)).policy(), "1v1"),
    }
    levels = (0.1, 0.25, 0.5, 1, 2)
    print_header("Policy", *(f"Effort {level}" for level in levels))
    for name, match in policies.items():
        cells = []
        for level in levels:
            runs = (worst_case(*match, episodes=episodes, effort=level, seed=k) for k in range(3))
            cells.append(", ".join(f"{100 * run.shortfall:.0f}" for run in runs))
        print_row(name, *cells)


@app.command
def pictures(folder: Path = Path("docs/images")) -> None:
    """A witness against the `pretrained-v0` evaders, and the map of a planted blind sector."""
    result = worst_case("pretrained-v0", "2v1", "evaders", episodes=10, effort=0.25)
    episode = result.witnesses[result.episodes["loss"].argmax()].replay("pretrained-v0")
    bddg_training.save_regret_figure(folder / "witness.png", episode)
    print(episode)
    blind = Flaw("1v1", "evaders", bearing=(330, 15), factor=0).policy()
    blind.__name__ = "A saddle point that stands still at bearings of 315 to 345"
    result = worst_case(blind, "1v1", "evaders", episodes=20)
    bddg_training.save_flaw_map(folder / "flaw-map.png", result)


if __name__ == "__main__":
    app.cli()
