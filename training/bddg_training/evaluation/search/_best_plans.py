"""The best plan that the sweeps have found for each start."""

import numpy as np

from bddg_env._support import Array
from bddg_training.evaluation._stakes import LEAST_GAIN
from bddg_training.evaluation.search._plans import extended, no_plans


class BestPlans:
    """It begins with the saddle point. A start that is not open counts as wholly taken.

    Attributes:
        losses: What the `plans` take.
    """

    def __init__(self, stakes: Array, is_open: Array, n_opponents: int) -> None:
        self.plans, self._stakes = no_plans(len(stakes), n_opponents), stakes
        self.losses = np.where(is_open, 0.0, stakes)

    @property
    def is_open(self) -> Array:
        """For each start, whether some of its stake is left to take."""
        return self.losses < self._stakes

    def offer(self, starts: Array, plans: Array, losses: Array) -> None:
        """Keep each plan that takes more than its start's best so far."""
        is_better = losses > self.losses[starts] + LEAST_GAIN * self._stakes[starts]
        if is_better.any():
            self.plans = extended(self.plans, plans.shape[1])
            self.plans[starts[is_better]] = extended(plans[is_better], self.plans.shape[1])
            self.losses[starts[is_better]] = losses[is_better]
