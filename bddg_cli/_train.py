import itertools
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import bddg_training
from bddg_cli._printing import notify, percent, print_json, print_results
from bddg_env._support import advance, progress_bar
from bddg_training import RunFolder, TrainConfig


@dataclass(frozen=True)
class Train:
    """Train a policy, and measure it against the value of the game."""

    config: TrainConfig = field(default_factory=TrainConfig)
    out: Path | None = None
    """The run folder. By default a new one under runs/."""
    resume: bool = False
    """Continue the run in --out from its last checkpoint, with its own settings."""
    overwrite: bool = False
    """Replace the run in --out."""
    search: Literal["quick", "benchmark", "full", "none"] = "quick"
    """For the report's shortfall. A quick search covers the first starts."""
    json: bool = False
    """Print JSON."""

    def run(self) -> None:
        folder = self.out or _new_folder(self.config)
        if self.resume:
            self._check_resumable()
        begin = partial(bddg_training.train, self.config, overwrite=self.overwrite)
        work = bddg_training.resume if self.resume else begin
        try:
            with progress_bar("Training", 1) as bar:
                result = work(folder, search=self.search, on_progress=partial(_show, bar))
        except KeyboardInterrupt:
            if (folder / "settings.json").exists():
                is_ours = self.resume or RunFolder(folder).config() == self.config
                hint = f"To continue: bddg train --resume --out {folder}"
                notify(hint if is_ours else f"{folder} still holds the earlier run.")
            raise
        summaries = [evaluation.summary() for evaluation in result.evaluations]
        if self.json:
            figures = {key: value for key, value in vars(result).items() if key != "evaluations"}
            print_json(figures | {"folder": str(folder), "results": summaries})
            return
        print_results(result.evaluations)
        if result.exploitability_bound is not None:
            print(f"The opponent's exploitability is at least {result.exploitability_bound:.4f}.")
        print(f"Trained for {result.steps:,} steps in {result.seconds:.0f} s, into {folder}.")
        print(f"Help from the solver: {', '.join(result.solver_use) or 'none'}.")
        print(f"Report: {folder / 'report.html'}")

    def _check_resumable(self) -> None:
        if not self.out or self.overwrite:
            raise ValueError("--resume needs --out with the run's folder, and no --overwrite.")
        stored = RunFolder(self.out).config()
        if self.config not in (stored, TrainConfig()):
            raise ValueError(
                f"A run resumes with its own settings ({stored.command}). Leave out the others."
            )


def _new_folder(config: TrainConfig) -> Path:
    name = re.sub(r"[^\w-]", "_", f"{Path(config.task).stem}-{config.team}-seed{config.seed}")
    return next(p for k in itertools.count(1) if not (p := Path("runs", f"{name}-{k}")).exists())


def _show(bar: Any, steps: int, total: int, curve: list[dict[str, Any]]) -> None:
    """Move the progress bar, and label it with each team's latest shortfall."""
    if latest := {row["team"]: percent(row.get("shortfall")) for row in curve}:  # old rows lack it
        figures = ", ".join(f"{team} {share}" for team, share in latest.items())
        doubt = " (V not exact)" * any(row.get("value_is_exact") == 0 for row in curve)
        bar.set_description_str(f"Shortfall of {figures}{doubt}", refresh=False)
    advance(bar, steps / total)
    if steps == total:  # the report has bars of its own
        bar.close()
