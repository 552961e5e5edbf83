"""The search for the stock baselines' settings, replayed from the trials on record."""

from itertools import product

import pytest

from baselines import LOW_RATE, TUNING_TASKS, Experiment
from stock_learners import METHODS


class OnRecord(Experiment):
    def trained(self, *trial):
        pytest.fail(f"baselines.json lacks the trial {trial}")


def test_the_record_holds_the_whole_search_and_only_sb3_gains_clearly_by_a_low_rate():
    winners = {
        (name, task, budget): OnRecord().ranked(name, task, budget)[0]
        for name, method in METHODS.items()
        for task, budget in product(TUNING_TASKS, method.budgets)
    }
    slow = [key for key, choices in winners.items() if choices.learning_rate == LOW_RATE]
    assert [key for key in slow if key[2] == 10**7] == [("sb3-ppo", "2v2-committed", 10**7)]
