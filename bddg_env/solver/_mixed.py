"""The matrix game of a hidden carrier: the pursuers pick an assignment, and the evaders a carrier.

Assignments are numbered as in `itertools.product(range(M), repeat=N)`.
"""

import math
from typing import NamedTuple

import numpy as np

from bddg_env._compiler import inlined, kernel, subroutine
from bddg_env._records import Geometry, assign
from bddg_env._support import Array
from bddg_env.solver._engagement import worth

_CELLS_AT_ONCE = 2**20  # Ctrl-C has to wait for a kernel
_ZERO = 1e-11  # in a tableau, whose payoffs are from 1 to 2


class Equilibria(NamedTuple):
    values: Array  # (games,)
    pursuers: Array  # (games, assignments): the probabilities
    evaders: Array  # (games, evaders)


def all_assignments(n_pursuers: int, n_evaders: int) -> Array:
    """(assignments, pursuers)"""
    places = n_evaders ** np.arange(n_pursuers)[::-1]
    return np.arange(n_evaders**n_pursuers)[:, None] // places % n_evaders


def payoff_matrices(all_players: Array, n: int, geometry: Geometry, penalty: float) -> Array:
    """(games, assignments, evaders): the score of optimal play if that evader is the carrier."""
    assignments = all_assignments(n, m := all_players.shape[1] - n)
    out = np.empty((len(all_players), len(assignments), m))
    _fill_matrices(
        all_players.take(np.arange(len(out)), axis=0), assignments, geometry, penalty, out
    )
    return out


def equilibria(all_players: Array, n: int, geometry: Geometry, penalty: float) -> Equilibria:
    """Equal players give equal probabilities, bit for bit, so teammates agree."""
    size, m = len(all_players), all_players.shape[1] - n
    found = Equilibria(np.empty(size), np.empty((size, m**n)), np.empty((size, m)))
    tableau, basis = np.empty((m + 1, m**n + m + 1)), np.empty(m, np.int64)
    for first in range(0, size, at_once := _CELLS_AT_ONCE // m ** (n + 1)):
        some = slice(first, first + at_once)
        matrices = payoff_matrices(all_players[some], n, geometry, penalty)
        _solve_each(matrices, tableau, basis, *(array[some] for array in found))
    return found


def drawn(probabilities: Array, coins: Array) -> Array:
    """(games,): the option that each coin picks from a row of probabilities."""
    bounds = probabilities.cumsum(axis=1)
    return (bounds <= coins[:, None] * bounds[:, -1:]).sum(axis=1)


@kernel
def _fill_matrices(
    all_players: Array, assignments: Array, geometry: Geometry, penalty: float, out: Array
) -> None:
    n = assignments.shape[1]
    for g in range(len(all_players)):
        players = all_players[g]
        for a in range(len(assignments)):
            for i in range(n):
                assign(players, n, i, assignments[a, i])
            for j in range(out.shape[2]):
                players[n + j].weight = 1.0
                out[g, a, j] = worth(players, n, j, geometry, penalty)


@kernel
def _solve_each(
    matrices: Array, tableau: Array, basis: Array, values: Array, pursuers: Array, evaders: Array
) -> None:
    """By the simplex method. A call of HiGHS would take as long as a hundred of these games.

    Let B be the evaders' gains, scaled to lie from 1 to 2. Maximise sum(x) with B x <= 1. Then x
    is in proportion to the pursuers' probabilities, and the duals to the evaders'.
    """
    count, m = matrices.shape[1:]
    for g in range(len(matrices)):
        _set_up(matrices[g], tableau, basis)
        while _pivot(tableau, basis):
            pass
        total, values[g] = tableau[m, -1], math.inf
        for a in range(count):
            pursuers[g, a] = 0.0
        for j in range(m):
            evaders[g, j] = max(tableau[m, count + j], 0.0) / total
            if basis[j] < count:
                pursuers[g, basis[j]] = max(tableau[j, -1], 0.0) / total
        for j in range(m):
            expected = 0.0
            for a in range(count):
                expected += pursuers[g, a] * matrices[g, a, j]
            values[g] = min(values[g], expected)


@inlined
def _set_up(matrix: Array, tableau: Array, basis: Array) -> None:
    """A row for each evader and the objective; a column for each assignment, slack, and the 1."""
    (count, m), low, high = matrix.shape, math.inf, -math.inf
    for payoff in matrix.flat:
        low, high = min(low, payoff), max(high, payoff)
    for j in range(m + 1):
        for a in range(count):
            tableau[j, a] = 2 - (matrix[a, j] - low) / max(high - low, 1e-300) if j < m else -1.0
        for k in range(m):
            tableau[j, count + k], basis[k] = j == k, count + k
        tableau[j, -1] = j < m


@subroutine
def _pivot(tableau: Array, basis: Array) -> bool:
    """One step by Bland's rule, which cannot cycle on ties. Returns False at the optimum."""
    m, width, column = len(basis), tableau.shape[1], 0
    while column < width - 1 and tableau[m, column] > -_ZERO:
        column += 1
    row, least = -1, math.inf
    for j in range(m if column < width - 1 else 0):
        if tableau[j, column] > _ZERO:
            ratio = tableau[j, -1] / tableau[j, column]
            if ratio < least - _ZERO or (ratio <= least + _ZERO and basis[j] < basis[row]):
                row, least = j, ratio
    if row < 0:
        return False
    basis[row], pivot = column, tableau[row, column]
    for k in range(width):
        tableau[row, k] /= pivot
    for j in range(m + 1):
        factor = tableau[j, column]
        for k in range(width if j != row else 0):
            tableau[j, k] -= factor * tableau[row, k]
    return True
