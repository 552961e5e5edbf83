"""The crews worth considering: one pursuer, or a pair that beats both of its members.

Assignments are ranked by fewest breaches, then by payoff. One number does both: a crew's gain is
its weighted capture height plus a bonus that is larger than any payoff.
"""

import numpy as np

from bddg_env._compiler import inlined, kernel
from bddg_env._records import NOBODY, can_capture
from bddg_env._support import Array
from bddg_env.solver._geometry import (
    Run,
    corner_run,
    depth,
    lowest_run,
    needs_both,
    reach,
    threat_to,
)

CREW = np.dtype(
    [("gain", "f8"), ("profit", "f8"), ("first", "i4"), ("second", "i4"), ("target", "i4")],
    align=True,
)
# Of a pursuer against an evader: the lowest run and its gain, and the reach straight down.
NOTE = np.dtype([("ux", "f8"), ("uy", "f8"), ("length", "f8"), ("gain", "f8"), ("drop", "f8")])


def crew_buffers(n_pursuers: int) -> tuple[Array, Array]:
    """Room for one evader's notes, and for all of its crews and one more."""
    return np.empty(n_pursuers, NOTE), np.empty(n_pursuers * (n_pursuers + 1) // 2 + 1, CREW)


@kernel
def capture_bonus(players: Array, n_pursuers: int) -> float:
    bonus = 0.0
    for evader in players[n_pursuers:]:
        bonus += 2 * evader.weight * evader.y
    return bonus


@inlined
def gain_at(weight: float, height: float, bonus: float) -> float:
    return bonus + weight * height if height > 0 and weight > 0 else -np.inf


@kernel
def take_notes(players: Array, target: int, radius: float, bonus: float, notes: Array) -> None:
    """Fill in a note for each pursuer."""
    evader = players[len(notes) + target]
    for i in range(len(notes)):
        note = notes[i]
        note.gain, note.drop = -np.inf, np.nan
        if can_capture(players[i], evader):
            threat = threat_to(evader, players[i])
            run = lowest_run(threat, radius)
            note.ux, note.uy, note.length = run
            note.gain = gain_at(evader.weight, evader.y - depth(run), bonus)
            note.drop = reach(threat, radius, 0.0, -1.0)


@kernel
def list_crews(
    players: Array,
    target: int,
    radius: float,
    bonus: float,
    prices: Array,
    floor: float,
    notes: Array,
    crews: Array,
) -> int:
    """Write the crews whose profit, the gain less their members' prices, exceeds `floor`.

    If there are more than fit, it keeps the most profitable. It returns their count.
    """
    evader, count = players[len(notes) + target], 0
    for i in range(len(notes)):
        gain = notes[i].gain
        if gain - prices[i] > floor:
            count, floor = _add(crews, count, floor, gain, gain - prices[i], i, NOBODY, target)
    for i in range(len(notes)):
        # The evader can always run straight down, so the member who stops that bounds a pair.
        ceiling = gain_at(evader.weight, evader.y - notes[i].drop, bonus) - prices[i]
        if not ceiling > floor:
            continue
        a, run_a = threat_to(evader, players[i]), Run(notes[i].ux, notes[i].uy, notes[i].length)
        corner = Run(0.0, -1.0, notes[i].drop)
        for other in range(len(notes)):
            note = notes[other]
            behind = note.drop > notes[i].drop or (note.drop == notes[i].drop and other > i)
            if not (behind and prices[other] < ceiling - floor):
                continue
            b, run_b = threat_to(evader, players[other]), Run(note.ux, note.uy, note.length)
            if not needs_both(a, run_a, b, run_b, radius):
                continue
            # So does any other heading. That of the last corner is close, if partners are alike.
            length = min(corner.length, reach(b, radius, corner.ux, corner.uy))
            at_most = gain_at(evader.weight, evader.y + corner.uy * length, bonus)
            if at_most - prices[i] - prices[other] > floor:
                corner = corner_run(a, run_a, b, run_b, radius)
                gain = gain_at(evader.weight, evader.y - depth(corner), bonus)
                profit = gain - prices[i] - prices[other]
                if profit > floor:
                    count, floor = _add(crews, count, floor, gain, profit, i, other, target)
    return count


@inlined
def _add(
    crews: Array,
    count: int,
    floor: float,
    gain: float,
    profit: float,
    first: int,
    second: int,
    target: int,
) -> tuple[int, float]:
    """The new count and floor. Once `crews` is full, the least profitable makes way."""
    crew = crews[count if count < len(crews) else _least_profitable(crews)]
    crew.gain, crew.profit = gain, profit
    crew.first, crew.second, crew.target = first, second, target
    if count + 1 < len(crews):
        return count + 1, floor
    return len(crews), crews[_least_profitable(crews)].profit


@kernel
def _least_profitable(crews: Array) -> int:
    least = 0
    for k in range(len(crews)):
        if crews[k].profit < crews[least].profit:
            least = k
    return least
