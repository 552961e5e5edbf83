"""Every pursuer policy against every evader policy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count, product
from typing import Any

import numpy as np

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_env import Settings
from bddg_env._support import TEAMS, Array, one_of, progress_bar, whole_number
from bddg_training.evaluation._evaluate import play
from bddg_training.evaluation._exactness import EXACT
from bddg_training.evaluation._suites import Task, prepare
from bddg_training.evaluation.search._worst_case import SEARCHES, scored_player

NOISE_LADDER = tuple(f"saddle-point~{noise}" for noise in (0.1, 0.3, 0.6))
_OF_POLICIES = ("observation", "stochastic")  # for those of both teams


@dataclass(frozen=True, eq=False)
class CrossPlay:
    """`advantage[i, j]` is the mean score - V of `pursuers[i]` against `evaders[j]`.

    Attributes:
        task: The suite's name.
        value_is: Whether V is "exact" or a bound, as in `Evaluation`.
        remarks: By team and then by label, what a policy's name leaves unsaid.
    """

    task: str
    pursuers: list[str]
    evaders: list[str]
    advantage: Array
    value_is: str | None = None
    remarks: dict[str, dict[str, list[str]]] | None = None

    def __repr__(self) -> str:
        size = f"{len(self.pursuers)} by {len(self.evaders)} policies"
        bound = f"; V is {self.value_is}" * (self.value_is not in (EXACT, None))
        return f"<CrossPlay on {self.task}: {size}{bound}>"


def cross_play(
    task: Task = "2v2",
    pursuers: Iterable[Any] | Mapping[str, Any] | None = None,
    evaders: Iterable[Any] | Mapping[str, Any] | None = None,
    **arguments: Any,
) -> CrossPlay:
    """Play every pair of policies: by default the agents that suit the task, and noisy ones.

    Args:
        task, **arguments: As for `evaluate`. Your policies of both teams read an `observation`.
        pursuers, evaders: A list of policies, or a dict from name to policy. In a list, equal
            labels are numbered.
    """
    if taken := {"team", "opponent", "name", "messages"} & set(arguments):
        raise ValueError(
            f"cross_play takes no {taken.pop()}. Give pursuers= and evaders=, each a list or a "
            "dict from name to policy."
        )
    shown = {name: arguments.pop(name) for name in _OF_POLICIES if name in arguments}
    one_of("search", arguments.pop("search", None) or "none", SEARCHES)  # no cell would show one
    seed = whole_number("seed", arguments.pop("seed", 0), 0)
    suite, rules = prepare(task, arguments.pop("episodes", None), arguments)
    rows = _entrants(pursuers, rules, "pursuers", shown)
    columns = _entrants(evaders, rules, "evaders", shown)
    advantage = np.empty((len(rows), len(columns)))
    with progress_bar("Cross-play", advantage.size) as bar:
        for (i, policy), (j, rival) in product(enumerate(rows), enumerate(columns)):
            player, settled = scored_player(policy, suite, rules, "pursuers", {}, [rival])
            with player.sampling_from(seed), rival.sampling_from(seed):
                cell, _ = play(player, rival, suite, settled, seed)
            advantage[i, j] = -cell.gap
            bar.update()
    labels = [_distinct([policy.label for policy in side]) for side in (rows, columns)]
    remarks = {
        team: {name: list(p.remarks) for name, p in zip(names, side, strict=True) if p.remarks}
        for team, names, side in zip(TEAMS, labels, (rows, columns), strict=True)
    }
    return CrossPlay(suite.name, labels[0], labels[1], advantage, cell.value_is, remarks)


def _entrants(given: Any, settings: Settings, team: str, shown: Any) -> list[TeamPolicy]:
    """All are made before the first game, so that a misfit is refused at once."""
    if given is not None and (isinstance(given, str) or not isinstance(given, Iterable)):
        raise TypeError(
            f"{team} must be a list of policies, or a dict from name to policy, not {given!r:.100}."
        )
    policies = given or _baselines(team, settings)
    named = policies.items() if isinstance(policies, Mapping) else [(None, p) for p in policies]
    return [TeamPolicy(p, settings, team, name=name, **shown) for name, p in named]


def _distinct(labels: list[str]) -> list[str]:
    """Equal labels are numbered, as in "act (1)" and "act (2)"."""
    taken, names = set(labels), []
    for label in labels:
        numbered = (f"{label} ({number})" for number in count(1))
        is_alone = labels.count(label) == 1
        names.append(label if is_alone else next(name for name in numbered if name not in taken))
        taken.add(names[-1])
    return names


def _baselines(team: str, settings: Settings) -> list[str]:
    left_out = ["greedy", "pretrained-v0", "unaided", "general", "value-iteration"]
    if settings.zone:
        left_out.append("pretrained")  # it learned for the border
    limits = settings.limits(team)
    differs = {  # from the saddle point
        "memoryless": limits.on_sensing or limits.inertia,
        "filtered": limits.on_sensing,
        "silent": not limits.shared_view,
        "counter-steering": limits.inertia,
        "random-subset": settings.carrier,
        **dict.fromkeys(("left-to-right", "least-distance"), settings.pursuers_choose),
    }
    left_out += [name for name in differs if not differs[name]]
    names = [name for name in bddg_agents.names(team) if name not in left_out]
    return [names[0], *NOISE_LADDER, *names[1:]]
