"""A Stable-Baselines3 callback that tracks the shortfall and the value gap."""

from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from bddg_agents import TeamPolicy
from bddg_env._support import whole_number
from bddg_training._files import write_csv
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._suites import Task, for_curves, prepare

_LOGGED = ("shortfall", "value", "score", "gap", "relative_gap", "breach_rate", "truncation_rate")


def log_summary(logger: Logger, summary: dict[str, Any]) -> None:
    for key in _LOGGED:
        if summary[key] is not None:
            logger.record(f"value_gap/{summary['team']}/{key}", summary[key])


class ValueGapCallback(BaseCallback):
    """Evaluates the model on validation starts, which are never those of the suite itself.

    It plays against the saddle point with no search, so its figures are curves and no scores.

    Results go to the model's logger (so to TensorBoard if it has a `tensorboard_log`), to
    `history`, and to `csv_path` if given.

    Args:
        task, team, **settings: As for `evaluate`.
        every: Timesteps between evaluations. There is one more when training ends.
        episodes: The number of validation starts. A scenario has one.
    """

    def __init__(
        self,
        task: Task,
        team: str = "pursuers",
        *,
        every: int = 100_000,
        episodes: int = 200,
        csv_path: str | Path | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        self._team, self._csv_path = team, csv_path
        names = settings.keys() & {"opponent", "seed", "observation"}
        self._match: dict[str, Any] = {name: settings.pop(name) for name in names}
        suite, self._rules = prepare(task, None, settings)
        self._suite, self._settings = for_curves(suite), settings
        self._episodes = whole_number("episodes", episodes, 1)
        if self._rules.scenario:
            self._episodes = 1
        self._rules.team(team)
        self._every = whole_number("every", every, 1)
        self.history: list[dict[str, Any]] = []

    def _init_callback(self) -> None:
        # A misfit fails now, and not after training.
        TeamPolicy(self.model, self._rules, self._team, observation=self._match.get("observation"))

    def _on_step(self) -> bool:
        if self.num_timesteps % self._every < self.training_env.num_envs:
            self._evaluate()
        return True

    def _on_training_end(self) -> None:
        self._evaluate()

    def _evaluate(self) -> None:
        arguments: dict[str, Any] = self._settings | self._match | {"episodes": self._episodes}
        arguments["search"] = "none"
        summary = evaluate(self.model, self._suite, self._team, **arguments).summary()
        self.history.append({"steps": self.num_timesteps, **summary})
        log_summary(self.logger, summary)
        self.logger.dump(self.num_timesteps)
        if self._csv_path:
            write_csv(self._csv_path, self.history)
