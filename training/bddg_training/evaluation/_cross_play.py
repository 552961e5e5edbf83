"""Every pursuer policy against every evader policy."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

import bddg_agents
from bddg_env import Settings
from bddg_env._support import Array
from bddg_training._progress import progress_bar
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._exactness import EXACT
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._suites import Task, prepare

NOISE_LADDER = tuple(f"saddle-point~{noise}" for noise in (0.1, 0.3, 0.6))
_OF_EVALUATE = ("seed", "episodes", "search")  # its arguments that are no settings


@dataclass(frozen=True, eq=False)
class CrossPlay:
    """`advantage[i, j]` is the mean score - V of `pursuers[i]` against `evaders[j]`.

    Attributes:
        task: The suite's name.
        value_is: Whether V is "exact" or a bound, as in `Evaluation`.
    """

    task: str
    pursuers: list[str]
    evaders: list[str]
    advantage: Array
    value_is: str | None = None

    def __repr__(self) -> str:
        size = f"{len(self.pursuers)} by {len(self.evaders)} policies"
        bound = f"; V is {self.value_is}" * (self.value_is not in (EXACT, None))
        return f"<CrossPlay on {self.task}: {size}{bound}>"


def cross_play(
    task: Task = "2v2",
    pursuers: list[Any] | None = None,
    evaders: list[Any] | None = None,
    **arguments: Any,
) -> CrossPlay:
    """Play every pair of policies: by default the agents that suit the task, and noisy ones."""
    if taken := {"team", "opponent"} & set(arguments):
        raise ValueError(f"cross_play takes no {taken.pop()}. List pursuers= and evaders=.")
    _, rules = prepare(task, None, {k: v for k, v in arguments.items() if k not in _OF_EVALUATE})
    pursuers = pursuers or _baselines("pursuers", rules)
    evaders = evaders or _baselines("evaders", rules)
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
        table[0][0].value_is,
    )


def _baselines(team: str, settings: Settings) -> list[str]:
    left_out = ["greedy", "pretrained-v0", "unaided", "general"]
    if settings.zone:
        left_out.append("pretrained")  # it learned for the border
    if not settings.limits(team).on_sensing:
        left_out += ["memoryless", "filtered"]  # they would be the saddle point again
    names = [name for name in bddg_agents.names(team) if name not in left_out]
    return [names[0], *NOISE_LADDER, *names[1:]]
