"""The unaided benchmark: its rules, and entries on its leaderboard. See docs/unaided.md."""

from bddg_training.unaided._entries import enter
from bddg_training.unaided._page import publish
from bddg_training.unaided._protocol import SEEDS, STEPS, TASKS, training_settings

__all__ = ["SEEDS", "STEPS", "TASKS", "enter", "publish", "training_settings"]
