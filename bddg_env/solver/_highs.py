"""The linear and integer programs that choose crews, in the form that HiGHS takes.

A crew is one evader with the one or two pursuers who capture it. The program has a column for each
crew, whose variable says how many times that crew is taken. It has a row for each kind of player,
which says that the crews use no more players of that kind than there are. It maximises the total
gain. HiGHS minimises, so each column's cost is the negative of its crew's gain.
"""

from typing import Any

import highspy
import numpy as np

from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._crews import CREW
from bddg_env.solver._deadline import Deadline, OutOfTimeError
from bddg_env.solver._kinds import Kinds
from bddg_env.solver._prices import Prices

# The tolerances of HiGHS are absolute. So gains are scaled, to make the capture bonus this large.
_SCALED_BONUS = 1e6
_TIE = 1e-6  # the least difference in scaled gain that HiGHS tells apart
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_ALL_NODES = 2**31 - 1
_LONG_RELAXATION = 5e6  # columns times rows. A smaller one ends too soon to need interrupting
_Status = highspy.HighsModelStatus


class Program(highspy.Highs):
    """A program that starts without columns. `add_crews` adds them, also between solves.

    Attributes:
        crews: The crew of each column.
        amounts: The last solution. It has no entry for a crew that was added since.
        iterations: The simplex iterations of all relaxations, which measure effort without a clock.
    """

    def __init__(self, kinds: Kinds, deadline: Deadline) -> None:
        super().__init__()
        self._kinds, self._deadline, self._scale = kinds, deadline, _SCALED_BONUS / kinds.bonus
        self.crews, self.amounts, self.iterations = np.empty(0, CREW), np.empty(0), 0
        self._keys = np.empty(0, np.int64)  # a number that identifies each column's crew
        self._has_capture_row = self._is_integer = False
        self._set(output_flag=False, threads=1, mip_rel_gap=0.0)
        sizes = kinds.sizes.astype(float)
        self.addRows(len(sizes), np.full(len(sizes), -np.inf), sizes, 0, [], [], [])

    @property
    def gain(self) -> float:
        """The total gain of the last solution."""
        return self.amounts @ self.crews["gain"][: len(self.amounts)]

    @property
    def taken(self) -> Array:
        """The crews of the last solution, with each amount rounded down."""
        counts = (self.amounts + 0.01).clip(min=0).astype(int)
        return self.crews[: len(counts)].repeat(counts)

    def add_crews(self, crews: Array) -> bool:
        """Add a column for each of these crews that has none. Returns whether any was added."""
        keys, firsts = np.unique(self._keys_of(crews), return_index=True)
        is_new = ~np.isin(keys, self._keys, assume_unique=True, kind="sort")
        crews, count = crews.take(firsts[is_new]), int(is_new.sum())
        self.crews = np.concatenate([self.crews, crews], dtype=CREW)
        self._keys = np.append(self._keys, keys[is_new])
        # A column has a 1 in the row of each member of its crew, and in the row of captures.
        rows = self._kinds.members(crews)
        if self._has_capture_row:
            rows = np.column_stack([rows, np.full(count, len(self._kinds.sizes))])
        lengths, indices = (rows != NOBODY).sum(axis=1), rows[rows != NOBODY]
        bounds = np.zeros(count), np.full(count, np.inf)
        sparse_columns = len(indices), lengths.cumsum() - lengths, indices, np.ones(len(indices))
        self.addCols(count, -self._scale * crews["gain"], *bounds, *sparse_columns)
        return count > 0

    def keep_best(self, count: int) -> None:
        """Keep about `count` columns: those with the least reduced costs in the last relaxation."""
        reduced_costs = np.array(self.getSolution().col_dual)
        if len(reduced_costs) > count:
            is_kept = reduced_costs <= max(np.partition(reduced_costs, count)[count], _TIE)
            self.deleteCols((~is_kept).sum(), np.flatnonzero(~is_kept))
            self.crews, self._keys = self.crews[is_kept], self._keys[is_kept]
            self.amounts = self.amounts[is_kept]

    def limit_captures(self, most: int) -> None:
        """Add the row of captures, which allows at most so many crews in all."""
        count, self._has_capture_row = len(self.crews), True
        self.addRow(-np.inf, most, count, np.arange(count), np.ones(count))

    def set_lower_bounds(self, amounts: Array) -> None:
        count = len(amounts)
        self.changeColsBounds(count, np.arange(count), amounts, np.full(count, np.inf))

    def solve_relaxation(self, *, after_new_bounds: bool = False) -> Prices:
        """Solve with fractions allowed, and return the price (dual value) of each kind of player.

        HiGHS goes on from its last solution. The dual simplex method can do so after new bounds,
        and the primal method after new columns.
        """
        self._require_integers(False)
        self._set(
            presolve="off",
            simplex_strategy=_DUAL_SIMPLEX if after_new_bounds else _PRIMAL_SIMPLEX,
            # The dual method perturbs the costs, which would swamp small differences in gain.
            dual_simplex_cost_perturbation_multiplier=0.0 if after_new_bounds else 1.0,
        )
        is_long = len(self.crews) * len(self._kinds.sizes) > _LONG_RELAXATION
        # For a relaxation, HiGHS counts the time of all earlier solves against the time limit.
        solution = self._run(self.getRunTime(), self.cbSimplexInterrupt if is_long else None)
        self.iterations += self.getInfoValue("simplex_iteration_count")[1]
        duals = np.maximum(-np.array(solution.row_dual) / self._scale, 0.0)
        pursuers, evaders, capture = np.split(duals, [self._kinds.n, len(self._kinds.sizes)])
        return Prices(pursuers, evaders + capture.sum())  # each crew has one evader and one capture

    def solve_integer(self, start: Array | None, gap: float, nodes: int | None) -> bool:
        """Solve in whole numbers, from the crews in `start` if there are any.

        Returns whether the solution was proved to be within `gap` of the best, by a search of at
        most so many `nodes`.
        """
        self._require_integers(True)
        scaled_gap = max(gap * self._scale, _TIE)
        self._set(presolve="on", mip_abs_gap=scaled_gap, mip_max_nodes=nodes or _ALL_NODES)
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = self._amounts_of(start)
            self.setSolution(solution)
        self._run(0.0, self.cbMipInterrupt)
        return self.getModelStatus() == _Status.kOptimal

    def _run(self, seconds_used: float, callback: Any) -> highspy.HighsSolution:
        """Solve until the deadline. Ctrl-C moves the deadline, which only a `callback` notices."""
        self._deadline.check()
        self._set(time_limit=seconds_used + self._deadline.seconds_left)
        if callback is not None:
            callback.subscribe(self._interrupt_if_late)
        self.run()
        if callback is not None:
            callback.clear()
        status, solution = self.getModelStatus(), self.getSolution()
        if solution.value_valid:
            self.amounts = np.array(solution.col_value)
        if status in (_Status.kTimeLimit, _Status.kInterrupt):
            raise OutOfTimeError
        if status not in (_Status.kOptimal, _Status.kSolutionLimit):
            raise RuntimeError(f"HiGHS could not solve the assignment: {status.name}.")
        return solution

    def _interrupt_if_late(self, event: Any) -> None:
        if not self._deadline.seconds_left:
            event.interrupt()

    def _amounts_of(self, crews: Array) -> Array:
        """For each column, how many times its crew is among `crews`."""
        order = self._keys.argsort()
        columns = order[np.searchsorted(self._keys, self._keys_of(crews), sorter=order)]
        return np.bincount(columns, minlength=len(self.crews)).astype(float)

    def _keys_of(self, crews: Array) -> Array:
        """A crew's key has its three members as digits. Adding 1 makes NOBODY the digit 0."""
        digits = self._kinds.members(crews).T + 1
        return np.ravel_multi_index(tuple(digits), (len(self._kinds.sizes) + 1,) * 3)

    def _require_integers(self, is_integer: bool) -> None:
        if is_integer or self._is_integer:  # a new column allows fractions
            count, self._is_integer = len(self.crews), is_integer
            self.changeColsIntegrality(count, np.arange(count), np.full(count, is_integer, "u1"))

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self.setOptionValue(name, value)
