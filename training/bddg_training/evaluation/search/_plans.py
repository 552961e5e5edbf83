"""A plan: how the opponents depart from the saddle point, in moves that last a few steps each.

Plans are arrays of (..., moves, opponents). Where one ends, the saddle point goes on.
"""

import numpy as np

from bddg_env import Games
from bddg_env._support import Array

HOLD = 3  # steps
BEST_TARGET = -1

# `turn` multiplies the saddle-point heading, as a complex number.
MOVE = np.dtype([("turn", np.complex64), ("target", np.int32)])
SADDLE_POINT = np.array((1, BEST_TARGET), MOVE)


def extended(plans: Array, n_moves: int) -> Array:
    """The same plans, written out to at least that many moves."""
    count, length, n_opponents = plans.shape
    rest = np.broadcast_to(SADDLE_POINT, (count, max(n_moves - length, 0), n_opponents))
    return np.concatenate([plans, rest], axis=1)


def planned_actions(plans: Array, team: str, games: Games, step: int) -> Array:
    """The team's actions at this step. With more games than plans, the plans repeat in turn."""
    actions = games.optimal_actions(team)
    if step // HOLD >= plans.shape[1]:
        return actions
    moves, copies = plans[:, step // HOLD], (len(games) // len(plans), 1)
    turns, chosen = np.tile(moves["turn"], copies), np.tile(moves["target"], copies)
    headings, targets = games.action_format.decode(actions)
    best = headings.view(complex)[..., 0]
    best[(best == 0) & (turns != 1)] = 1  # an idle pursuer may move, too
    best *= turns
    if targets is not None:
        targets = np.where(chosen == BEST_TARGET, targets, chosen)
    return games.action_format.encode(headings, targets)
