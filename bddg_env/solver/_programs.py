"""The assignment of a large game: the Hungarian method, then linear programs over crews.

There are too many pairs to list, so the linear relaxation asks only for those that its prices
favour (column generation). All that is claimed of the answer rests on `_prices.py`. Effort is
counted and never timed, so without a time limit a game always gets the same answer.
"""

import numpy as np

from bddg_env._records import NOBODY, Geometry
from bddg_env._support import Array
from bddg_env.solver._crews import CREW, NOTE, capture_bonus
from bddg_env.solver._deadline import Deadline, OutOfTimeError
from bddg_env.solver._greedy import SLIVER, greedy_crews, rounded
from bddg_env.solver._highs import Program
from bddg_env.solver._kinds import Kinds
from bddg_env.solver._matching import best_matching
from bddg_env.solver._prices import Prices, bound, improving_crews, rivals, take_all_notes
from bddg_env.solver._workers import run_in_thread

_CREWS_PER_ROUND = 8  # per evader
_CROWD = 16  # crews in the pool for each kind of player
# What a proof is worth, when the tolerance is met without one. The first two are for each kind.
_ITERATIONS, _RIVALS, _NODES = 22, 8, 50
_LEAST_KINDS = 250  # a smaller game may take as much effort
_RIVALS_OF_ONE = 256


def assign_large(
    players: Array,
    n_pursuers: int,
    geometry: Geometry,
    pairs: bool,
    seconds: float,
    tolerance: float,
) -> float:
    """Set the best targets found. Returns how much gain may be missing; 0 if they are optimal."""
    deadline, bonus = Deadline(seconds), capture_bonus(players, n_pursuers, geometry.goal)
    notes = np.empty((len(players) - n_pursuers, n_pursuers), NOTE)
    take_all_notes(players, geometry, bonus, notes)
    crews, is_best = _matched(notes["gain"].clip(min=0), deadline)
    targets = players["target"][:n_pursuers]
    targets[:], targets[crews["first"]] = NOBODY, crews["target"]
    # With every pursuer capturing, forming a pair would let an evader through.
    is_enough = not pairs or len(crews) == players["active"][:n_pursuers].sum()
    if bonus == 0 or (is_best and is_enough):
        return 0.0
    kinds = Kinds(players, n_pursuers, geometry, bonus, notes)
    search = _Search(kinds, kinds.merged(crews), tolerance, deadline)
    try:
        deadline.check()
        # HiGHS keeps workers for each calling thread, and would wait for ever on those a fork lost.
        run_in_thread(search.run, deadline)
    except OutOfTimeError:
        search.finish_in_haste()
    targets[:] = kinds.dealt(search.best)
    return search.gap


def _matched(gains: Array, deadline: Deadline) -> tuple[Array, bool]:
    """Crews without pairs, and whether they are the best such."""
    targets, pursuers, is_best = best_matching(gains, deadline)
    crews = np.zeros(len(targets), CREW)
    crews["gain"], crews["target"] = gains[targets, pursuers], targets
    crews["first"], crews["second"] = pursuers, NOBODY
    return crews[crews["gain"] > 0], is_best


