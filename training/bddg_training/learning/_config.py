"""What `bddg train` is asked to do, and the defaults that follow from it."""

import os
import shlex
from dataclasses import asdict, dataclass
from typing import Literal, get_args, get_type_hints

import numpy as np

from bddg_env import Settings
from bddg_env._support import TEAMS, non_negative, one_of, positive, whole_number
from bddg_training.evaluation._suites import Suite, prepare

# These algorithms need no solver. They play both teams, and each has a reward of its own.
_UNAIDED_REWARDS = {"minimax-q": "capture", "general": "progress"}
_LIMITS = ("pursuer_limits", "evader_limits")


@dataclass(frozen=True)
class TrainConfig:
    """The arguments of a training run."""

    task: str = "1v1"
    """Team sizes such as 3v2 or 2v2-committed, a suite such as 2v1-noisy, or a scenario."""
    team: Literal["pursuers", "evaders", "both"] = "pursuers"
    """The team that learns; both is self-play."""
    opponent: str = "saddle-point"
    """The frozen other team: an agent's name, a run folder or an SB3 .zip."""
    algorithm: Literal["ppo", "sac", "td3", "minimax-q", "general"] = "ppo"
    """general is self-play without the solver, and minimax-q that of --unaided."""
    policy: Literal["shared", "central"] = "shared"
    """One network that each teammate runs, or one that steers the whole team."""
    reward: Literal["closing", "progress", "capture", "terminal", "shaped"] = "closing"
    """terminal is the paper's payoff. Only the shaped reward comes from the solver."""
    steps: int | None = None
    """Environment steps for each network, or in all without the solver. By default enough."""
    learning_rate: float | None = None
    """At the start; it falls to 0. By default one that suits the algorithm."""
    gamma: float | None = None
    """The discount. By default one that suits the reward and the opponent."""
    seed: int = 0
    """Seeds the networks and the training starts."""
    unaided: bool = False
    """Learn both teams with no help from the solver. This sets the team, algorithm and reward."""
    pursuer_limits: str | None = None
    """Such as delay=9,noise=0.5,sensing_range=8,turn_radius=2; or none. By default the task's."""
    evader_limits: str | None = None
    """As for --pursuer-limits."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():  # to what JSON can store
            if isinstance(value, os.PathLike):
                object.__setattr__(self, name, os.fspath(value))
            elif isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())
        for name, value in self._implied().items():
            if getattr(self, name) == getattr(TrainConfig, name):
                object.__setattr__(self, name, value)

    def _implied(self) -> dict[str, str | None]:
        """The settings that go with an unaided algorithm."""
        algorithm = str(self.algorithm)
        if algorithm not in _UNAIDED_REWARDS:
            if not self.unaided:
                return {}
            algorithm = "minimax-q"
        own = {"team": "both", "algorithm": algorithm, "reward": _UNAIDED_REWARDS[algorithm]}
        return {**own, "policy": "shared", "gamma": None}

    @property
    def teams(self) -> tuple[str, ...]:
        """Those that learn."""
        return TEAMS if self.team == "both" else (self.team,)

    @property
    def faces_optimal_play(self) -> bool:
        """Whether one team learns against the saddle point."""
        return self.team != "both" and self.opponent == "saddle-point"

    @property
    def command(self) -> str:
        """The command line that asks for this run."""
        words = ["bddg", "train", "--task", self.task, *["--unaided"] * self.unaided]
        defaults = asdict(TrainConfig(self.task)) | self._implied() | {"unaided": self.unaided}
        defaults["algorithm"] = TrainConfig(unaided=self.unaided).algorithm
        for name, value in asdict(self).items():
            if value != defaults[name]:
                words += [f"--{name.replace('_', '-')}", str(value)]
        return shlex.join(words)


def task_suite(config: TrainConfig) -> Suite:
    """The task's starts, under the limits that the run asks for."""
    return prepare(config.task, None, {name: getattr(config, name) for name in _LIMITS})[0]


def task_settings(config: TrainConfig) -> Settings:
    """The task's environment, once the request is known to be valid."""
    _check(config)
    settings = Settings.from_arguments(**task_suite(config).settings)
    if settings.hand_over or settings.carrier:
        raise ValueError(
            "The networks of bddg train learn neither with a hand-over nor with a hidden carrier. "
            "Use examples/choice.py or examples/bluff.py, or SB3VecEnv in your script."
        )
    if settings.zone and config.algorithm != "general":
        raise ValueError(
            f"The networks of {config.algorithm} take the way down for the goal, so cannot learn "
            "to play for a zone. Use --algorithm general, or SB3VecEnv in your script."
        )
    if settings.message_size:
        raise ValueError(
            "The networks of bddg train neither send nor read messages. Use examples/ippo.py, "
            "bddg_training.jax_ppo, or SB3VecEnv in your script."
        )
    if settings.has_limits and config.algorithm == "minimax-q":
        raise ValueError(
            "minimax-q learns in games of its own, which have no limits. Use --algorithm general, "
            "or train without limits: that policy can be evaluated under them."
        )
    if settings.assignment == "switching" and config.algorithm not in _UNAIDED_REWARDS:
        raise ValueError(
            "bddg train covers switching play only with --unaided or --algorithm general. Or train "
            "on the committed task, whose policy also plays it, or use "
            "SB3VecEnv(assignment='switching') in your script."
        )
    return settings


def _check(config: TrainConfig) -> None:
    for name in ("team", "algorithm", "policy", "reward"):
        one_of(name, getattr(config, name), get_args(get_type_hints(TrainConfig)[name]))
    for name in ("task", "opponent"):
        if not isinstance(getattr(config, name), str):
            raise ValueError(f"A run stores its {name}, so give it as a name or a path.")
    for name in _LIMITS:
        if not isinstance(getattr(config, name), str | None):
            raise ValueError(
                f"A run stores its {name} as text, so write them like delay=9,noise=1."
            )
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
    flag = "--unaided" if config.unaided else f"--algorithm {config.algorithm}"
    for name, value in config._implied().items():  # noqa: SLF001
        if getattr(config, name) != value:
            raise ValueError(f"{flag} has its own {name}. Leave out --{name}.")
    if config.team == "both" and config.opponent != "saddle-point":
        raise ValueError("Self-play has no frozen opponent. Leave out the opponent.")
