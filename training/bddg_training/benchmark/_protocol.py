"""The tasks, the budget and the score."""

from typing import Any

from bddg_env import Settings
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._search_record import Search
from bddg_training.evaluation._suites import get_suite
from bddg_training.evaluation.search import _worst_case

VERSION = 3
SKILLS = {
    "Steer": ("2v1", "3v2-disc"),
    "Choose": ("3v2-committed-v1", "5v5-choice"),
    "Anticipate": ("1v1-turning", "1v1-heavy"),
    "Talk": ("2v1-spotter", "3v2-apart"),
    "Bluff": ("1v2-bluff", "2v3-bluff"),
}
"""Each skill's two suites."""
TASKS = tuple(task for tasks in SKILLS.values() for task in tasks)
"""The ten suites of the benchmark."""
STEPS = 1_000_000
"""The steps of games that one run may take."""
SEEDS = (0, 1, 2)
"""Of the runs in a whole entry."""
BUDGETS = (STEPS, 10_000_000)  # longer runs get a table of their own
CURVE_STARTS = 200


def suite_name(task: str) -> str:
    """As tables show it."""
    suite = get_suite(task) if isinstance(task, str) else None
    if not suite or "scenario" in suite.settings:
        raise ValueError(f"Only a suite can be entered, by its name; not {task!r:.100}.")
    return suite.name.removesuffix("-v0")


def budget_for(steps: int) -> int:
    return min(budget for budget in BUDGETS if steps <= budget)


def score(policy: Any, task: str, team: str) -> Evaluation:
    result = evaluate(policy, task, team, search="benchmark")
    check_whole(task, result.search)
    return result


def curve_point(policy: Any, task: str, team: str) -> float:
    """On validation starts, so that nobody can pick a checkpoint by the starts that score it."""
    starts = get_suite(task).validation(CURVE_STARTS)
    return evaluate(policy, starts, team, search="none").shortfall


def check_whole(task: str, search: Search | None) -> None:
    """A lesser search flatters a policy, so its figure gets no place beside the others."""
    if Settings.from_arguments(**get_suite(task).settings).hand_over == "choice":
        return
    if (
        not search
        or search.cut_short
        or search.effort < 1
        or search.starts < _worst_case.BENCHMARK_STARTS
    ):
        raise ValueError(f"The search was cut short, or is less than the protocol's: {search}")
