"""The unaided benchmark: its rules, and entries on its leaderboard. See docs/unaided.md."""

from bddg_training.unaided._entering import enter
from bddg_training.unaided._page import publish
from bddg_training.unaided._protocol import (
    BUDGETS,
    OPEN_TASKS,
    SEEDS,
    STEPS,
    TASKS,
    TRACKS,
    training_settings,
)

__all__ = [
    "BUDGETS",
    "OPEN_TASKS",
    "SEEDS",
    "STEPS",
    "TASKS",
    "TRACKS",
    "enter",
    "publish",
    "training_settings",
]
