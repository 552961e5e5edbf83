"""The assignments of a small game, from best to worst."""

import heapq
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bddg_env._records import NOBODY, Geometry
from bddg_env._support import non_negative, whole_number
from bddg_env.scenarios._scenario import Scenario
from bddg_env.solver._crews import NOTE, capture_bonus, crew_buffers
from bddg_env.solver._prices import list_crews, take_all_notes
from bddg_env.solver._solve import geometry_for, solve, stack_players

MAX_PLAYERS = 32
MAX_RANKED = 10_000
_MAX_BRANCHES = 1_000_000


class RankedAssignment(NamedTuple):
    assignment: tuple[int, ...]
    value: float
    breaches: int


@dataclass(frozen=True)
class Ranking:
    """Assignments by fewest breaches, then highest value.

    Attributes:
        assignments: The best first. Every pursuer in them is needed for a capture.
        margin: The value lost by the second best: 0 on a dispersal surface, and infinite if
            every other assignment has more breaches.
    """

    assignments: tuple[RankedAssignment, ...]
    margin: float

    def __repr__(self) -> str:
        count, best = len(self.assignments), self.assignments[0]
        return f"<Ranking of {count}, led by {best}, margin={self.margin:.6g}>"


def rank_assignments(scenario: Scenario, capture_radius: float = 0.0, *, top: int = 100) -> Ranking:
    """The `top` best assignments of a game with at most 32 players."""
    radius = non_negative("capture_radius", capture_radius)
    top = whole_number("top", top, 1, MAX_RANKED)
    ranked = []
    for targets in _best_first(scenario, geometry_for(scenario, radius), max(top, 2)):
        solution = solve(scenario, radius, targets)
        ranked.append(RankedAssignment(targets, solution.value, solution.breaches))
    ranked.sort(key=lambda entry: (entry.breaches, -entry.value))
    contested = len(ranked) > 1 and ranked[1].breaches == ranked[0].breaches
    margin = ranked[0].value - ranked[1].value if contested else math.inf
    return Ranking(tuple(ranked[:top]), margin)


def _best_first(scenario: Scenario, geometry: Geometry, count: int) -> list[tuple[int, ...]]:
    """A* over the evaders, hoping that each of those still to come gets its best crew."""
    (players,), n, m = stack_players([scenario])
    too_large = ValueError(
        f"This {n}v{m} game is too large to rank (the limits are {MAX_PLAYERS} players and "
        f"{_MAX_BRANCHES:,} branches). Ask for fewer assignments, or use solve() for the best."
    )
    if n + m > MAX_PLAYERS:
        raise too_large
    notes, buffer = np.empty((m, n), NOTE), crew_buffers(n)[1]
    options, bonus = [], capture_bonus(players, n, geometry.goal)
    take_all_notes(players, geometry, bonus, notes)
    for j in range(m):
        found = list_crews(players, j, geometry, bonus, np.zeros(n), 0.0, notes[j], buffer)
        crews = [(gain, {a, b} - {NOBODY}) for gain, _, a, b, _ in buffer[:found].tolist()]
        best = max((gain for gain, _ in crews), default=0.0)
        options.append([(best - gain, members) for gain, members in [*crews, (0.0, set())]])

    complete: list[tuple[int, ...]] = []
    frontier = [(0.0, 0, (NOBODY,) * n)]  # loss against that hope, next evader, targets
    while frontier and len(complete) < count:
        loss, target, targets = heapq.heappop(frontier)
        if target == m:
            complete.append(targets)
            continue
        for extra, members in options[target]:
            if all(targets[i] == NOBODY for i in members):
                branch = tuple(target if i in members else old for i, old in enumerate(targets))
                heapq.heappush(frontier, (loss + extra, target + 1, branch))
        if len(frontier) > _MAX_BRANCHES:
            raise too_large
    return complete
