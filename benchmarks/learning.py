"""Trains every row of aided PPO in docs/results.md with `bddg train`, and prints its table.

Finished runs are kept and interrupted ones resume. Only seed 0 is timed, so run it with nothing
else going on.
"""

import shlex
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import tyro

from bddg_training import TrainConfig, load_results
from bddg_training.figures._figures import draw_gap_curves, panels, set_title
from bddg_training.learning._runs import RunFolder
from timing import machine, print_header, print_row

ROOT = Path(__file__).parent.parent
TEAMS = ("pursuers", "evaders")
ROWS = {  # name: task, reward, the teams of its runs, seeds
    "1v1": ("1v1", "shaped", TEAMS, 3),
    "1v1-terminal": ("1v1", "terminal", TEAMS, 3),
    "2v1": ("2v1", "shaped", TEAMS, 1),
    "2v2": ("2v2", "shaped", TEAMS, 3),
    "3v2": ("3v2", "shaped", TEAMS, 1),
    "5v3": ("5v3", "shaped", TEAMS, 1),
    "2v2-committed": ("2v2-committed", "shaped", TEAMS, 3),
    "3v3-committed": ("3v3-committed", "shaped", TEAMS, 1),
}


@dataclass(frozen=True)
class Arguments:
    folder: Path = Path("runs/results")
    rows: tuple[str, ...] = tuple(ROWS)
    seeds: tuple[int, ...] = (0, 1, 2)
    publish: bool = False
    """Also replace the picture in docs/ with the curves of these rows and seeds."""


def finished_run(config: TrainConfig, folder: Path) -> RunFolder:
    if not (folder / "report.json").exists():
        command = [sys.executable, "-m", "bddg_cli", *shlex.split(config.command)[1:]]
        resume = ["--resume"] * (folder / "settings.json").exists()
        subprocess.run([*command, "--out", folder, *resume], check=True, stdout=subprocess.DEVNULL)
    return RunFolder(folder)


def print_results(name: str, runs: list[RunFolder]) -> None:
    def listed(key: str) -> str:
        return ", ".join(f"{100 * summary[key]:.2f}" for summary in summaries)

    for column in zip(*(load_results(run.path / "report.json") for run in runs), strict=True):
        summaries, last = [result.summary() for result in column], runs[0].curve()[-1]
        print_row(
            name,
            column[0].team,
            listed("relative_gap_without_penalty"),
            listed("relative_gap") if "committed" in name else "",
            f"{100 * statistics.mean(summary['breach_rate'] for summary in summaries):.1f}",
            f"{last['steps'] / 1e6:.1f}",
            f"{last['seconds']:.0f}" if runs[0].config().seed == 0 else "",
        )


def publish(runs: dict[tuple[str, str], list[RunFolder]]) -> None:
    """A panel for each row, in a grid that they fill."""
    rows = list(dict.fromkeys(name for name, _ in runs))
    columns = next(count for count in (4, 3, 2, 1) if len(rows) % count == 0)
    path = ROOT / "docs/images/learning-curves.png"
    with panels(path, len(rows) // columns, columns, (3.6, 2.9)) as grid:
        for axes, name in zip(grid, rows, strict=True):
            shown = [run for team in TEAMS for run in runs[name, team]]
            draw_gap_curves(axes, [run.curve() for run in shown], "relative_gap")
            seeds = sorted({run.config().seed for run in shown})
            set_title(axes, f"{name}, seed {', '.join(map(str, seeds))}")
            axes.sharey(grid[0])


def main(arguments: Arguments) -> None:
    runs: dict[tuple[str, str], list[RunFolder]] = {}
    for seed in arguments.seeds:
        for name in arguments.rows:
            task, reward, teams, seeds = ROWS[name]
            for team in teams if seed < seeds else ():
                config = TrainConfig(task, team, reward=reward, seed=seed)
                run = finished_run(config, arguments.folder / f"{name}-{team}-{seed}")
                runs.setdefault((name, team), []).append(run)
    print(machine())
    gaps = "Gap by seed, %", "With penalty, %", "Breaches, %"
    print_header("Row", "Team", *gaps, "Million steps", "Seconds")
    for (name, _), seeds in runs.items():
        print_results(name, seeds)
    if arguments.publish:
        publish(runs)


if __name__ == "__main__":
    main(tyro.cli(Arguments))
