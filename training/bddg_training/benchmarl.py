"""Our tasks for BenchMARL, and its policies for `evaluate`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from benchmarl.environments.common import TaskClass
from benchmarl.experiment.callback import Callback
from tensordict import TensorDict
from torchrl.data import Composite
from torchrl.envs.utils import ExplorationType, set_exploration_type

from bddg_agents import TeamPolicy
from bddg_env import ActionFormat, Settings
from bddg_env._support import Array, one_of, whole_number
from bddg_env.torchrl import make
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._suites import Task as _AnyTask
from bddg_training.evaluation._suites import prepare

__all__ = ["GapCallback", "Task", "TrainedPolicy"]

_EVALUATION_STEPS = 300


class Task(TaskClass):
    """A suite's game as a BenchMARL task. Training draws starts of its kind, never its own.

    Args:
        task, **settings: As for `evaluate`. `action_type="discrete"` makes the task discrete.
        team, opponent: As for `bddg_env.torchrl.make`. By default both teams learn.
    """

    def __init__(
        self, task: _AnyTask = "2v2", team: str | None = None, opponent: Any = None, **settings: Any
    ) -> None:
        self.suite, self.settings = prepare(task, None, settings)
        self._sides = {"team": team, "opponent": opponent}
        name = "".join(letter if letter.isalnum() else "_" for letter in self.suite.name)
        super().__init__(name, self.settings.to_dict() | {"team": team})

    @property
    def solver_use(self) -> list[str]:
        """The help from the solver that a learner has in this task."""
        team, opponent = self._sides.values()
        default = "saddle-point" if team else None
        return TeamPolicy.solver_use_in(self.settings, default if opponent is None else opponent)

    def get_env_fun(
        self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any
    ) -> Callable[[], Any]:
        # Game i gets seed + i, so the runs of seeds 0 and 1 would otherwise share their starts.
        spread = int(np.random.default_rng(seed).integers(2**31))
        arguments = self.settings.to_dict() | self._sides | {"render_mode": "rgb_array"}
        return partial(make, num_envs, seed=spread, device=device, **arguments)

    def supports_continuous_actions(self) -> bool:
        return not self.supports_discrete_actions()

    def supports_discrete_actions(self) -> bool:
        return self.settings.action_type == "discrete"

    def max_steps(self, env: Any) -> int:
        """For BenchMARL's own evaluation rollouts only."""
        return self.settings.max_cycles or _EVALUATION_STEPS

    def has_render(self, env: Any) -> bool:
        return True

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: Any) -> Any:
        return Composite(
            {team: env.full_observation_spec_unbatched[team] for team in env.group_map}
        )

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


class TrainedPolicy:
    """One team's policy in an experiment, for `evaluate`, `worst_case` or `opponent=`."""

    def __init__(self, experiment: Any, team: str = "pursuers") -> None:
        settings: Settings = experiment.task.settings
        self._team = one_of("team", team, experiment.group_map)
        self._size, self._device = len(experiment.group_map[team]), experiment.config.train_device
        self._module = experiment.group_policies[team]
        self._memory = experiment.model_config.get_model_state_spec()
        self.action_space = ActionFormat(settings).space(self._size, team)
        self.__name__ = f"BenchMARL {experiment.algorithm_name}"
        self.solver_use, self.trained_steps = experiment.task.solver_use, experiment.total_frames

    def predict(
        self, observation: Array, state: Any, episode_start: Array, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """As in Stable-Baselines3, from (games, the team's observations end to end)."""
        lead = len(observation), self._size
        group = self._memory.zero(lead) if state is None else state
        inputs = TensorDict({self._team: group, "is_init": episode_start[:, None]}, lead[:1])
        inputs[self._team, "observation"] = torch.as_tensor(observation).reshape(*lead, -1)
        mode = ExplorationType.DETERMINISTIC if deterministic else ExplorationType.RANDOM
        with torch.no_grad(), set_exploration_type(mode):
            outputs = self._module(inputs.to(self._device)).cpu()
        return outputs[self._team, "action"].numpy(), outputs.get(("next", self._team), None)


class GapCallback(Callback):
    """Logs each team's value gap on validation starts, whenever BenchMARL evaluates.

    BenchMARL's own return averages the teams, which in this game is always zero.
    """

    def __init__(self, episodes: int = 200) -> None:
        super().__init__()
        self._episodes = whole_number("episodes", episodes, 1)
        self.history: list[dict[str, Any]] = []

    def on_evaluation_end(self, rollouts: Any) -> None:
        experiment, task = self.experiment, self.experiment.task
        suite, rules = task.suite.validation(self._episodes), task.settings.to_dict()
        del rules["scenario"]  # the suite has it
        for team in experiment.group_map:
            summary = evaluate(TrainedPolicy(experiment, team), suite, team, **rules).summary()
            self.history.append({"steps": experiment.total_frames, **summary})
            keys = [
                key for key in ("gap", "relative_gap", "breach_rate") if summary[key] is not None
            ]
            figures = {f"value_gap/{team}/{key}": summary[key] for key in keys}
            experiment.logger.log(figures, step=experiment.n_iters_performed)
