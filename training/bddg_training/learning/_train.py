"""The training loop: a learner takes turns, with checkpoints along the way."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.logger import Logger, configure

from bddg_agents import make
from bddg_env import Settings
from bddg_env._support import one_of, other_team
from bddg_training._files import write_json
from bddg_training._policy_files import save_policy
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._storage import write_results
from bddg_training.evaluation._suites import for_curves
from bddg_training.evaluation.search._worst_case import SEARCHES
from bddg_training.learning._callback import log_summary
from bddg_training.learning._config import TrainConfig, task_settings
from bddg_training.learning._general import GeneralLearner
from bddg_training.learning._learner import Learner
from bddg_training.learning._learners import SB3Learner
from bddg_training.learning._minimax import MinimaxLearner
from bddg_training.learning._run_figure import save_run_figure
from bddg_training.learning._run_writer import RunWriter, check_free, writing
from bddg_training.learning._runs import RunFolder, read_progress, run_report, stored_suite

_CHECKPOINTS = 20
_LEARNERS: dict[str, type[Learner]] = {
    **dict.fromkeys(("ppo", "sac", "td3"), SB3Learner),
    "minimax-q": MinimaxLearner,
    "general": GeneralLearner,
}

Progress = Callable[[int, int, list[dict[str, Any]]], None]


@dataclass(frozen=True)
class TrainResult:
    """A finished run.

    Attributes:
        folder: The run folder, with its report.html.
        steps: The environment steps that were played, counted as in `TrainConfig`.
        seconds: The time spent training, checkpoints and validation included.
        solver_use: The ways in which the exact solution reached the learner.
        evaluations: The last policy on the task's suite, for each team that learned. Its
            `shortfall` is the run's score, and counts what the search in `worst_case` found.
            After a best response, two more: the frozen opponent's play against the saddle point,
            then against the learner.
        exploitability_bound: After a best response, the larger of those two mean gaps. The frozen
            opponent can be made to lose at least this much. None if its team is not proved able to
            make sure of V, as under most limits.
    """

    folder: Path
    steps: int
    seconds: float
    solver_use: list[str]
    evaluations: list[Evaluation]
    exploitability_bound: float | None


def train(
    config: TrainConfig,
    folder: str | Path,
    *,
    overwrite: bool = False,
    search: str = "quick",
    on_progress: Progress | None = None,
) -> TrainResult:
    """Train into a new run folder. `on_progress` gets steps done, steps in all and the curve.

    `search` is for the report's shortfall, as in `evaluate`.
    """
    one_of("search", search, SEARCHES)
    folder, opponent = Path(folder), Path(config.opponent)
    check_free(folder, overwrite)
    if opponent.exists() and opponent.resolve().is_relative_to(folder.resolve()):
        raise ValueError(f"The opponent is in {folder}, which this run would replace.")
    task = task_settings(config)
    learner = _LEARNERS[config.algorithm](config, task)
    stored = {
        "config": asdict(config),
        "command": config.command,
        "steps": config.steps or learner.default_steps,
        "solver_use": list(learner.solver_use),
        "environment": task.to_dict(),
    }
    trainer = _Trainer(learner, stored, None)  # fails before anything is written
    with writing(folder) as run:
        check_free(folder, overwrite)  # another run may have taken the folder meanwhile
        run.begin(stored)
        return trainer.finish(run, search, on_progress)


def resume(
    folder: str | Path, *, search: str = "quick", on_progress: Progress | None = None
) -> TrainResult:
    """Continue a run from its last intact checkpoint, with the settings that it stores."""
    one_of("search", search, SEARCHES)
    RunFolder(folder).config()  # leave no lock in a folder that holds no run
    with writing(Path(folder)) as run:
        stored = {key: run.read(key) for key in ("command", "steps", "solver_use", "environment")}
        config, task = run.config(), Settings.from_arguments(**stored["environment"])
        learner = _LEARNERS[one_of("algorithm", config.algorithm, _LEARNERS)](config, task)
        trainer = _Trainer(learner, stored, run.latest_intact(learner.roles))
        return trainer.finish(run, search, on_progress)


class _Trainer:
    def __init__(self, learner: Learner, stored: dict[str, Any], start: Path | None) -> None:
        self.learner, self.config, self.stored = learner, learner.config, stored
        self.suite = stored_suite(self.config, stored["environment"])
        self.turn_steps, self.turns = learner.turn_steps, learner.turns(stored["steps"])
        progress: Any = read_progress(start) if start else {"turn": 0, "seconds": 0.0}
        self.turn, self.seconds = progress["turn"], progress["seconds"]
        learner.start(start)
        self.logger: Logger | None = None

    def finish(self, run: RunWriter, search: str, on_progress: Progress | None) -> TrainResult:
        self.run, threads = run, torch.get_num_threads()
        torch.set_num_threads(1)  # more only slow networks this small
        try:
            self._take_turns(on_progress)
        finally:
            if self.logger:
                self.logger.close()
            torch.set_num_threads(threads)
        return self._report(search)

    def _take_turns(self, on_progress: Progress | None) -> None:
        curve = self.run.curve() if self.turn else []  # until then it may be an earlier run's
        began = time.perf_counter() - self.seconds
        interval = math.ceil(self.turns / _CHECKPOINTS)
        while self.turn < self.turns:
            self.learner.take_turn(self.turn / self.turns)
            self.turn += 1
            if self.turn % interval == 0 or self.turn == self.turns:
                self.seconds = time.perf_counter() - began
                self._checkpoint()
                curve = self.run.curve()
            if on_progress:
                on_progress(self.turn * self.turn_steps, self.turns * self.turn_steps, curve)

    def _checkpoint(self) -> None:
        steps, networks = self.turn * self.turn_steps, self.learner.networks()
        training = {key: self.stored[key] for key in ("command", "solver_use")}
        training["took_turns"] = isinstance(self.learner, SB3Learner)
        progress = {"turn": self.turn, "steps": steps, "seconds": self.seconds}
        with self.run.new_checkpoint(steps) as folder:
            self.learner.save(folder)
            save_policy(folder / "policy.npz", networks, self.learner.task, steps=steps, **training)
            policy = make(folder, self.learner.task)
            summaries = [
                evaluate(policy, for_curves(self.suite), team, search="none").summary()
                for team in self.config.teams
            ]
            write_json(folder / "progress.json", progress | {"validation": summaries})
        # Only now, since the run that this one replaces had the folder until its first checkpoint.
        self.logger = self.logger or configure(str(self.run.path / "tensorboard"), ["tensorboard"])
        for summary in summaries:
            log_summary(self.logger, summary)
        self.logger.dump(steps)

    def _report(self, search: str) -> TrainResult:
        run, config, suite, bound = self.run, self.config, self.suite, None
        run.publish()
        evaluations = [evaluate(run.path, suite, team, search=search) for team in config.teams]
        if config.team != "both" and not config.faces_optimal_play:
            frozen = other_team(config.team)
            evaluations += [
                evaluate(config.opponent, suite, frozen, opponent=opponent)
                for opponent in ("saddle-point", run.path)
            ]
            if evaluations[1].episodes[f"{frozen}_guarantee"].all():
                bound = max(evaluation.gap for evaluation in evaluations[1:])
        save_run_figure(run.path / "report.png", run.curve(), evaluations[0])
        run_report(run, evaluations).save(run.path / "report.html")
        write_results(run.path / "report.json", evaluations)  # last, as it marks a finished run
        steps, uses = self.turn * self.turn_steps, run.read("solver_use")
        return TrainResult(run.path, steps, self.seconds, uses, evaluations, bound)
