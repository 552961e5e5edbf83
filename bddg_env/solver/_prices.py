"""Prices on pursuers, which bound the best assignment and rule out most crews unseen.

Give each pursuer any price of 0 or more, and call a crew's gain less its pursuers' prices its
*profit*. Give each evader a *cap* of 0 or more that no profit of its crews exceeds. An assignment
uses each player at most once, so if it has at most K captures,

    its gain <= its crews' profits + all prices <= the K largest caps + all prices = the *bound*.

1. An assignment that reaches the bound is optimal, and one within some gap of it is within that
   gap of the optimum.
2. A crew whose profit is d below its evader's cap holds any assignment with it to d below the
   bound. So only crews within the gap of their caps, the *rivals*, can be in a better one.
3. Each capture gains more than the bonus, so K may be lowered to the bound over the bonus.

All three hold at any prices, so the errors of the program that proposes them cost only time.
"""

from typing import NamedTuple, Self

import numpy as np

from bddg_env._compiler import inlined, kernel, subroutine
from bddg_env._geometry import StraightRun, needs_both, reach, threat_to
from bddg_env._records import NOBODY, Geometry
from bddg_env._support import Array
from bddg_env.goals import downhill, height_after, height_of
from bddg_env.solver._crews import CREW, gain_at, take_notes
from bddg_env.solver._deadline import Deadline
from bddg_env.solver._engagement import paired_run
from bddg_env.solver._kinds import Kinds


class Prices(NamedTuple):
    """A proposal, by kind of player. An evader's figure is its cap unless a crew beats it."""

    pursuers: Array
    evaders: Array

    @classmethod
    def zero(cls, kinds: Kinds) -> Self:
        return cls(np.zeros(kinds.n), np.zeros(len(kinds.notes)))


def improving_crews(
    kinds: Kinds, prices: Prices, most: int, deadline: Deadline
) -> tuple[Array, Prices]:
    """Each evader's best few crews that beat its figure, and the prices with true caps."""
    to_beat = prices.evaders + kinds.rounding / kinds.sizes.sum()
    crews = _best_crews(kinds, prices.pursuers, to_beat, most, deadline)
    caps = prices.evaders.copy()
    np.maximum.at(caps, crews["target"], crews["profit"])
    return crews, Prices(prices.pursuers, caps)


def bound(kinds: Kinds, capped: Prices, captures: int) -> float:
    """No assignment with at most this many captures gains more."""
    caps = np.sort(capped.evaders.repeat(kinds.sizes[kinds.n :]))[::-1]
    return kinds.sizes[: kinds.n] @ capped.pursuers + caps[:captures].sum()


def rivals(
    kinds: Kinds, capped: Prices, gap: float, most: int, deadline: Deadline
) -> tuple[Array, bool]:
    """Each evader's best rivals, and whether these are all. `gap` is to these prices' bound."""
    crews = _best_crews(kinds, capped.pursuers, capped.evaders - gap, most, deadline)
    return crews, np.bincount(crews["target"]).max(initial=0) < most


def _best_crews(
    kinds: Kinds, prices: Array, to_beat: Array, most: int, deadline: Deadline
) -> Array:
    m, n = kinds.notes.shape
    crews, counts = np.zeros((m, most), CREW), np.empty(m, np.int64)
    for first, stop in deadline.spans(m, cost=n * n * (1 + most // 256)):
        _list_each(*kinds.game, prices, to_beat, kinds.notes, crews, counts, first, stop)
    return crews.ravel().compress((np.arange(most) < counts[:, None]).ravel())


@kernel
def _list_each(
    players: Array,
    geometry: Geometry,
    bonus: float,
    prices: Array,
    to_beat: Array,
    notes: Array,
    crews: Array,
    counts: Array,
    first: int,
    stop: int,
) -> None:
    for j in range(first, stop):
        counts[j] = list_crews(players, j, geometry, bonus, prices, to_beat[j], notes[j], crews[j])


@kernel
def take_all_notes(players: Array, geometry: Geometry, bonus: float, notes: Array) -> None:
    for target in range(len(notes)):
        take_notes(players, target, geometry, bonus, notes[target])


@kernel
def list_crews(
    players: Array,
    target: int,
    geometry: Geometry,
    bonus: float,
    prices: Array,
    to_beat: float,
    notes: Array,
    crews: Array,
) -> int:
    """Write an evader's crews whose profit exceeds `to_beat`, and return their count.

    If there are more than fit, it keeps the most profitable. A pair's exact gain is dear, so two
    ceilings come first. Each is the gain of a run that the evader could take instead of its best.
    """
    evader, count = players[len(notes) + target], 0
    goal = geometry.goal
    top, (down_x, down_y) = height_of(goal, evader), downhill(goal, evader.x, evader.y)
    for i in range(len(notes)):
        gain = notes[i].gain
        if gain - prices[i] > to_beat:
            count, to_beat = _add(crews, count, to_beat, gain, gain - prices[i], i, NOBODY, target)
    for i in range(len(notes)):
        # The first runs straight down. Each pair is met once, under the member who stops that run.
        ceiling = gain_at(evader.weight, top - notes[i].drop, bonus) - prices[i]
        if not ceiling > to_beat:
            continue
        a = threat_to(evader, players[i], geometry)
        run_a = StraightRun(notes[i].ux, notes[i].uy, notes[i].length)
        corner = StraightRun(down_x, down_y, notes[i].drop)
        for other in range(len(notes)):
            note = notes[other]
            behind = note.drop > notes[i].drop or (note.drop == notes[i].drop and other > i)
            if not (behind and prices[other] < ceiling - to_beat):
                continue
            b = threat_to(evader, players[other], geometry)
            run_b = StraightRun(note.ux, note.uy, note.length)
            if not needs_both(a, run_a, b, run_b):
                continue
            # The second heads for the last corner, which is close if partners are alike.
            length = min(corner.length, reach(b, corner.ux, corner.uy))
            height = height_after(goal, evader, StraightRun(corner.ux, corner.uy, length))
            at_most = gain_at(evader.weight, height, bonus)
            if at_most - prices[i] - prices[other] > to_beat:
                corner = paired_run(evader, a, run_a, b, run_b, goal)
                gain = gain_at(evader.weight, height_after(goal, evader, corner), bonus)
                profit = gain - prices[i] - prices[other]
                if profit > to_beat:
                    count, to_beat = _add(crews, count, to_beat, gain, profit, i, other, target)
    return count


@inlined
def _add(
    crews: Array,
    count: int,
    to_beat: float,
    gain: float,
    profit: float,
    first: int,
    second: int,
    target: int,
) -> tuple[int, float]:
    """The new count and profit to beat. Once `crews` is full, the least profitable makes way."""
    crew = crews[count if count < len(crews) else _least_profitable(crews)]
    crew.gain, crew.profit = gain, profit
    crew.first, crew.second, crew.target = first, second, target
    if count + 1 < len(crews):
        return count + 1, to_beat
    return len(crews), crews[_least_profitable(crews)].profit


@subroutine
def _least_profitable(crews: Array) -> int:
    least = 0
    for k in range(len(crews)):
        if crews[k].profit < crews[least].profit:
            least = k
    return least
