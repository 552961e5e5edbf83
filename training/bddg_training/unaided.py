"""Training without help from the solver. See docs/training.md."""

from typing import Any

from bddg_env import Settings
from bddg_env._support import one_of
from bddg_training.benchmark import enter, publish
from bddg_training.evaluation._suites import Task, get_suite

__all__ = ["enter", "publish", "training_settings"]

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
