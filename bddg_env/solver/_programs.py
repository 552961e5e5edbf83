"""Optimal assignment for large games: the Hungarian method, then linear programs over crews.

There are too many pairs to list, so the linear relaxation asks only for those that its prices
favour (column generation). The same prices bound the optimum, and so tell which few other crews
the integer program must see for its answer to be exact.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
from scipy.optimize import linear_sum_assignment

from bddg_env._compiler import kernel
from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._crews import CREW, NOTE, capture_bonus, take_notes
from bddg_env.solver._kinds import Kinds

_CREWS_PER_ROUND = 8  # per evader
_PRECISION = 1e-13  # of the total gain, which is as far as its sums can be trusted
_BONUS_IN_HIGHS = 1e6  # its tolerances are absolute, so gains go in at a fixed, large scale
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_strategy": 4,  # primal, which goes on from the last round's answer
    "mip_rel_gap": 0.0,
}


def assign_large(
    players: Array, n_pursuers: int, radius: float, pairs: bool, seconds: float
) -> float:
    """Set the optimal targets. Returns how much gain may be missing: 0 unless time ran out."""
    deadline, bonus = time.monotonic() + seconds, capture_bonus(players, n_pursuers)
    notes = np.empty((len(players) - n_pursuers, n_pursuers), NOTE)
    _take_all_notes(players, radius, bonus, notes)
    crews, targets = _matched(notes["gain"].clip(min=0)), players["target"][:n_pursuers]
    targets[:], targets[crews["first"]] = NOBODY, crews["target"]
    # With every pursuer capturing, forming a pair would let an evader through.
    if not pairs or bonus == 0 or len(crews) == players["active"][:n_pursuers].sum():
        return 0.0
    kinds = Kinds(players, n_pursuers, radius, bonus, notes)
    most = bonus * (np.count_nonzero(players["weight"]) + 0.5)
    search = _Search(kinds, kinds.merged(crews), bonus, most, deadline)
    # HiGHS keeps workers for each calling thread, and would wait for ever on those a fork lost.
    with ThreadPoolExecutor(1) as new_thread:
        try:
            new_thread.submit(search.run).result()
            return 0.0
        except TimeoutError:
            return search.gap
        finally:
            search.deadline = 0  # so that Ctrl-C ends it after the stage in hand
            targets[:] = kinds.dealt(search.best)


@kernel
def _take_all_notes(players: Array, radius: float, bonus: float, notes: Array) -> None:
    for target in range(len(notes)):
        take_notes(players, target, radius, bonus, notes[target])


def _matched(gains: Array) -> Array:
    """The best crews without pairs."""
    targets, pursuers = linear_sum_assignment(gains, maximize=True)
    crews = np.zeros(len(targets), CREW)
    crews["gain"], crews["target"] = gains[targets, pursuers], targets
    crews["first"], crews["second"] = pursuers, NOBODY
    return crews[crews["gain"] > 0]


class _Search:
    """Improves the assignment `best` and lowers `bound` on the total gain, until they meet."""

    def __init__(
        self, kinds: Kinds, crews: Array, bonus: float, bound: float, deadline: float
    ) -> None:
        self.kinds, self.best, self.bound, self.deadline = kinds, crews, bound, deadline
        self.tolerance, self.scale = _PRECISION * bound, _BONUS_IN_HIGHS / bonus
        self.pool, self.keys = crews[:0], np.empty(0, np.int64)

    @property
    def gap(self) -> float:
        gap = self.bound - self.best["gain"].sum()
        return gap if gap > self.tolerance else 0.0

    def run(self) -> None:
        self.highs, sizes = highspy.Highs(), self.kinds.sizes.astype(float)
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self.highs.addRows(len(sizes), np.full(len(sizes), -np.inf), sizes, 0, [], [], [])
        self._pool(self.best)
        prices = np.zeros(len(sizes))
        while self._add_crews(prices, self.tolerance / sizes.sum(), _CREWS_PER_ROUND) and self.gap:
            prices = np.maximum(-np.array(self._solve().row_dual) / self.scale, 0.0)
        relaxed_bound = self.bound
        if self.gap:
            self._solve_integer_program()
        # A crew that the prices put further behind than the gap is in no better assignment.
        if self.gap and self._add_crews(prices, self.best["gain"].sum() - relaxed_bound, None):
            self._solve_integer_program()

    def _add_crews(self, prices: Array, floor: float, most: int | None) -> bool:
        """Pool the crews whose profit at these prices exceeds `floor`; say if any was new."""
        room, is_cut = most or 64, True
        while is_cut:
            self._seconds_left()
            crews, bound, is_full = self.kinds.profitable(prices, floor, room)
            room, is_cut = 4 * room, is_full and not most
        self.bound = min(self.bound, bound)
        return self._pool(crews)

    def _pool(self, crews: Array) -> bool:
        members = self.kinds.members(crews)
        keys = np.ravel_multi_index(tuple(members.T + 1), (len(self.kinds.sizes) + 1,) * 3)
        keys, firsts = np.unique(keys, return_index=True)
        is_new = ~np.isin(keys, self.keys, assume_unique=True)
        crews, members = crews.take(firsts[is_new]), members[firsts[is_new]]
        self.pool, self.keys = (
            np.concatenate([self.pool, crews], dtype=CREW),
            np.append(self.keys, keys[is_new]),
        )
        counts, rows = (members != NOBODY).sum(axis=1), members[members != NOBODY]
        limits = np.zeros(len(crews)), np.full(len(crews), np.inf)
        entries = len(rows), counts.cumsum() - counts, rows, np.ones(len(rows))
        self.highs.addCols(len(crews), -self.scale * crews["gain"], *limits, *entries)
        return len(crews) > 0

    def _solve_integer_program(self) -> None:
        count = len(self.pool)
        self.highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        self.highs.setOptionValue("presolve", "on")
        self._solve()

    def _solve(self) -> highspy.HighsSolution:
        highs = self.highs
        highs.setOptionValue("time_limit", highs.getRunTime() + self._seconds_left())
        highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if solution.value_valid:
            self._consider(np.array(solution.col_value))
        if status == highspy.HighsModelStatus.kTimeLimit:
            raise TimeoutError
        if status != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS could not solve the assignment: {status.name}.")
        return solution

    def _consider(self, amounts: Array) -> None:
        crews = self.pool.repeat((amounts + 0.01).clip(min=0).astype(int))
        members, sizes = self.kinds.members(crews), self.kinds.sizes
        fits = (np.bincount(members[members != NOBODY], minlength=len(sizes)) <= sizes).all()
        if fits and crews["gain"].sum() > self.best["gain"].sum():
            self.best = crews

    def _seconds_left(self) -> float:
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            raise TimeoutError
        return seconds
