"""The shortfalls of docs/results.md, and the yield and time of the search.

`table` and `planted` keep each figure in robustness.json as it comes, and go on from there. A
search's figures are kept under its version.
"""

import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tyro.extras import SubcommandApp

import bddg_training
from bddg_env._support import TEAMS
from bddg_training import evaluate, worst_case
from bddg_training.evaluation.search._worst_case import VERSION
from ledger import Ledger
from planted import Flaw, MeetingFlaw, swept_losses
from timing import machine, pin, print_header, print_row

LEDGER = Ledger(Path(__file__).with_suffix(".json"))

app = SubcommandApp()


def kept(key: str, measure: Callable[[], Any]) -> Any:
    if key not in LEDGER.read():
        LEDGER.add(record={key: measure()})
    return LEDGER.read()[key]


@app.command
def table(
    policy: str = "pretrained",
    episodes: int = 20,
    seed: int = 0,
    tasks: tuple[str, ...] = tuple(bddg_training.suite_names()),
) -> None:
    """A policy's shortfalls as pursuers / as evaders: searched on the first starts, and plain."""

    def measure(task: str, team: str) -> dict:
        worst = worst_case(policy, task, team, episodes=episodes, seed=seed).summary()
        plain = evaluate(policy, task, team, search="none").summary()
        keys = ("shortfall", "shortfall_low", "shortfall_high", "breach_rate")
        return {key: worst[key] for key in keys} | {"plain": plain["shortfall"]}

    print_header("Suite", "Starts searched", "Shortfall, %", "Against the saddle point, %")
    for task in tasks:
        sides = [
            kept(
                f"{policy}, {task}, {team}, {episodes} starts, seed {seed}, search {VERSION}",
                lambda task=task, team=team: measure(task, team),
            )
            for team in TEAMS
        ]
        cells = (" / ".join(f"{100 * s[key]:.2g}" for s in sides) for key in ("shortfall", "plain"))
        print_row(f"`{task}`", episodes, *cells)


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
        def sweep() -> float:
            losses, stakes = swept_losses(flaw, episodes)
            return losses.sum() / stakes.sum()

        def search() -> float:
            return worst_case(flaw.policy(), flaw.suite(episodes), flaw.team).shortfall

        if (swept := kept(f"{flaw}, {episodes} starts, plain sweep", sweep)) < 0.01:
            return ""
        found = kept(f"{flaw}, {episodes} starts, search {VERSION}", search)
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
def speed(policies: tuple[str, ...] = ("pretrained", "pure-pursuit")) -> None:
    """On one core: the full search on 1,000 starts of 2v2 and the quick one, beside plain play."""
    pin(1)
    print(machine())
    worst_case(policies[0], episodes=8, effort=0.7)  # compiles
    print_header(
        "Policy", "Search", "Starts", "Shortfall, %", "Seconds", "Times a plain evaluation"
    )
    for policy in policies:
        seconds = {}
        for search in ("none", "quick", "full"):
            began = time.perf_counter()
            result = evaluate(policy, "2v2", search=search)
            seconds[search] = time.perf_counter() - began
            if record := result.search:
                starts = f"{record.starts:,}" + " (cut short)" * record.cut_short
                times = f"{seconds[search]:.0f}", f"{seconds[search] / seconds['none']:.0f}"
                print_row(f"`{policy}`", search, starts, f"{100 * result.shortfall:.2g}", *times)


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
