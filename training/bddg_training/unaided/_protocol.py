"""What an entry may train on, and how it is scored."""

from typing import Any

from bddg_env import Settings
from bddg_training.evaluation._evaluate import evaluate
from bddg_training.evaluation._suites import Task, get_suite
from bddg_training.evaluation.search._worst_case import worst_case

TASKS = ("1v1", "2v2-committed", "3v2-committed", "5v3-committed", "2v2-switching")
STEPS = 1_000_000  # of games, for both teams together
SEEDS = (0, 1, 2)
SEARCHED_STARTS = 100
FIGURES = {
    "worst_case_gap": ("worst", "relative_gap_without_penalty"),
    "worst_case_gap_with_penalty": ("worst", "relative_gap"),
    "worst_case_breach_rate": ("worst", "breach_rate"),
    "worst_case_truncation_rate": ("worst", "truncation_rate"),
    "value_gap": ("plain", "relative_gap_without_penalty"),
    "breach_rate": ("plain", "breach_rate"),
}
_STEP_LIMIT = 200  # since the default one follows from the solver's assignment


def training_settings(task: Task) -> dict[str, Any]:
    """Arguments for any environment: the task's game, with nothing from the solver in it."""
    rules = Settings.from_arguments(**get_suite(task).settings)
    settings: dict[str, Any] = rules.to_dict() | {"reward": "capture"}
    settings["max_cycles"] = rules.max_cycles or _STEP_LIMIT
    if not rules.scenario:
        settings["starts"] |= dict.fromkeys(("holdable", "cooperative", "tight"), False)
    if rules.assignment == "optimal":
        if rules.n_evaders > 1:
            raise ValueError(
                "In this task the solver assigns the pursuers. Use one where they choose, such as "
                f"{rules.n_pursuers}v{rules.n_evaders}-committed."
            )
        settings["assignment"] = [0] * rules.n_pursuers
    return settings


def score(policy: Any, task: str, team: str) -> dict[str, float]:
    """Gaps are shares of V, and rates are shares of episodes."""
    summaries = {
        "plain": evaluate(policy, task, team).summary(),
        "worst": worst_case(policy, task, team, episodes=SEARCHED_STARTS).summary(),
    }
    return {figure: summaries[source][key] for figure, (source, key) in FIGURES.items()}
