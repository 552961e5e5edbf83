"""The Hungarian method by shortest augmenting paths, which can stop between any two of them.

SciPy's `linear_sum_assignment` would not do. It heeds neither a time limit nor Ctrl-C, and takes
seconds on 2,000 players who stand close together. It also takes one matrix at a time, which makes
it over ten times slower on a batch of small games, as the evaders solve them in switching play.
"""

from typing import NamedTuple

import numpy as np

from bddg_env._compiler import kernel, subroutine
from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._deadline import Deadline, OutOfTimeError


class Matching(NamedTuple):
    rows: Array  # in order
    columns: Array
    is_best: bool


class _Columns(NamedTuple):
    row: Array  # that each is matched with
    price: Array
    distance: Array  # from the row that is being added
    via: Array  # the row before it on that path
    unseen: Array


def best_matching(gains: Array, deadline: Deadline) -> Matching:
    """Past the deadline, each remaining row takes the best column that is left."""
    if gains.shape[0] > gains.shape[1]:
        columns, rows, is_best = best_matching(gains.T, deadline)
        return Matching(np.sort(rows), columns[rows.argsort()], is_best)
    costs, (m, n) = np.negative(gains, order="C"), gains.shape
    column_of, row_prices = np.full(m, NOBODY), np.zeros(m)
    row_of, via, unseen = np.full((3, n), NOBODY)
    state = _Columns(row_of, np.zeros(n), np.empty(n), via, unseen)
    try:
        for first, stop in deadline.spans(m, cost=m * n // 16):
            _add_rows(costs, first, stop, column_of, row_prices, state)
    except OutOfTimeError:
        for row in np.flatnonzero(column_of == NOBODY):
            column_of[row] = np.where(row_of == NOBODY, costs[row], np.inf).argmin()
            row_of[column_of[row]] = row
        return Matching(np.arange(m), column_of, is_best=False)
    return Matching(np.arange(m), column_of, is_best=True)


def best_matchings(gains: Array) -> Array:
    """(games, rows, columns): which pairs make up each game's best matching."""
    if gains.shape[1] > gains.shape[2]:
        return best_matchings(gains.swapaxes(1, 2)).swapaxes(1, 2)
    (size, m, n), costs = gains.shape, np.negative(gains, order="C")
    column_of, (row_of, via, unseen) = np.full((size, m), NOBODY), np.full((3, n), NOBODY)
    state = _Columns(row_of, np.zeros(n), np.empty(n), via, unseen)
    _match_each(costs, column_of, np.zeros((size, m)), state)
    return column_of[..., None] == np.arange(n)


@kernel
def _match_each(costs: Array, column_of: Array, row_prices: Array, columns: _Columns) -> None:
    for g in range(len(costs)):
        for j in range(len(columns.row)):
            columns.row[j], columns.price[j] = NOBODY, 0.0
        _add_rows(costs[g], 0, costs.shape[1], column_of[g], row_prices[g], columns)


@kernel
def _add_rows(
    costs: Array, first: int, stop: int, column_of: Array, row_prices: Array, columns: _Columns
) -> None:
    for new in range(first, stop):
        end, length, n_unseen = _shortest_path(costs, new, row_prices, columns)
        row_prices[new] += length
        for j in columns.unseen[n_unseen:]:
            columns.price[j] -= length - columns.distance[j]
            if j != end:
                row_prices[columns.row[j]] += length - columns.distance[j]
        while end != NOBODY:  # each row on the path moves on by a column
            row = columns.row[end] = columns.via[end]
            column_of[row], end = end, column_of[row]


@subroutine
def _shortest_path(
    costs: Array, row: int, row_prices: Array, columns: _Columns
) -> tuple[int, float, int]:
    """Dijkstra's search for a free column. Those that it passes go to the end of `unseen`."""
    row_of, price, distance, via, unseen = columns
    n_unseen, length, column = len(unseen), 0.0, NOBODY
    for k in range(n_unseen):
        unseen[k], distance[k] = n_unseen - 1 - k, np.inf
    while row != NOBODY:
        nearest, least, own_costs, own_price = 0, np.inf, costs[row], row_prices[row]
        for k in range(n_unseen):
            j = np.uint64(unseen[k])  # unsigned, which spares a test for each index
            through = length + own_costs[j] - own_price - price[j]
            if through < distance[j]:
                distance[j], via[j] = through, row
            if distance[j] < least or (distance[j] == least and row_of[j] == NOBODY):
                nearest, least = k, distance[j]
        column, length, n_unseen = unseen[nearest], least, n_unseen - 1
        unseen[nearest], unseen[n_unseen] = unseen[n_unseen], column
        row = row_of[column]
    return column, length, n_unseen
