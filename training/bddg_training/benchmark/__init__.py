"""The benchmark of ten tasks, and its leaderboard. See docs/benchmark.md."""

from bddg_training.benchmark._entering import enter
from bddg_training.benchmark._page import publish
from bddg_training.benchmark._protocol import SEEDS, SKILLS, STEPS, TASKS

__all__ = ["SEEDS", "SKILLS", "STEPS", "TASKS", "enter", "publish"]
