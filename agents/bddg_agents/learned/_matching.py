"""The assignment that is best by estimated capture heights. It knows no geometry."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from bddg_env._support import Array

# Of arrays that broadcast: game, evader, and one or two pursuers.
PerCrew = Callable[..., Array]

_MOST_TO_LIST = 1024  # assignments
_DOUBT = 0.001  # of an estimated height, as a share of the evader's own
_LEAST_GAIN = 0.0005  # of the stakes; less may be the networks' error, and is no reason to switch


def best_assignments(estimate: PerCrew, heights: Array, weights: Array, in_force: Array) -> Array:
    """(games, pursuers) targets, from (games, evaders) heights and weights."""
    (count, n), m = in_force.shape, heights.shape[1]
    stakes = (weights * heights).sum(axis=1)

    def gains(game: Array, target: Array, *crew: Array) -> Array:
        """Fewest breaches come first. Of crews that fail, the one that comes closest is best."""
        caught, weight = estimate(game, target, *crew), weights[game, target]
        share = caught / (heights[game, target] + 1e-20)
        chance = (1 + np.tanh(share / _DOUBT)) / 2 + 1e-3 * np.exp(share.clip(max=0))
        return weight * caught.clip(min=0) + 2 * stakes[game] * chance * (weight > 0)

    games, targets, pursuers = np.ogrid[:count, :m, :n]
    singles = gains(games, targets, pursuers)
    if n > 2 * m or m**n > _MOST_TO_LIST:
        return np.array([_matched(gains, game, singles[game]) for game in range(count)])
    options, firsts, seconds = _options(n, m)
    table = np.zeros((count, m, n + 1, n + 1))  # by first and second member; -1 is nobody
    table[:, :, :n, -1] = singles
    a, b = np.triu_indices(n, 1)
    table[:, :, a, b] = np.maximum(
        gains(games, targets, a, b), np.maximum(singles[..., a], singles[..., b])
    )
    totals = table[:, np.arange(m), firsts, seconds].sum(axis=2)
    kept = ((options == in_force[:, None]) | (in_force[:, None] < 0)).all(axis=2)
    return options[(totals + _LEAST_GAIN * stakes[:, None] * kept).argmax(axis=1)]


@cache
def _options(n: int, m: int) -> tuple[Array, Array, Array]:
    """Every assignment with crews of at most two, and each evader's first and second pursuer."""
    options = [row for row in product(range(m), repeat=n) if max(map(row.count, row)) <= 2]
    crews = [
        [[*(i for i in range(n) if row[i] == target), -1, -1][:2] for target in range(m)]
        for row in options
    ]
    return np.array(options), np.array(crews)[..., 0], np.array(crews)[..., 1]


def _matched(gains: PerCrew, game: int, singles: Array) -> Array:
    """For a large game: the best single pursuers, and then the best partners for those."""
    from scipy.optimize import linear_sum_assignment  # SciPy is slow to import

    targets, leaders = linear_sum_assignment(singles, maximize=True)
    assignment = singles.argmin(axis=0)  # whoever is left over keeps out of the way
    assignment[leaders] = targets
    spares = np.setdiff1d(np.arange(len(assignment)), leaders)
    together = gains(game, targets[:, None], leaders[:, None], spares)
    helped, helpers = linear_sum_assignment(
        (together - singles[targets, leaders, None]).clip(min=0), maximize=True
    )
    assignment[spares[helpers]] = targets[helped]
    return assignment
