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

CREW = np.dtype([("gain", "f8"), ("first", "i4"), ("second", "i4"), ("target", "i4")], align=True)
# What `list_crews` notes about each pursuer: its lowest run, and its reach straight down.
NOTE = np.dtype([("ux", "f8"), ("uy", "f8"), ("length", "f8"), ("drop", "f8")])


def crew_buffers(n_pursuers: int) -> tuple[Array, Array]:
    """The notes and the room for one evader's crews that `list_crews` needs."""
    return np.empty(n_pursuers, NOTE), np.empty(n_pursuers * (n_pursuers + 1) // 2, CREW)


@kernel
def capture_bonus(players: Array, n_pursuers: int) -> float:
    bonus = 0.0
    for evader in players[n_pursuers:]:
        bonus += 2 * evader.weight * evader.y
    return bonus


@inlined
def _gain(weight: float, height: float, bonus: float) -> float:
    return bonus + weight * height if height > 0 and weight > 0 else -np.inf


@kernel
def single_gains(players: Array, n_pursuers: int, radius: float, gains: Array) -> None:
    """Fill an (evaders, pursuers) matrix with each pursuer's gain alone; 0 where it fails."""
    bonus = capture_bonus(players, n_pursuers)
    for target in range(len(players) - n_pursuers):
        evader = players[n_pursuers + target]
        for i in range(n_pursuers):
            gains[target, i] = 0.0
            if can_capture(players[i], evader):
                height = evader.y - depth(lowest_run(threat_to(evader, players[i]), radius))
                gains[target, i] = max(_gain(evader.weight, height, bonus), 0.0)


@inlined
def _add_crew(crews: Array, count: int, gain: float, first: int, second: int, target: int) -> int:
    crew = crews[count]
    crew.gain, crew.first, crew.second, crew.target = gain, first, second, target
    return count + 1


@kernel
def list_crews(
    players: Array,
    target: int,
    radius: float,
    prices: Array,
    floor: float,
    notes: Array,
    crews: Array,
) -> int:
    """Write the crews whose gain, less their members' prices, exceeds `floor`; count them."""
    n_pursuers = len(prices)
    evader = players[n_pursuers + target]
    bonus = capture_bonus(players, n_pursuers)
    count = 0
    for i in range(n_pursuers):
        note = notes[i]
        note.drop = np.nan
        if can_capture(players[i], evader):
            threat = threat_to(evader, players[i])
            run = lowest_run(threat, radius)
            note.ux, note.uy, note.length = run
            note.drop = reach(threat, radius, 0.0, -1.0)
            gain = _gain(evader.weight, evader.y - depth(run), bonus)
            if gain - prices[i] > floor:
                count = _add_crew(crews, count, gain, i, NOBODY, target)
    for i in range(n_pursuers):
        # The evader can always run straight down, so the member who stops that bounds a pair.
        budget = _gain(evader.weight, evader.y - notes[i].drop, bonus) - prices[i] - floor
        if not budget > 0:
            continue
        a, run_a = threat_to(evader, players[i]), Run(notes[i].ux, notes[i].uy, notes[i].length)
        for other in range(n_pursuers):
            note = notes[other]
            behind = note.drop > notes[i].drop or (note.drop == notes[i].drop and other > i)
            if behind and prices[other] < budget:
                b, run_b = threat_to(evader, players[other]), Run(note.ux, note.uy, note.length)
                if needs_both(a, run_a, b, run_b, radius):
                    height = evader.y - depth(corner_run(a, run_a, b, run_b, radius))
                    gain = _gain(evader.weight, height, bonus)
                    if gain - prices[i] - prices[other] > floor:
                        count = _add_crew(crews, count, gain, i, other, target)
    return count
