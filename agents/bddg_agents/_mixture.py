"""A population of policies as one policy."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bddg_env._support import finite_array


class Mixture:
    """A population, of which one member plays each episode. It serves wherever a policy does.

    Each game of a batch has a draw of its own, which follows the seed of `evaluate` or of the
    environment's `reset`.

    Args:
        policies: A list of policies, in any form that `bddg_training.evaluate` accepts.
        weights: How often each is drawn, relative to the others. By default all are equal.

    Attributes:
        policies: The members.
        weights: Their chances, which sum to 1.
    """

    def __init__(self, policies: Iterable[Any], weights: ArrayLike | None = None) -> None:
        is_list = isinstance(policies, Iterable) and not isinstance(policies, str | set)
        if not is_list or hasattr(policies, "keys"):
            raise TypeError(f"A Mixture takes a list of policies, not {policies!r:.100}.")
        self.policies = tuple(policies)
        if not (count := len(self.policies)):
            raise ValueError("A Mixture needs at least one policy.")
        shares = np.ones(count) if weights is None else finite_array("weights", weights)
        if shares.shape != (count,) or (shares < 0).any() or not shares.any():
            raise ValueError(
                f"Give one weight for each of the {count} policies, none negative and not all 0, "
                f"not {weights!r:.100}."
            )
        shares = shares / shares.max()  # so that the sum cannot overflow
        self.weights = tuple((shares / shares.sum()).tolist())

    def __repr__(self) -> str:
        return f"Mixture({list(self.policies)}, {list(self.weights)})"
