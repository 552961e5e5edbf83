"""Our tasks for BenchMARL, and its policies for `evaluate`."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from benchmarl.environments.common import TaskClass
from benchmarl.experiment.callback import Callback
from PIL import Image
from tensordict import TensorDict
from torchrl.data import Composite
from torchrl.record.loggers import CSVLogger

from bddg_agents import TeamPolicy
from bddg_env import Settings
from bddg_env._support import one_of, whole_number
from bddg_env.drawing import FPS
from bddg_env.torchrl import Policy, make
from bddg_training._files import replacing
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._suites import Task as _AnyTask
from bddg_training.evaluation._suites import for_curves, prepare

__all__ = ["GapCallback", "Task", "TrainedPolicy"]

_EVALUATION_STEPS = 300
_LOGGED = ("shortfall", "gap", "relative_gap", "breach_rate", "value_is_exact")
_SETTINGS = [field.name for field in fields(Settings)]


class Task(TaskClass):
    """A suite's game as a BenchMARL task. Training draws starts of its kind, never its own.

    Args:
        task, **settings: As for `evaluate`. `action_type="discrete"` makes the task discrete.
        team, opponent, observation: As for `bddg_env.torchrl.make`. By default both teams learn.

    Until an experiment is made of it, `config` may be changed, as for BenchMARL's own tasks.
    """

    config: dict[str, Any]

    def __init__(
        self,
        task: _AnyTask = "2v2",
        team: str | None = None,
        opponent: Any = None,
        *,
        observation: Callable[..., Any] | None = None,
        **settings: Any,
    ) -> None:
        self.suite, rules = prepare(task, None, settings)
        self._sides = {"team": team, "opponent": opponent}
        if observation is not None:
            self._sides["observation"] = observation
        name = "".join(letter if letter.isalnum() else "_" for letter in self.suite.name)
        super().__init__(name, rules.to_dict() | {"team": team})
        if callable(settings.get("reward")):
            self.config["reward"] = settings["reward"]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in (*_SETTINGS, "team", "opponent", "observation"):
            raise AttributeError(f"That would have no effect. Set task.config[{name!r}].")
        super().__setattr__(name, value)

    @property
    def settings(self) -> Settings:
        """The rules that `config` now gives."""
        rules = {name: value for name, value in self.config.items() if name in _SETTINGS}
        if callable(rules.get("reward")):  # which is the environment's, and no setting
            del rules["reward"]
        return Settings.from_arguments(**rules)

    @settings.setter
    def settings(self, settings: Settings) -> None:
        others = {name: value for name, value in self.config.items() if name not in _SETTINGS}
        self.config = others | settings.to_dict()

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        # Game i gets seed + i, so the runs of seeds 0 and 1 would otherwise share their starts.
        spread = int(np.random.default_rng(seed).integers(2**31))
        arguments = self._sides | self.config | {"render_mode": "rgb_array"}
        return partial(make, num_envs, seed=spread, device=device, **arguments)

    def supports_continuous_actions(self) -> bool:
        return not self.supports_discrete_actions()

    def supports_discrete_actions(self) -> bool:
        return self.settings.action_type == "discrete"

    def max_steps(self, env: Any) -> int:
        """For BenchMARL's own evaluation rollouts only."""
        return env.settings.max_cycles or _EVALUATION_STEPS

    def has_render(self, env: Any) -> bool:
        return True

    @staticmethod
    def render_callback(experiment: Any, env: Any, data: Any) -> Any:
        for logger in experiment.logger.loggers:
            # BenchMARL has it write MP4 files, which it cannot do without torchvision.
            if isinstance(logger, CSVLogger) and not find_spec("torchvision"):
                logger.log_video = partial(_log_gif, Path(logger.experiment.log_dir, "videos"))
        return env.render()

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: Any) -> Any:
        specs = env.full_observation_spec_unbatched
        return Composite({team: specs[team] for team in env.group_map})

    def state_spec(self, env: Any) -> Any:
        return Composite(state=env.full_observation_spec_unbatched["state"])

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def info_spec(self, env: Any) -> None:
        return None

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "bddg"


def _log_gif(folder: Path, name: str, video: torch.Tensor, step: int) -> None:
    first, *rest = map(Image.fromarray, video[0].permute(0, 2, 3, 1).numpy())
    with replacing(folder / f"{name}_{step}.gif") as path:
        first.save(path, save_all=True, append_images=rest, duration=1000 // FPS, loop=0)


class TrainedPolicy(Policy):
    """One team's policy in an experiment, for `evaluate`, `worst_case` or `opponent=`."""

    _experiment: Any = None
    _steps: int | None = None

    def __init__(self, experiment: Any, team: str = "pursuers") -> None:
        actor = experiment.group_policies[one_of("team", team, experiment.group_map)]
        super().__init__(actor, env := _training_env(experiment), team)
        self.solver_use = TeamPolicy.solver_use_in(env.settings, getattr(env, "opponent", None))
        self.__name__, self._experiment = f"BenchMARL {experiment.algorithm_name}", experiment

    @property
    def trained_steps(self) -> int | None:
        """The networks are the experiment's own, and go on learning with it."""
        return self._experiment.total_frames if self._experiment else self._steps

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_experiment": None, "_steps": self.trained_steps}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_memory" in state:  # from a release that applied no transforms
            self._blank = TensorDict({self._team: state["_memory"].zero((self._size,))})
            self._transforms = []


def _training_env(experiment: Any) -> Any:
    """A finished experiment has dropped it. Its test environment differs in running statistics."""
    collector = getattr(experiment, "collector", None)
    env = getattr(experiment, "rollout_env", getattr(collector, "env", None))
    if env is not None:
        return env
    if any(hasattr(part, "frozen_copy") for part in experiment.test_env.transform.modules()):
        raise ValueError(
            "The running statistics of this experiment's normalisation ended with its run. Make "
            "the TrainedPolicy before experiment.run(), or use ObservationNorm."
        )
    return experiment.test_env


class GapCallback(Callback):
    """Logs each team's shortfall and value gap on validation starts, whenever BenchMARL evaluates.

    BenchMARL's own return averages the teams, which in this game is always zero.
    """

    def __init__(self, episodes: int = 200) -> None:
        super().__init__()
        self._episodes = whole_number("episodes", episodes, 1)
        self.history: list[dict[str, Any]] = []

    def on_evaluation_end(self, rollouts: Any) -> None:
        experiment, task = self.experiment, self.experiment.task
        suite = for_curves(task.suite, self._episodes)
        rules = experiment.test_env.settings.to_dict()
        # The task's config may have lifted the suite's limits or its zone.
        suite = replace(suite, settings={k: v for k, v in suite.settings.items() if k in rules})
        del rules["scenario"]  # the suite has it
        shown = (task._sides | task.config).get("observation")  # noqa: SLF001
        for team in experiment.group_map:
            trained, game = TrainedPolicy(experiment, team), prepare(suite, None, rules)[1]
            policy = TeamPolicy(trained, game, team, observation=shown)
            summary = evaluate(policy, suite, team, search="none", **rules).summary()
            self.history.append({"steps": experiment.total_frames, **summary})
            keys = [key for key in _LOGGED if summary[key] is not None]
            figures = {f"value_gap/{team}/{key}": float(summary[key]) for key in keys}
            experiment.logger.log(figures, step=experiment.n_iters_performed)
