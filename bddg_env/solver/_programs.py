"""Optimal assignment for large games: the Hungarian method, then linear programs over crews.

There are too many pairs to list, so the linear relaxation asks only for those that its prices
favour (column generation). The same prices bound the optimum, and so tell which few other crews
the integer program must see for its answer to be exact.
"""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from scipy import optimize, sparse

from bddg_env._records import NOBODY
from bddg_env._support import Array
from bddg_env.solver._crews import CREW, capture_bonus, crew_buffers, list_crews, single_gains

_CREWS_PER_ROUND = 8  # per evader
_PRECISION = 1e-13  # of the total gain, which is as far as its sums can be trusted
_BONUS_IN_HIGHS = 1e6  # its tolerances are absolute, so gains go in at a fixed, large scale


def assign_by_matching(players: Array, n_pursuers: int, radius: float) -> tuple[Array, bool]:
    """Set the best targets without pairs. Returns those crews, and whether no pair can help."""
    gains = np.empty((len(players) - n_pursuers, n_pursuers))
    single_gains(players, n_pursuers, radius, gains)
    targets, pursuers = optimize.linear_sum_assignment(gains, maximize=True)
    crews = np.empty(len(targets), CREW)
    crews["gain"], crews["target"] = gains[targets, pursuers], targets
    crews["first"], crews["second"] = pursuers, NOBODY
    crews = crews[crews["gain"] > 0]
    _set_targets(players, n_pursuers, crews)
    # With every pursuer capturing, forming a pair would let an evader through.
    return crews, len(crews) == players["active"][:n_pursuers].sum()


def assign_large(
    players: Array, n_pursuers: int, radius: float, time_limit: float = math.inf
) -> float:
    """Set the optimal targets. Returns how much gain may be missing: 0 unless time ran out."""
    deadline = time.monotonic() + time_limit
    crews, is_optimal = assign_by_matching(players, n_pursuers, radius)
    if is_optimal or capture_bonus(players, n_pursuers) == 0:
        return 0.0
    search = _Search(players, n_pursuers, radius, crews, deadline)
    try:
        search.run()
    except TimeoutError:
        return search.gap
    finally:
        _set_targets(players, n_pursuers, search.best)
    return 0.0


def _set_targets(players: Array, n_pursuers: int, crews: Array) -> None:
    pairs = crews[crews["second"] != NOBODY]
    players["target"][:n_pursuers] = NOBODY
    players["target"][crews["first"]] = crews["target"]
    players["target"][pairs["second"]] = pairs["target"]


class _Search:
    """Improves the assignment `best` and lowers `bound` on the total gain, until they meet."""

    def __init__(
        self, players: Array, n_pursuers: int, radius: float, crews: Array, deadline: float
    ) -> None:
        self.players, self.n_pursuers, self.radius = players, n_pursuers, radius
        self.deadline = deadline
        self.buffers = crew_buffers(n_pursuers)
        self.best = self.pool = crews
        evaders, bonus = players[n_pursuers:], capture_bonus(players, n_pursuers)
        self.bound = bonus * (np.count_nonzero(evaders["weight"]) + 0.5)
        self.tolerance = _PRECISION * self.bound
        self.scale = _BONUS_IN_HIGHS / bonus

    @property
    def gap(self) -> float:
        gap = self.bound - self.best["gain"].sum()
        return gap if gap > self.tolerance else 0.0

    def run(self) -> None:
        prices = np.zeros(len(self.players))  # of the pursuers, then of the evaders
        while self._add_crews(prices, self.tolerance / len(prices), _CREWS_PER_ROUND) and self.gap:
            prices = self._solve_relaxation()
        relaxed_bound = self.bound
        if self.gap:
            self._solve_integer_program()
        # A crew that the prices put further behind than the gap is in no better assignment.
        if self.gap and self._add_crews(prices, self.best["gain"].sum() - relaxed_bound, None):
            self._solve_integer_program()

    def _add_crews(self, prices: Array, floor: float, most: int | None) -> bool:
        """Pool the crews whose profit at these prices exceeds `floor`; say if any was new."""
        found, bound = [self.pool], prices.sum()
        notes, buffer = self.buffers
        pursuer_prices = prices[: self.n_pursuers]
        price_of = np.append(pursuer_prices, 0.0)  # NOBODY is free
        for target, price in enumerate(prices[self.n_pursuers :]):
            self._seconds_left()
            count = list_crews(
                self.players, target, self.radius, pursuer_prices, price + floor, notes, buffer
            )
            crews = buffer[:count]
            profits = crews["gain"] - price_of[crews["first"]] - price_of[crews["second"]] - price
            found.append(crews[np.argsort(-profits)[:most]])
            bound += profits.max(initial=0.0)
        self.bound = min(self.bound, bound)
        crews = np.concatenate(found, dtype=CREW)
        size = self.n_pursuers + 1
        keys = (crews["target"].astype(np.int64) * size + crews["first"]) * size + crews["second"]
        known, self.pool = len(self.pool), crews[np.unique(keys, return_index=True)[1]]
        return len(self.pool) > known

    def _solve_relaxation(self) -> Array:
        result = optimize.linprog(
            -self.scale * self.pool["gain"],
            A_ub=self._memberships(),
            b_ub=np.ones(len(self.players)),
            options={"time_limit": self._seconds_left(), "presolve": False},
        )
        self._keep(result)
        return np.maximum(-result.ineqlin.marginals / self.scale, 0.0)

    def _solve_integer_program(self) -> None:
        program = partial(
            optimize.milp,
            -self.scale * self.pool["gain"],
            constraints=optimize.LinearConstraint(self._memberships(), ub=1),
            integrality=1,
            bounds=(0, 1),
            options={"time_limit": self._seconds_left(), "mip_rel_gap": 0},
        )
        # HiGHS keeps workers for each calling thread, and would wait for ever on those a fork lost.
        with ThreadPoolExecutor(1) as new_thread:
            self._keep(new_thread.submit(program).result())

    def _keep(self, result: optimize.OptimizeResult) -> None:
        if result.x is not None:
            # Two crews that share a player cannot both be taken by more than half.
            crews = self.pool[result.x > 0.6]
            if crews["gain"].sum() > self.best["gain"].sum():
                self.best = crews
        if result.status == 1:
            raise TimeoutError
        if not result.success:
            raise RuntimeError(f"HiGHS could not solve the assignment: {result.message}")

    def _memberships(self) -> sparse.csc_array:
        """Which players (rows) take part in which pooled crews (columns)."""
        pool = self.pool
        rows = np.concatenate([pool["first"], pool["second"], self.n_pursuers + pool["target"]])
        columns = np.tile(np.arange(len(pool)), 3)
        real = rows != NOBODY
        entries = np.ones(real.sum()), (rows[real], columns[real])
        return sparse.csc_array(entries, shape=(len(self.players), len(pool)))

    def _seconds_left(self) -> float:
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            raise TimeoutError
        return seconds
