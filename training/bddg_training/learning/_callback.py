"""A Stable-Baselines3 callback that tracks the value gap."""

from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from bddg_env import Settings
from bddg_env._support import whole_number
from bddg_training._files import write_csv
from bddg_training.evaluation._evaluate import Task, evaluate
from bddg_training.evaluation._suites import get_suite

_LOGGED = ("value", "score", "gap", "relative_gap", "breach_rate", "truncation_rate")


def log_summary(logger: Logger, summary: dict[str, Any]) -> None:
    for key in _LOGGED:
        if summary[key] is not None:
            logger.record(f"value_gap/{summary['team']}/{key}", summary[key])


class _AsTrained:
    """A model together with the VecNormalize that it trains behind, if any."""

    def __init__(self, model: BaseAlgorithm) -> None:
        self._model, self.observation_space = model, model.observation_space
        self.name = type(model).__name__

    def predict(self, observations: Any, deterministic: bool) -> Any:
        if normalizer := self._model.get_vec_normalize_env():
            observations = normalizer.normalize_obs(observations)
        return self._model.predict(observations, deterministic=deterministic)


class ValueGapCallback(BaseCallback):
    """Evaluates the model on validation starts, which are never those of the suite itself.

    Results go to the model's logger (so to TensorBoard if it has a `tensorboard_log`), to
    `history`, and to `csv_path` if given.

    Args:
        task, team, **settings: As for `evaluate`.
        every: Timesteps between evaluations. There is one more when training ends.
        episodes: The number of validation starts.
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
        self._suite = get_suite(task).validation(whole_number("episodes", episodes, 1))
        Settings.from_arguments(**{**self._suite.settings, **settings}).team(team)  # fail early
        self._team, self._settings, self._csv_path = team, settings, csv_path
        self._every = whole_number("every", every, 1)
        self.history: list[dict[str, Any]] = []

    def _on_step(self) -> bool:
        if self.num_timesteps % self._every < self.training_env.num_envs:
            self._evaluate()
        return True

    def _on_training_end(self) -> None:
        self._evaluate()

    def _evaluate(self) -> None:
        model = _AsTrained(self.model)
        summary = evaluate(model, self._suite, self._team, **self._settings).summary()
        self.history.append({"steps": self.num_timesteps, **summary, "policy": model.name})
        log_summary(self.logger, summary)
        self.logger.dump(self.num_timesteps)
        if self._csv_path:
            write_csv(self._csv_path, self.history)
