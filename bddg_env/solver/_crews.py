"""The crews worth considering: one pursuer, or a pair that beats both of its members.

Assignments are ranked by fewest breaches, then by payoff. One number does both: a crew's gain is
its weighted capture height plus a bonus that is larger than any payoff.
"""

import numpy as np

from bddg_env._compiler import inlined, kernel, subroutine
from bddg_env._geometry import reach, threat_to
from bddg_env._records import Geometry, Goal, can_capture, record_type
from bddg_env._support import Array
from bddg_env.goals import downhill, height_after, height_of
from bddg_env.solver._engagement import single_run

CREW = record_type(
    [("gain", "f8"), ("profit", "f8"), ("first", "i4"), ("second", "i4"), ("target", "i4")]
)
# Of a pursuer against an evader: the lowest run and its gain, and the reach straight down.
NOTE = record_type([("ux", "f8"), ("uy", "f8"), ("length", "f8"), ("gain", "f8"), ("drop", "f8")])


def crew_buffers(n_pursuers: int) -> tuple[Array, Array]:
    """Scratch arrays for one evader's notes, and for all of its crews and one more."""
    return np.empty(n_pursuers, NOTE), np.empty(n_pursuers * (n_pursuers + 1) // 2 + 1, CREW)


@kernel
def capture_bonus(players: Array, n_pursuers: int, goal: Goal) -> float:
    bonus = 0.0
    for evader in players[n_pursuers:]:
        bonus += 2 * evader.weight * height_of(goal, evader)
    return bonus


@inlined
def gain_at(weight: float, height: float, bonus: float) -> float:
    return bonus + weight * height if height > 0 and weight > 0 else -np.inf


@subroutine
def take_notes(players: Array, target: int, geometry: Geometry, bonus: float, notes: Array) -> None:
    """Fill in a note for each pursuer."""
    evader = players[len(notes) + target]
    down_x, down_y = downhill(geometry.goal, evader.x, evader.y)
    for i in range(len(notes)):
        note = notes[i]
        note.gain, note.drop = -np.inf, np.nan
        if can_capture(players[i], evader):
            run = single_run(players, i, evader, geometry)
            note.ux, note.uy, note.length = run
            note.gain = gain_at(evader.weight, height_after(geometry.goal, evader, run), bonus)
            note.drop = reach(threat_to(evader, players[i], geometry), down_x, down_y)
