"""Every pursuer policy against every evader policy."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import bddg_agents
from bddg_env._support import Array
from bddg_training._progress import progress_bar
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._suites import Task

NOISE_LADDER = tuple(f"saddle-point~{noise}" for noise in (0.1, 0.3, 0.6))


@dataclass(frozen=True, eq=False)
class CrossPlay:
    """`advantage[i, j]` is the mean score - V of `pursuers[i]` against `evaders[j]`."""

    task: str
    pursuers: list[str]
    evaders: list[str]
    advantage: Array

    def __repr__(self) -> str:
        return f"<CrossPlay on {self.task}: {len(self.pursuers)} by {len(self.evaders)} policies>"


def cross_play(
    task: Task = "2v2",
    pursuers: list[Any] | None = None,
    evaders: list[Any] | None = None,
    **arguments: Any,
) -> CrossPlay:
    """Play every pair of policies: by default all reference agents, and a ladder of noise."""
    pursuers, evaders = pursuers or _baselines("pursuers"), evaders or _baselines("evaders")
    if taken := {"team", "opponent"} & set(arguments):
        raise ValueError(f"cross_play takes no {taken.pop()}. List pursuers= and evaders=.")
    table: list[list[Evaluation]] = [[] for _ in pursuers]
    with progress_bar("Cross-play", len(pursuers) * len(evaders)) as bar:
        for (row, policy), opponent in product(zip(table, pursuers, strict=True), evaders):
            row.append(evaluate(policy, task, opponent=opponent, **arguments))
            bar.update()
    return CrossPlay(
        table[0][0].task,
        [row[0].policy for row in table],
        [cell.opponent for cell in table[0]],
        np.array([[-cell.gap for cell in row] for row in table]),
    )


def _baselines(team: str) -> list[str]:
    left_out = ("greedy", "pretrained-v0", "unaided", "general", "memoryless", "filtered")
    names = [name for name in bddg_agents.names(team) if name not in left_out]
    return [names[0], *NOISE_LADDER, *names[1:]]
