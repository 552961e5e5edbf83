"""A plan: how the opponents depart from the saddle point, in moves that last a few steps each.

Plans are float32 arrays of (plans, moves, opponents, 2). A move's `TURN` is an angle from the
saddle-point heading, and its `TARGET` is 1 + an evader's index, or 0 for the best one. So zeros
are the saddle point, which also goes on where a plan ends.
"""

import numpy as np

from bddg_env import Games
from bddg_env._support import Array

HOLD = 3  # steps
TURN, TARGET = range(2)


def extended(plans: Array, n_moves: int) -> Array:
    """The same plans, written out to at least that many moves."""
    longer = np.zeros((len(plans), max(n_moves, plans.shape[1]), *plans.shape[2:]), np.float32)
    longer[:, : plans.shape[1]] = plans
    return longer


def planned_actions(plans: Array, team: str, games: Games, step: int) -> Array:
    """The team's actions at this step. With more games than plans, the plans repeat in turn."""
    actions = games.optimal_actions(team)
    if step // HOLD >= plans.shape[1]:
        return actions
    moves = np.tile(plans[:, step // HOLD], (len(games) // len(plans), 1, 1))
    turns, chosen = moves[..., TURN], moves[..., TARGET].astype(np.int64) - 1
    headings, targets = games.action_format.decode(actions)
    course = headings.view(complex)[..., 0]
    course[(course == 0) & (turns != 0)] = 1  # an idle pursuer may move, too
    course *= np.cos(turns) + 1j * np.sin(turns)
    if targets is not None:
        targets = np.where(chosen < 0, targets, chosen)
    return games.action_format.encode(headings, targets)