class _Search:
    """Improves the assignment `best` and lowers `bound` on the total gain, until they meet.

    A game is *crowded* if its pool grows large, as when players who stand close together make
    thousands of assignments nearly tie. The integer program is then too slow to come first.
    """

    def __init__(self, kinds: Kinds, crews: Array, tolerance: float, deadline: Deadline) -> None:
        self.kinds, self.best, self.tolerance, self.deadline = kinds, crews, tolerance, deadline
        self.bound, self.captures = float(kinds.most_gain), int(kinds.sizes[kinds.n :].sum())
        self.highs, self.rng = Program(kinds, deadline), np.random.default_rng(0)
        self.is_crowded, self.size = False, max(len(kinds.sizes), _LEAST_KINDS)

    @property
    def gap(self) -> float:
        gap = self.bound - self.best["gain"].sum()
        return gap if gap > self.kinds.rounding else 0.0

    @property
    def _allowed_gap(self) -> float:
        """A share of the payoff, and so less than a capture: the breaches are then the fewest."""
        return self.tolerance * (self.best["gain"] - self.kinds.bonus).sum()

    @property
    def _allowed_loss(self) -> float:
        """The part of the tolerance that the relaxation may use, and again its rounding."""
        return self.tolerance * (self.highs.gain - self.kinds.bonus * self.highs.amounts.sum()) / 5

    def run(self) -> None:
        self.highs.add_crews(self.best)
        self._relax(Prices.zero(self.kinds))
        self._rule_out_part_captures()
        if self.gap and not self.is_crowded:
            self._solve_integer_program()
            self._prove_if_quick(self.highs)
        if self.gap > self._allowed_gap:
            self._dive()
            self._prove_if_quick(Program(self.kinds, self.deadline))
        most = _CREWS_PER_ROUND
        while self.gap > self._allowed_gap:  # rare, and of any length
            crews, are_all = self._rivals(most := 4 * most)
            self._solve_with(self.highs, crews, are_all, self._allowed_gap / 2, None)

    def finish_in_haste(self) -> None:
        """Round the last answer, and give crews to the evaders that it or `best` lets through."""
        answer = rounded(self.kinds, self.highs.crews, self.highs.amounts)
        for crews in [self.best, answer] if len(answer) else [self.best]:
            free, prices = self.kinds.left_by(crews), Prices.zero(self.kinds)
            extra = greedy_crews(self.kinds, prices, free, self.rng)
            self._consider(np.concatenate([crews, extra], dtype=CREW))

    def _relax(self, prices: Prices) -> None:
        """Pool the crews that the prices favour, and get new prices, until they favour no other."""
        kinds, highs = self.kinds, self.highs
        while True:
            most = 1 if self.is_crowded else _CREWS_PER_ROUND
            crews, self.capped = improving_crews(kinds, prices, most, self.deadline)
            self.bound = min(self.bound, bound(kinds, self.capped, self.captures))
            if not self.gap or self._has_relaxed_enough():
                return
            if not highs.add_crews(crews) and len(highs.amounts):
                return
            if self.is_crowded:
                self._pool_disjoint_crews(prices, kinds.sizes)
            prices = highs.solve_relaxation()
            self._consider(highs.taken)
            if not self.is_crowded and len(highs.crews) > _CROWD * len(kinds.sizes):
                self.is_crowded = True
                highs.keep_best(2 * len(kinds.sizes))

    def _has_relaxed_enough(self) -> bool:
        highs = self.highs
        if not self.is_crowded or highs.iterations < _ITERATIONS * self.size:
            return False
        return self.bound - highs.gain < self._allowed_loss

    def _rule_out_part_captures(self) -> None:
        """An odd number of pursuers can form half a pair, but only in the relaxation."""
        captures = int(self.bound // self.kinds.bonus)
        if self.gap and captures < self.highs.amounts.sum() - SLIVER:
            self.captures = captures
            self.highs.limit_captures(captures)
            self._relax(self.highs.solve_relaxation(after_new_bounds=True))

    def _solve_integer_program(self) -> None:
        self.highs.solve_integer(None, 0.0, _NODES)
        self._consider(self.highs.taken)

    def _dive(self) -> None:
        """Round up the largest fraction and relax again, until none is left.

        Where that loses too much, the players who are still free get new crews to choose from.
        """
        kinds, highs = self.kinds, self.highs
        highs.solve_relaxation()
        highs.keep_best(_RIVALS * self.size)
        least, enough = np.zeros(len(highs.crews), int), highs.gain - self._allowed_loss
        while (fractions := highs.amounts - np.floor(highs.amounts + SLIVER)).max() > SLIVER:
            least = np.pad(least, (0, len(fractions) - len(least)))
            least[fractions.argmax()] = np.ceil(highs.amounts[fractions.argmax()])
            highs.set_lower_bounds(least)
            prices = highs.solve_relaxation(after_new_bounds=True)
            free = kinds.left_by(highs.crews.repeat(least))
            for _ in range(3):
                if highs.gain < enough and self._pool_disjoint_crews(prices, free):
                    prices = highs.solve_relaxation()
        self._consider(highs.taken)
        highs.set_lower_bounds(0 * least)

    def _pool_disjoint_crews(self, prices: Prices, free: Array) -> bool:
        """Like evaders all favour the same few pursuers. Crews that share none teach far more."""
        sets = [greedy_crews(self.kinds, prices, free, self.rng) for _ in range(3)]
        return self.highs.add_crews(np.concatenate(sets, dtype=CREW))

    def _prove_if_quick(self, program: Program) -> None:
        """Solve over all rivals of `best`, if they are few."""
        if self.gap:
            crews, are_all = self._rivals(_RIVALS_OF_ONE)
            if are_all and len(crews) <= _RIVALS * self.size:
                self._solve_with(program, crews, are_all, 0.0, _NODES)

    def _rivals(self, most: int) -> tuple[Array, bool]:
        gap = bound(self.kinds, self.capped, self.captures) - self.best["gain"].sum()
        return rivals(self.kinds, self.capped, gap, most, self.deadline)

    def _solve_with(
        self, program: Program, rivals: Array, are_all: bool, gap: float, nodes: int | None
    ) -> None:
        program.add_crews(self.best)
        program.add_crews(rivals)
        is_solved = program.solve_integer(self.best, gap, nodes)
        self._consider(program.taken)
        if is_solved and are_all:
            self.bound = min(self.bound, self.best["gain"].sum() + gap)

    def _consider(self, crews: Array) -> None:
        if self.kinds.left_by(crews).min() >= 0 and crews["gain"].sum() > self.best["gain"].sum():
            self.best = crews
