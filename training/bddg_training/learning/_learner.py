"""All that the trainer asks of a way of learning."""

import io
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from bddg_agents.networks import Network
from bddg_env import Settings
from bddg_training.learning._config import TrainConfig


class Learner(ABC):
    """The networks of a run, which learn in turns. It builds nothing before `start`."""

    roles: Sequence[str]  # a checkpoint has a ROLE.zip for each
    turn_steps: int
    default_steps: int
    solver_use: Sequence[str] = ()  # every way in which the exact solution reaches it

    def __init__(self, config: TrainConfig, task: Settings) -> None:
        self.config, self.task = config, task

    def turns(self, steps: int) -> int:
        """How many a run of this length has."""
        return math.ceil(steps / self.turn_steps)

    @abstractmethod
    def start(self, checkpoint: Path | None) -> None:
        """Make the games and the networks: new ones, or those that `save` left there."""

    @abstractmethod
    def take_turn(self, progress: float) -> None:
        """Play `turn_steps` steps and learn, `progress` of the way through the run."""

    @abstractmethod
    def networks(self) -> dict[str, Network]:
        """The policy as it is now, for `save_policy`."""

    @abstractmethod
    def save(self, folder: Path) -> None:
        """Write what `start` needs to go on."""


def save_states(states: dict[str, Any], path: Path) -> None:
    """Python writes the file, since PyTorch reports a full disk as a failed assertion."""
    buffer = io.BytesIO()
    torch.save(states, buffer)
    path.write_bytes(buffer.getbuffer())
