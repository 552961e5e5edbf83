"""What the reader of a result must know about one of our agents, beside its name."""

from typing import Any

from bddg_agents._choosers import SimpleChooser
from bddg_agents._policy import BuiltIn
from bddg_agents._reference import Dodging, Greedy, Guided, SaddlePoint, Silent
from bddg_agents.learned._tasks import is_game_of
from bddg_env import Settings


def is_saddle_point(policy: Any) -> bool:
    return type(policy) is SaddlePoint and not policy.noise


def remarks_on(policy: Any, settings: Settings, team: str) -> list[str]:
    if isinstance(policy, Guided) and _takes_the_solvers_targets(policy, settings, team):
        return ["targets from the solver"]
    if not (isinstance(policy, BuiltIn) and policy.shipped_for):
        return []
    if not (tasks := policy.shipped_for[team]):
        return ["the weights of the game without limits"] * settings.has_limits
    is_own = all(is_game_of(task, settings) for task in tasks)
    return [] if is_own else [f"the weights of {' and '.join(tasks)}"]


def _takes_the_solvers_targets(policy: Guided, settings: Settings, team: str) -> bool:
    """Where there is a choice, and the policy is not the solver's own by its name."""
    if not settings.pursuers_choose or settings.n_evaders == 1 or is_saddle_point(policy):
        return False
    if team == "pursuers":
        if isinstance(policy, Silent) and settings.limits(team).teammate_range == 0:
            return False
        return not isinstance(policy, SimpleChooser)
    if settings.carrier:
        return True
    # Evaders see committed targets. Against switching ones they go by the solver's, if by any.
    runs_straight = isinstance(policy, Greedy) and not isinstance(policy, Dodging)
    return settings.assignment == "switching" and not runs_straight
