"""The linear and integer programs over a pool of crews, as HiGHS takes them."""

import contextlib
from functools import partial
from typing import Any

import highspy
import numpy as np

from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._crews import CREW
from bddg_env.solver._deadline import Deadline, OutOfTimeError
from bddg_env.solver._kinds import Kinds
from bddg_env.solver._prices import Prices
from bddg_env.solver._workers import run_in_process

_BONUS_IN_HIGHS = 1e6  # its tolerances are absolute, so gains go in at a fixed, large scale
_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}
_DUAL, _PRIMAL = 1, 4  # these go on from the last answer, after new bounds and after new crews
_ALL_NODES = 2**31 - 1
_TIE = 1e-6  # the least difference that HiGHS tells apart
_LONG_RELAXATION = 5e6  # crews times kinds; a smaller one ends too soon to need interrupting
_LONG_INTEGER_PROGRAM = 5000  # crews; HiGHS heeds no interruption while it prepares so many
_Status = highspy.HighsModelStatus


class Program(highspy.Highs):
    """How many times to take each crew, for the most gain, with no kind of player overdrawn.

    Attributes:
        crews: The pool.
        amounts: The last answer, for the crews that were in the pool by then.
        iterations: Of the simplex method in all relaxations: effort, measured without a clock.
    """

    def __init__(self, kinds: Kinds, deadline: Deadline) -> None:
        super().__init__()
        self._kinds, self._deadline, self._scale = kinds, deadline, _BONUS_IN_HIGHS / kinds.bonus
        self.crews, self._keys = np.empty(0, CREW), np.empty(0, np.int64)
        self.amounts, self.iterations = np.empty(0), 0
        self._most_captures: int | None = None
        self._is_integer = False
        self._set(**_OPTIONS)
        sizes = kinds.sizes.astype(float)
        self.addRows(len(sizes), np.full(len(sizes), -np.inf), sizes, 0, [], [], [])

    @property
    def gain(self) -> float:
        return self.amounts @ self.crews["gain"][: len(self.amounts)]

    @property
    def taken(self) -> Array:
        """The crews of the last answer, less any fractions."""
        return self.crews[: len(self.amounts)].repeat((self.amounts + 0.01).clip(min=0).astype(int))

    def pool(self, crews: Array) -> bool:
        """Add these crews, and say if any was new."""
        keys, firsts = np.unique(self._keys_of(crews), return_index=True)
        is_new = ~np.isin(keys, self._keys, assume_unique=True, kind="sort")
        crews = crews.take(firsts[is_new])
        self.crews = np.concatenate([self.crews, crews], dtype=CREW)
        self._keys = np.append(self._keys, keys[is_new])
        rows = self._kinds.members(crews)
        if self._most_captures is not None:
            rows = np.column_stack([rows, np.full(len(rows), len(self._kinds.sizes))])
        counts, rows = (rows != NOBODY).sum(axis=1), rows[rows != NOBODY]
        limits = np.zeros(len(crews)), np.full(len(crews), np.inf)
        entries = len(rows), counts.cumsum() - counts, rows, np.ones(len(rows))
        self.addCols(len(crews), -self._scale * crews["gain"], *limits, *entries)
        return len(crews) > 0

    def keep_best(self, count: int) -> None:
        """Drop the crews that the last relaxation, of this pool, came least close to taking."""
        shortfalls = np.array(self.getSolution().col_dual)
        if len(shortfalls) > count:
            is_kept = shortfalls <= max(np.partition(shortfalls, count)[count], _TIE)
            self.deleteCols((~is_kept).sum(), np.flatnonzero(~is_kept))
            self.crews, self._keys = self.crews[is_kept], self._keys[is_kept]
            self.amounts = self.amounts[is_kept]

    def limit_captures(self, most: int) -> None:
        count, self._most_captures = len(self.crews), most
        self.addRow(-np.inf, most, count, np.arange(count), np.ones(count))

    def take_at_least(self, amounts: Array) -> None:
        count = len(amounts)
        self.changeColsBounds(count, np.arange(count), amounts, np.full(count, np.inf))

    def relax(self, *, after_new_bounds: bool = False) -> Prices:
        """Solve with fractions allowed."""
        self._require_integers(False)
        self._set(presolve="off", simplex_strategy=_DUAL if after_new_bounds else _PRIMAL)
        # Its perturbation would swamp the small differences between gains.
        self._set(dual_simplex_cost_perturbation_multiplier=float(not after_new_bounds))
        is_long = len(self.crews) * len(self._kinds.sizes) > _LONG_RELAXATION
        # The clock of the simplex method runs on from call to call.
        solution = self._run(self.getRunTime(), self.cbSimplexInterrupt if is_long else None)
        self.iterations += self.getInfoValue("simplex_iteration_count")[1]
        duals = np.maximum(-np.array(solution.row_dual) / self._scale, 0.0)
        n, n_kinds = self._kinds.n, len(self._kinds.sizes)
        return Prices(duals[:n], duals[n:n_kinds] + duals[n_kinds:].sum())  # with that of a capture

    def solve_whole(self, start: Array | None, gap: float, nodes: int | None) -> bool:
        """Solve in whole numbers, and say if this gap was reached within so many nodes."""
        if nodes is None and len(self.crews) > _LONG_INTEGER_PROGRAM:
            pool = self._kinds, self.crews, self._most_captures
            work = partial(_solve_anew, *pool, start, gap, self._deadline)
            crews, is_solved = run_in_process(work, self._deadline)
            self.amounts = self._amounts_of(crews)
            if not is_solved:
                raise OutOfTimeError
            return True
        self._require_integers(True)
        self._set(presolve="on", mip_abs_gap=max(gap * self._scale, _TIE))
        self._set(mip_max_nodes=nodes or _ALL_NODES)
        if start is not None:
            solution = highspy.HighsSolution()
            solution.col_value = self._amounts_of(start)
            self.setSolution(solution)
        self._run(0.0, self.cbMipInterrupt)
        return self.getModelStatus() == _Status.kOptimal

    def _run(self, clock: float, interruptions: Any) -> highspy.HighsSolution:
        self._deadline.check()
        self._set(time_limit=clock + self._deadline.seconds_left)
        if interruptions is not None:
            interruptions.subscribe(partial(_interrupt_after, self._deadline))
        self.run()
        if interruptions is not None:
            interruptions.clear()
        status, solution = self.getModelStatus(), self.getSolution()
        if solution.value_valid:
            self.amounts = np.array(solution.col_value)
        if status in (_Status.kTimeLimit, _Status.kInterrupt):
            raise OutOfTimeError
        if status not in (_Status.kOptimal, _Status.kSolutionLimit):
            raise RuntimeError(f"HiGHS could not solve the assignment: {status.name}.")
        return solution

    def _amounts_of(self, crews: Array) -> Array:
        order = self._keys.argsort()
        places = order[np.searchsorted(self._keys, self._keys_of(crews), sorter=order)]
        return np.bincount(places, minlength=len(self.crews)).astype(float)

    def _keys_of(self, crews: Array) -> Array:
        members = self._kinds.members(crews)
        return np.ravel_multi_index(tuple(members.T + 1), (len(self._kinds.sizes) + 1,) * 3)

    def _require_integers(self, is_integer: bool) -> None:
        if is_integer or self._is_integer:
            count, self._is_integer = len(self.crews), is_integer
            self.changeColsIntegrality(count, np.arange(count), np.full(count, is_integer, "u1"))

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            self.setOptionValue(name, value)


def _solve_anew(
    kinds: Kinds,
    crews: Array,
    captures: int | None,
    start: Array | None,
    gap: float,
    deadline: Deadline,
) -> tuple[Array, bool]:
    """In another process. It ends early enough to hand over what it has found."""
    program, is_solved = Program(kinds, Deadline(deadline.seconds_left - 0.3)), False
    program.pool(crews)
    if captures is not None:
        program.limit_captures(captures)
    with contextlib.suppress(OutOfTimeError):
        is_solved = program.solve_whole(start, gap, _ALL_NODES)
    return program.taken, is_solved


def _interrupt_after(deadline: Deadline, event: Any) -> None:
    if not deadline.seconds_left:
        event.interrupt()
