"""A picture of what a training run achieved."""

from pathlib import Path

from bddg_training.evaluation._episode import record_episode
from bddg_training.evaluation._results import Evaluation
from bddg_training.figures._figures import Curve, draw_curve, draw_paths, panels, set_title
from bddg_training.report._replays import worst_cases


def save_run_figure(path: Path, curve: Curve, result: Evaluation) -> None:
    """A run's verdict, above its learning curve and its worst episode."""
    cases = worst_cases(result)[:1]
    with panels(path, 1, 1 + len(cases)) as (learning, *fields):
        learning.figure.suptitle(f"As {result.team}: {result.verdict}", wrap=True, parse_math=False)
        draw_curve(learning, curve)
        set_title(learning, "On validation starts, without a search")
        for axes, case in zip(fields, cases, strict=True):
            episode = record_episode(regret=False, **case.witness.arguments())
            draw_paths(axes, episode)
            set_title(axes, f"At its worst: {episode.score:z.3f}, V = {episode.value:.3f}")
