"""A plan: how the opponents depart from the saddle point, in moves that last a few steps each.

Plans are float32 arrays of (plans, moves, opponents, columns). Zeros are the saddle point, which
also goes on where a plan ends. The columns are:

- `TURN`: an angle from the saddle-point heading.
- `TARGET`: 1 + the index of the evader to choose, or 0 for the best one.
- Only against a random policy, for each step of the move: the opponent's first sight line as it
  was when the plan was found. It steers back to that, or the noise would soon undo the plan.
"""

import numpy as np

from bddg_env import Games, features
from bddg_env._support import Array

HOLD = 3  # steps
TURN, TARGET, _SIGHTS = range(3)
_CORRECTION = 0.7  # the share of a sight line's error that a step tries to undo


def no_plans(count: int, n_opponents: int, with_sights: bool) -> Array:
    return np.zeros((count, 0, n_opponents, _SIGHTS + 2 * HOLD * with_sights), np.float32)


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
    if (planned := _planned_sights(moves, step)).any():
        strides = (games.speeds * games.dt[:, None])[:, games.settings.team(team), None]
        errors = (planned - _sights(games, team)) * planned.any(axis=-1, keepdims=True)
        headings += _CORRECTION * errors / strides * (1 if team == "evaders" else -1)
        headings /= np.abs(headings).max(axis=-1, keepdims=True).clip(min=1)
    if targets is not None:
        targets = np.where(chosen < 0, targets, chosen)
    return games.action_format.encode(headings, targets)


def note_sights(plans: Array, team: str, games: Games, step: int) -> None:
    """Fill in this step's sight lines, where the plans have room for them and a new turn."""
    moves = plans[:, step // HOLD]
    if (planned := _planned_sights(moves, step)).size:
        is_new = (moves[..., TURN] != 0) & ~planned.any(axis=-1)
        planned[is_new] = _sights(games, team)[is_new]


def _planned_sights(moves: Array, step: int) -> Array:
    first = _SIGHTS + 2 * (step % HOLD)
    return moves[..., first : first + 2]


def _sights(games: Games, team: str) -> Array:
    seen = games.observe(team)
    return seen[..., :2] * seen[..., features.DISTANCE, None] * games.settings.units[0]
