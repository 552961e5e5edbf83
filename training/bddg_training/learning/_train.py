"""The training loop: networks take turns to learn, with checkpoints along the way."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.logger import configure

from bddg_agents import Learned
from bddg_agents.networks import Network, save_networks
from bddg_env import Settings
from bddg_env._support import other_team
from bddg_training._files import write_json
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._results import Evaluation, save_results
from bddg_training.learning._callback import log_summary
from bddg_training.learning._config import TrainConfig, roles, solver_use, task_settings
from bddg_training.learning._learners import Learner, default_steps, steps_per_turn
from bddg_training.learning._run_figure import save_run_figure
from bddg_training.learning._runs import RunFolder

_CHECKPOINTS = 20

Progress = Callable[[int, int, list[dict[str, Any]]], None]


@dataclass(frozen=True)
class TrainResult:
    """A finished run.

    Attributes:
        seconds: The time spent training, checkpoints and validation included.
        solver_use: The ways in which the exact solution reached the learner.
        evaluations: The last policy on the task's suite, against the saddle-point opponent.
            After a best response, two more: the frozen opponent's play against the saddle point,
            then against the learner.
        exploitability_bound: After a best response, the larger of those two mean gaps. The frozen
            opponent can be made to lose at least this much.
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
    on_progress: Progress | None = None,
) -> TrainResult:
    """Train into a new run folder. `on_progress` gets steps done, steps in all and the curve."""
    run = RunFolder(folder)
    run.check_free(overwrite)
    if Path(config.opponent).resolve().is_relative_to(run.path.resolve()) and run.path.exists():
        raise ValueError(f"The opponent is in {run.path}, which this run would replace.")
    task = task_settings(config)
    steps = config.steps or default_steps(config, task)
    trainer = _Trainer(run, config, task, steps, None)  # fails before anything is written
    details = {"command": config.command, "steps": steps, "solver_use": solver_use(config, task)}
    run.check_free(overwrite)  # another run may have taken the folder meanwhile
    run.create(config, details | {"environment": task.to_dict()})
    return trainer.finish(on_progress)


def resume(folder: str | Path, *, on_progress: Progress | None = None) -> TrainResult:
    """Continue a run from its last finished checkpoint, with the settings that it stores."""
    run = RunFolder(folder)
    config, task = run.config(), Settings.from_arguments(**run.read("environment"))
    checkpoint = max(run.checkpoints(), default=None)
    return _Trainer(run, config, task, run.read("steps"), checkpoint).finish(on_progress)


class _Trainer:
    def __init__(
        self, run: RunFolder, config: TrainConfig, task: Settings, steps: int, start: Path | None
    ) -> None:
        self.run, self.config, self.task = run, config, task
        self.turn_steps = steps_per_turn(config, task)
        self.turns = math.ceil(steps / self.turn_steps)
        progress: Any = run.progress(start) if start else {"turn": 0, "seconds": 0.0}
        self.turn, self.seconds = progress["turn"], progress["seconds"]
        self.learners = [Learner(role, config, task, start) for role in roles(config, task)]

    def finish(self, on_progress: Progress | None) -> TrainResult:
        self.validation = self.run.suite().validation()
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # more only slow networks this small
        self.logger = configure(str(self.run.path / "tensorboard"), ["tensorboard"])
        try:
            self._take_turns(on_progress)
        finally:
            self.logger.close()
            torch.set_num_threads(threads)
        return self._report()

    def _take_turns(self, on_progress: Progress | None) -> None:
        began, curve = time.perf_counter() - self.seconds, self.run.curve()
        interval = math.ceil(self.turns / _CHECKPOINTS)
        while self.turn < self.turns:
            for learner in self.learners:
                if self.config.team == "both" and learner.role != "assignment":
                    learner.env.set_opponent(Learned(learner.env.settings, self._networks(), {}))
                learner.take_turn(self.turn / self.turns)
            self.turn += 1
            if self.turn % interval == 0 or self.turn == self.turns:
                self.seconds = time.perf_counter() - began
                self._checkpoint()
                curve = self.run.curve()
            if on_progress:
                on_progress(self.turn * self.turn_steps, self.turns * self.turn_steps, curve)

    def _networks(self) -> dict[str, Network]:
        return {learner.role: learner.network() for learner in self.learners}

    def _checkpoint(self) -> None:
        steps, networks = self.turn * self.turn_steps, self._networks()
        policy = Learned(self.task, networks, {})
        summaries = [
            evaluate(policy, self.validation, team).summary() for team in self.config.teams
        ]
        training = {key: self.run.read(key) for key in ("command", "solver_use")} | {"steps": steps}
        progress = {"turn": self.turn, "steps": steps, "seconds": self.seconds}
        with self.run.new_checkpoint(steps) as folder:
            for learner in self.learners:
                learner.model.save(folder / f"{learner.role}.zip")
            save_networks(folder / "policy.npz", networks, dict.fromkeys(networks, training))
            write_json(folder / "progress.json", progress | {"validation": summaries})
        for summary in summaries:
            log_summary(self.logger, summary)
        self.logger.dump(steps)

    def _report(self) -> TrainResult:
        run, config, suite, bound = self.run, self.config, self.run.suite(), None
        run.publish()
        evaluations = [evaluate(run.path, suite, team) for team in config.teams]
        if config.team != "both" and not config.faces_optimal_play:
            evaluations += [
                evaluate(config.opponent, suite, other_team(config.team), opponent=opponent)
                for opponent in ("saddle-point", run.path)
            ]
            bound = max(evaluation.gap for evaluation in evaluations[1:])
        save_results(run.path / "report.json", evaluations)
        save_run_figure(run.path / "report.png", run.path)
        steps, uses = self.turn * self.turn_steps, run.read("solver_use")
        return TrainResult(run.path, steps, self.seconds, uses, evaluations, bound)
