"""What becomes of evaders that hold their headings, whatever the pursuers do."""

from typing import NamedTuple

import numpy as np

from bddg_env._compiler import inlined, subroutine
from bddg_env._geometry import StraightRun, reach, threat_to
from bddg_env._records import NOBODY, SWITCHING, Goal, Record, Rules, can_capture, geometry_of
from bddg_env._support import Array
from bddg_env.goals import height_of, sure_height
from bddg_env.limits import bent, largest_turn
from bddg_env.rules._episodes import step_length
from bddg_env.solver._matching import _add_rows, _Columns

FLOAT32_ERROR = 1e-6  # of a position, in units
_FAR = 1e6  # units

Pair = tuple[float, float]


class _Mover(NamedTuple):
    x: float
    y: float
    speed: float


class Interceptions(NamedTuple):
    """Scratch arrays for one game. Further pursuers, who catch nobody, make up a short team."""

    heights: Array  # (evaders, pursuers): how high each can be caught by each
    costs: Array  # of those captures, for the Hungarian method, as is the rest
    catchers: Array
    prices: Array
    columns: _Columns


def new_interceptions(n_pursuers: int, n_evaders: int) -> Interceptions:
    m, n = n_evaders, max(n_pursuers, n_evaders)
    row_of, via, unseen = np.full((3, n), NOBODY)
    columns = _Columns(row_of, np.empty(n), np.empty(n), via, unseen)
    heights, costs = np.zeros((2, m, n))
    return Interceptions(heights, costs, np.empty(m, np.int64), np.empty(m), columns)


@inlined
def pair_at(vectors: Array, index: int) -> Pair:
    return vectors[index, 0], vectors[index, 1]


@inlined
def heading_taken(evader: Record, wish: Pair, present: Pair, turn_radius: float, dt: float) -> Pair:
    """The wish, bent as the game will bend it."""
    if wish[0] == wish[1] == 0:
        return wish
    return bent(wish, present, largest_turn(evader, dt, turn_radius))


@subroutine
def descends(goal: Goal, evader: Record, shift: Pair, heading: Pair, dt: float) -> bool:
    """Whether a step on this heading leads lower, from the evader's place plus `shift`."""
    if heading[0] == heading[1] == 0:
        return False
    mover = _Mover(evader.x + shift[0], evader.y + shift[1], evader.speed)
    step = StraightRun(heading[0], heading[1], evader.speed * dt)
    return bool(sure_height(goal, mover, step, dt) < height_of(goal, mover))


@subroutine
def concede(
    players: Array,
    headings: Array,
    inertias: Array,
    rules: Rules,
    scratch: Interceptions,
    ends: Array,
) -> None:
    """`ends` gets each evader's last height, if the pursuers catch the most, and then highest."""
    n, dt, goal = rules.n_pursuers, step_length(players, rules), rules.goal
    is_switching = rules.assignment == SWITCHING
    for j in range(len(ends)):
        evader, (ux, uy), highest = players[n + j], pair_at(headings, j), 0.0
        for i in range(n):
            caught_at = 0.0
            if (is_switching or players[i].target == j) and can_capture(players[i], evader):
                length = reach(threat_to(evader, players[i], geometry_of(rules)), ux, uy)
                caught_at = max(sure_height(goal, evader, StraightRun(ux, uy, length), dt), 0.0)
            scratch.heights[j, i], highest = caught_at, max(highest, caught_at)
        ends[j], height = 0.0 if is_switching else highest, height_of(goal, evader)
        if not evader.active:
            ends[j] += height if height > FLOAT32_ERROR * rules.length_unit else 0.0
        elif inertias[n + j]:  # it cannot stop, so is sure of nothing on a line that passes by
            endless = StraightRun(ux, uy, _FAR * rules.length_unit)
            ends[j] += height if sure_height(goal, evader, endless, dt) > 0 else 0.0
    if is_switching:
        _match(players[n:], scratch)
        for j in range(len(ends)):
            ends[j] += scratch.heights[j, scratch.catchers[j]]


@inlined
def _match(evaders: Array, scratch: Interceptions) -> None:
    """Set the `catchers`. Each capture spends its pursuer."""
    heights, costs, catchers, prices, columns = scratch
    bonus = 0.0  # for a capture that counts. It outweighs any payoff
    for j in range(len(evaders)):
        catchers[j], prices[j] = NOBODY, 0.0
        for height in heights[j]:
            worth = evaders[j].weight * height
            bonus += 2 * worth if worth > 0 else 0.0
    for i in range(len(columns.row)):
        columns.row[i], columns.price[i] = NOBODY, 0.0
        for j in range(len(evaders)):
            worth = evaders[j].weight * heights[j, i]
            costs[j, i] = -(worth + bonus) if worth > 0 else 0.0
    _add_rows(costs, 0, len(evaders), catchers, prices, columns)
