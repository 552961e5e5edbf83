"""What `bddg train` is asked to do, and the defaults that follow from it."""

import os
import shlex
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args, get_type_hints

import numpy as np

from bddg_env import Settings
from bddg_env._support import TEAMS, non_negative, one_of, positive, whole_number
from bddg_training.evaluation._suites import get_suite

_UNAIDED = {"team": "both", "algorithm": "minimax-q", "reward": "capture"}


@dataclass(frozen=True)
class TrainConfig:
    """The arguments of a training run."""

    task: str = "1v1"
    """Team sizes such as 3v2 or 2v2-committed, or a scenario's file or name."""
    team: Literal["pursuers", "evaders", "both"] = "pursuers"
    """The team that learns; both is self-play."""
    opponent: str = "saddle-point"
    """The frozen other team: an agent's name, a run folder or an SB3 .zip."""
    algorithm: Literal["ppo", "sac", "td3", "minimax-q"] = "ppo"
    """How headings are learned; minimax-q is that of --unaided. The others assign by PPO."""
    policy: Literal["shared", "central"] = "shared"
    """One network that each teammate runs, or one that steers the whole team."""
    reward: Literal["shaped", "capture", "terminal"] = "shaped"
    """The shaped reward comes from the solver; terminal is the paper's payoff."""
    steps: int | None = None
    """Environment steps for each network, or in all if unaided. By default enough for the task."""
    learning_rate: float | None = None
    """At the start; it falls to 0. By default one that suits the algorithm."""
    gamma: float | None = None
    """The discount. By default one that suits the reward and the opponent."""
    seed: int = 0
    """Seeds the networks and the training starts."""
    unaided: bool = False
    """Learn both teams with no help from the solver. This sets the team, algorithm and reward."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():  # to what JSON can store
            if isinstance(value, os.PathLike):
                object.__setattr__(self, name, os.fspath(value))
            elif isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())
        for name, value in _UNAIDED.items() if self.unaided else ():
            if getattr(self, name) == getattr(TrainConfig, name):
                object.__setattr__(self, name, value)

    @property
    def teams(self) -> tuple[str, ...]:
        return TEAMS if self.team == "both" else (self.team,)

    @property
    def faces_optimal_play(self) -> bool:
        return self.team != "both" and self.opponent == "saddle-point"

    @property
    def command(self) -> str:
        """The command line that asks for this run."""
        words = ["bddg", "train", "--task", self.task, *["--unaided"] * self.unaided]
        defaults = asdict(TrainConfig(self.task, unaided=self.unaided))
        for name, value in asdict(self).items():
            if value != defaults[name]:
                words += [f"--{name.replace('_', '-')}", str(value)]
        return shlex.join(words)


def task_settings(config: TrainConfig) -> Settings:
    """The task's environment, once the request is known to be valid."""
    _check(config)
    settings = Settings.from_arguments(**get_suite(config.task).settings)
    if settings.assignment == "switching" and not config.unaided:
        raise ValueError(
            "bddg train covers switching play only with --unaided. Or train on the committed task, "
            "whose policy also plays it, or use SB3VecEnv(assignment='switching') in your script."
        )
    return settings


def _check(config: TrainConfig) -> None:
    for name in ("team", "algorithm", "policy", "reward"):
        one_of(name, getattr(config, name), get_args(get_type_hints(TrainConfig)[name]))
    for name in ("task", "opponent"):
        if not isinstance(getattr(config, name), str):
            raise ValueError(f"A run stores its {name}, so give it as a name or a path.")
    whole_number("seed", config.seed, 0, 2**32 - 1)
    if config.steps is not None:
        whole_number("steps", config.steps, 1)
    if config.learning_rate is not None:
        positive("learning_rate", config.learning_rate)
    if config.gamma is not None and non_negative("gamma", config.gamma) > 1:
        raise ValueError(f"gamma must be from 0 to 1, not {config.gamma}.")
    if not isinstance(config.unaided, bool):
        raise ValueError(f"unaided must be True or False, not {config.unaided!r:.100}.")
    if config.algorithm == "minimax-q" and not config.unaided:
        raise ValueError("minimax-q is the learner of --unaided. Add that flag.")
    for name in (*_UNAIDED, "policy", "gamma") if config.unaided else ():
        if getattr(config, name) != getattr(TrainConfig(unaided=True), name):
            raise ValueError(f"--unaided has its own {name}. Leave out --{name}.")
    if config.team == "both" and config.opponent != "saddle-point":
        raise ValueError("Self-play has no frozen opponent. Leave out the opponent.")


def roles(config: TrainConfig, task: Settings) -> list[str]:
    """The networks that the run trains."""
    if config.unaided:
        return ["duel", "pair"]
    chooses = task.pursuers_choose and "pursuers" in config.teams
    return [*config.teams, *["assignment"] * chooses]


def pilot_settings(config: TrainConfig, task: Settings, team: str) -> dict[str, Any]:
    """The environment in which a team learns to steer."""
    settings: dict[str, Any] = task.to_dict() | {"reward": config.reward}
    settings["starts"]["cooperative"] = False  # a pilot must be able to work alone as well
    faces_learned_choice = team == "evaders" and not config.faces_optimal_play
    if task.pursuers_choose and not faces_learned_choice:
        settings["assignment"] = "optimal"
    if config.team == "both" and (task.n_pursuers, task.n_evaders) == (1, 1):
        settings["assignment"] = [0]  # with the filter off as well, this needs no solver
        settings["starts"]["holdable"] = task.scenario is not None
    return settings


def solver_use(config: TrainConfig, task: Settings) -> list[str]:
    """Every way in which the exact solution reaches the learner."""
    if config.unaided:
        return []
    pilot = pilot_settings(config, task, config.teams[0])
    uses = {
        "shaped reward": config.reward == "shaped" or "assignment" in roles(config, task),
        "saddle-point opponent": config.team != "both" and "saddle-point" in config.opponent,
        "given assignments": pilot["assignment"] == "optimal" and task.agents[2:] != [],
        "holdable starts": pilot["starts"]["holdable"] and task.scenario is None,
    }
    return [name for name, used in uses.items() if used]
