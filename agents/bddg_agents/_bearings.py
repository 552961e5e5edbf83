"""Where each observer's opponent and the goal lie: all that the baselines steer by."""

import math
from typing import NamedTuple

import numpy as np

from bddg_agents._dead_reckoning import shown_step_length
from bddg_env import Views
from bddg_env._compiler import inlined, kernel
from bddg_env._records import Rules
from bddg_env._support import Array
from bddg_env.core._views import run_on
from bddg_env.goals import downhill


class Bearings(NamedTuple):
    """A pursuer's opponent is its target, and an evader's is the nearest of its pursuers."""

    offsets: Array  # (K, 2) to the opponent; zero without one
    sights: Array  # (K, 2) the same as unit vectors
    downhills: Array  # (K, 2) the heading to the border or the zone
    greedy: Array  # (K, 2) a pursuer's sight, or an evader's way downhill
    opponents_downhills: Array
    distances: Array  # (K, 1)
    strides: Array  # (K, 1) the length of a step
    opponents_strides: Array


def bearings_of(views: Views) -> Bearings:
    vectors, numbers = np.empty((5, len(views), 2)), np.empty((3, len(views), 1))
    bearings = Bearings(*vectors, *numbers)
    run_on(views, _take_bearings, bearings)
    return bearings


@kernel
def _take_bearings(all_players: Array, observers: Array, rules: Rules, out: Bearings) -> None:
    for k in range(len(observers)):
        players, index = all_players[k], observers[k]
        other, is_engaged = _opponent_of(players, rules.n_pursuers, index)
        own, opponent, dt = players[index], players[other], shown_step_length(players, rules)
        dx, dy = (opponent.x - own.x) * is_engaged, (opponent.y - own.y) * is_engaged
        distance = math.sqrt(dx * dx + dy * dy)
        sight = dx / max(distance, 1e-30), dy / max(distance, 1e-30)
        down = downhill(rules.goal, own.x, own.y)
        theirs = downhill(rules.goal, opponent.x, opponent.y)
        out.offsets[k, 0], out.offsets[k, 1] = dx, dy
        out.sights[k, 0], out.sights[k, 1] = sight
        out.downhills[k, 0], out.downhills[k, 1] = down
        out.greedy[k, 0], out.greedy[k, 1] = sight if index < rules.n_pursuers else down
        out.opponents_downhills[k, 0], out.opponents_downhills[k, 1] = theirs
        out.distances[k, 0], out.strides[k, 0] = distance, own.speed * dt
        out.opponents_strides[k, 0] = opponent.speed * dt


@inlined
def _opponent_of(players: Array, n_pursuers: int, index: int) -> tuple[int, bool]:
    """The index of a player, and whether that really is this one's opponent."""
    own, nearest, least = players[index], 0, math.inf
    if index < n_pursuers:
        return n_pursuers + own.target, own.target >= 0
    for i in range(n_pursuers):
        square = (players[i].x - own.x) ** 2 + (players[i].y - own.y) ** 2
        if players[i].target == index - n_pursuers and square < least:
            nearest, least = i, square
    return nearest, least < math.inf
