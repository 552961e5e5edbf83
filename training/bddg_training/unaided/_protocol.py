"""What an entry may train on, and how it is scored."""

from typing import Any

from bddg_env import Settings
from bddg_env._support import TEAMS, one_of
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._search_record import Search
from bddg_training.evaluation._suites import Task, get_suite
from bddg_training.evaluation.search import _worst_case

VERSION = 2
TASKS = ("1v1", "2v2-committed", "3v2-committed", "5v3-committed", "2v2-switching")
"""The suites on which an entry is scored."""
OPEN_TASKS = ("2v1-spotter", "3v2-apart", "2v1-shortsighted", "2v1-turning", "2v1-heavy")
"""Those of the second table. Only the pursuers are scored there, and they may have help."""
STEPS = 1_000_000
"""The smaller budget."""
BUDGETS = (STEPS, 10_000_000)
"""The steps of games that one run may take, for both teams together."""
TRACKS = ("general", "structured")
"""A structured method has the game's structure built in."""
SEEDS = (0, 1, 2)
"""Of the runs in a whole entry."""
CURVE_STARTS = 200
FIRST_FIGURES = (  # those of the first version
    "worst_case_gap",
    "worst_case_gap_with_penalty",
    "worst_case_breach_rate",
    "worst_case_truncation_rate",
    "value_gap",
    "breach_rate",
)
SHORTFALLS = ("shortfall", "shortfall_under_search", "shortfall_against_saddle_point")
FIGURES = SHORTFALLS + FIRST_FIGURES
_STEP_LIMIT = 200  # since the default one follows from the solver's assignment


def training_settings(task: Task, *, reward: str = "closing") -> dict[str, Any]:
    """Arguments for any environment: the task's game, with nothing from the solver in it.

    No suite with a zone lets the pursuers choose. So where the solver would assign them there,
    this gives the committed game, and `evaluate` then needs `assignment="committed"`.

    Args:
        reward: Any but the shaped one, which comes from the solver.
    """
    one_of("unaided reward", reward, ("closing", "progress", "capture", "terminal"))
    rules = Settings.from_arguments(**get_suite(task).settings)
    if rules.hand_over:
        raise ValueError("A hand-over is help from the solver. Name a task of the whole game.")
    settings: dict[str, Any] = rules.to_dict() | {"reward": reward}
    settings["max_cycles"] = rules.max_cycles or _STEP_LIMIT
    if not rules.scenario:
        settings["starts"] |= dict.fromkeys(("holdable", "cooperative", "tight"), False)
    if rules.assignment == "optimal" and rules.n_evaders > 1 and rules.zone:
        settings["assignment"] = "committed"
    elif rules.assignment == "optimal":
        if rules.n_evaders > 1:
            raise ValueError(
                "In this task the solver assigns the pursuers. Use one where they choose, such as "
                f"{rules.n_pursuers}v{rules.n_evaders}-committed."
            )
        settings["assignment"] = [0] * rules.n_pursuers
    return settings


def scored_teams(task: str) -> tuple[str, ...]:
    return TEAMS[:1] if task in OPEN_TASKS else TEAMS


def budget_for(steps: int) -> int:
    return min(budget for budget in BUDGETS if steps <= budget)


class Score(dict[str, float]):
    """The figures of one team's policy, with the search behind them, if that was recorded."""

    search: Search | None = None


def score(policy: Any, task: Task, team: str) -> Score:
    """Gaps are shares of V, and rates are shares of episodes."""
    result = evaluate(policy, task, team, search="benchmark")
    check_whole(result.search)
    assert result.worst_case
    plain, searched = result.summary(), result.worst_case.summary()
    figures = Score(
        shortfall=result.shortfall,
        shortfall_under_search=searched["shortfall"],
        shortfall_against_saddle_point=plain["shortfall_against_opponent"],
        worst_case_gap=_loss_over_value(result.worst_case),
        worst_case_gap_with_penalty=searched["relative_gap"],
        worst_case_breach_rate=searched["breach_rate"],
        worst_case_truncation_rate=searched["truncation_rate"],
        value_gap=_loss_over_value(result),
        breach_rate=plain["breach_rate"],
    )
    figures.search = result.search
    return figures


def curve_point(policy: Any, task: str, team: str) -> float:
    """On validation starts, so that nobody can pick a checkpoint by the starts that score it."""
    starts = get_suite(task).validation(CURVE_STARTS)
    return evaluate(policy, starts, team, search="none").shortfall


def check_whole(search: Search | None) -> None:
    """A lesser search flatters a policy, so its figure gets no place beside the others."""
    if (
        not search
        or search.cut_short
        or search.effort < 1
        or search.starts < _worst_case.BENCHMARK_STARTS
    ):
        raise ValueError(f"The search was cut short, or is less than the protocol's: {search}")


def _loss_over_value(result: Evaluation) -> float:
    """Unlike the plain gap without the penalty, this pays nothing for a breach."""
    return float(result.episodes["loss"].sum() / result.episodes["value_without_penalty"].sum())
