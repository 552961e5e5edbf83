"""A plan: how the opponents depart from the saddle point, in moves that last a few steps each.

Plans are float32 arrays of (plans, moves, opponents, columns). Zeros are the saddle point, which
also goes on where a plan ends. The columns are:

- `TURN`: an angle from the saddle-point heading.
- `PAUSE`: for how many of the move's first steps to stand still. Where actions are velocities, a
  negative one is the share of the top speed to give up.
- `TARGET`: 1 + the index of the evader to choose, or 0 for the best one.
- For each step of a turn, the opponent's first sight line when the move was first played. Later it
  steers back to that line, as a policy's noise or rounding would soon undo a long plan.
"""

import numpy as np

from bddg_env import Games, Views, features
from bddg_env._support import Array

HOLD = 3  # steps
TURN, PAUSE, TARGET, _SIGHTS = range(4)
_CORRECTION = 0.7  # the share of a sight line's error that a step tries to undo


def no_plans(count: int, n_opponents: int) -> Array:
    return np.zeros((count, 0, n_opponents, _SIGHTS + 2 * HOLD), np.float32)


def extended(plans: Array, n_moves: int) -> Array:
    """The same plans, written out to at least that many moves."""
    longer = np.zeros((len(plans), max(n_moves, plans.shape[1]), *plans.shape[2:]), np.float32)
    longer[:, : plans.shape[1]] = plans
    return longer


def trimmed(plans: Array) -> Array:
    """The same plans, without the saddle point's moves at their end. One move always stays."""
    return plans[:, : 1 + np.flatnonzero(plans.any(axis=(0, 2, 3))).max(initial=0)]


def opening_pauses(count: int, n_opponents: int, n_moves: int) -> Array:
    """Plans in which all stand still for their first moves."""
    plans = extended(no_plans(count, n_opponents), n_moves)
    plans[..., PAUSE] = HOLD
    return plans


def follow(plans: Array, team: str, games: Games, step: int) -> Array:
    """The team's actions at this step, by a plan for each game. New moves get their sight lines.

    With more games than plans, the plans repeat in turn.
    """
    return _departing(games.optimal_actions(team), plans, team, games, step, steers_back=True)


def follow_blindly(plans: Array, team: str, games: Games, step: int) -> Array:
    """`follow`, from nothing but what the team is shown."""
    seen = games.observe(team)
    actions = Views(seen.reshape(-1, seen.shape[-1]), games.settings).optimal_actions()
    actions = actions.reshape(*seen.shape[:2], *games.action_format.shape)
    return _departing(actions, plans, team, games, step, steers_back=False)


def true_sight(games: Games, team: str) -> Array:
    """What the team would observe if it sensed everything."""
    return (games.unlimited() if games.settings.limits(team).on_sensing else games).observe(team)


def _departing(
    actions: Array, plans: Array, team: str, games: Games, step: int, steers_back: bool
) -> Array:
    if step // HOLD >= plans.shape[1]:
        return actions
    moves = plans[:, step // HOLD]
    if len(games) > len(plans):
        moves = np.tile(moves, (len(games) // len(plans), 1, 1))
    turns, chosen = moves[..., TURN].copy(), moves[..., TARGET].astype(np.int64) - 1
    headings, targets = games.action_format.decode(actions)
    course = headings.view(complex)[..., 0]
    course[(course == 0) & (turns != 0)] = 1  # an idle pursuer may move, too
    course *= np.cos(turns) + 1j * np.sin(turns)
    if steers_back and (strays := _strays(moves, turns != 0, team, games, step)).any():
        strides = (games.speeds * games.dt[:, None])[:, games.settings.team(team)]
        back = course + _CORRECTION * strays / strides * (1 if team == "evaders" else -1)
        course[:] = np.where(strays == 0, course, back / np.abs(back).clip(min=1))
    course[moves[..., PAUSE] > step % HOLD] = 0
    if games.settings.action_type == "velocity":
        course *= 1 + moves[..., PAUSE].clip(max=0)
    if targets is not None:
        targets = np.where(chosen < 0, targets, chosen)
    return games.action_format.encode(headings, targets)


def _strays(moves: Array, is_turn: Array, team: str, games: Games, step: int) -> Array:
    """(games, opponents): each planned sight line less the present one, as a complex number."""
    seen = true_sight(games, team)
    sights = (
        np.ascontiguousarray(seen[..., :2]).view(np.complex64)[..., 0]
        * seen[..., features.DISTANCE]
        * is_turn
    )
    planned = moves[..., _SIGHTS:].view(np.complex64)[..., step % HOLD]
    np.copyto(planned, sights, where=planned == 0)
    return (planned - sights) * games.settings.units[0]
