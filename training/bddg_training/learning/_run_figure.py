"""A picture of what a training run achieved."""

from pathlib import Path
from typing import Any

from bddg_env._support import other_team
from bddg_training.evaluation._episode import record_episode
from bddg_training.evaluation._exactness import EXACT
from bddg_training.evaluation._results import Evaluation
from bddg_training.figures._figures import (
    draw_checkpoints,
    draw_gap_curves,
    draw_paths,
    panels,
    set_title,
)
from bddg_training.learning._runs import RunFolder
from bddg_training.report._replays import worst_cases

_MARGINS = {
    "left": 0.07,
    "right": 0.98,
    "bottom": 0.08,
    "top": 0.88,
    "wspace": 0.27,
    "hspace": 0.36,
}


def save_run_figure(path: str | Path, folder: str | Path, result: Evaluation) -> None:
    """A run's learning curve against V, its play on the first starts, and its worst episode."""
    run = RunFolder(folder)
    curve, suite, teams = run.curve(), run.suite(), run.config().teams
    with panels(path, 2, 3, (3.8, 3.1), **_MARGINS) as (scores, gaps, *fields):
        scores.figure.suptitle(result.verdict, wrap=True, parse_math=False)
        if cases := worst_cases(result):
            witness, axes = cases[0].witness, fields.pop()
            episode = record_episode(regret=False, **witness.arguments())
            draw_paths(axes, episode)
            set_title(axes, f"At its worst: {episode.score:z.3f}, V = {episode.value:.3f}")
        for team in teams:
            rows = [row for row in curve if row["team"] == team]
            draw_checkpoints(scores, rows, [row["score"] for row in rows], label=team)
        label = "V" if result.value_is in (EXACT, None) else f"V, {result.value_is}"
        scores.axhline(curve[0]["value"], color="black", linestyle=":", label=label)
        scores.set_ylabel("mean score")
        scores.legend(frameon=False)
        set_title(scores, "Against the saddle point, on validation starts")
        draw_gap_curves(gaps, [curve])
        set_title(gaps, "The same, as a share of the stake")

        sides: dict[str, Any] = {teams[0]: run.path, other_team(teams[0]): "saddle-point"}
        starts = [suite.only(index) for index in range(min(suite.size, len(fields)))]
        for axes, start in zip(fields, starts, strict=False):
            episode = record_episode(**sides, regret=False, **start.settings)
            draw_paths(axes, episode)
            set_title(axes, f"Learned {teams[0]}: {episode.score:z.3f}, V = {episode.value:.3f}")
        for axes in fields[len(starts) :]:
            axes.set_visible(False)
