"""The general learner's memory under limits. Nothing in it is learned, or knows how to play."""

from typing import NamedTuple

import numpy as np

from bddg_agents._reckoning import noises
from bddg_env import Settings, features
from bddg_env._support import TEAMS, Array

# These are part of the file format.
_RATES = np.array([1, 1 / 8])[:, None, None, None]  # at which traces follow a player, a step
_LONGEST_TRAIL = 3.0  # noise would otherwise give a few inputs far beyond the rest
_HALF_STALE = 16  # steps

_PLACES = 2 * (1 + len(_RATES))  # numbers for a player's place and its traces


class Recalled(NamedTuple):
    """What K agents know from their past. Vectors are complex, and nothing has a unit."""

    trails: Array  # (rates, players, K): from a trace to the player; its heading, if that is steady
    staleness: Array  # (players, K): 0 while it is shown, then rising towards 1
    body: Array  # (2, K): the heading that binds the agent, and the mean of those not yet shown


class Traces:
    """Keeps each player's place from the agent, and leaky traces that follow that place.

    Attributes:
        size: The numbers in one agent's memory.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, limits = settings, [settings.limits(team) for team in TEAMS]
        self._delays = np.array([own.delay for own in limits])
        self._noises = noises(settings) / settings.units[0]
        self._turns_slowly = settings.player_limits("turn_radius") > 0
        self._count, self._n_moves = len(settings.agents), self._delays.max() + 1
        self.size = int(2 * self._n_moves + (_PLACES + 4) * self._count)

    def recall(self, rows: Array, memory: Array) -> tuple[Array, Recalled]:
        """Take one step's (K, features) into a (K, size) memory.

        The roster in the rows returned has smoothed places, and hidden players as last seen. One
        that was never seen stays on the agent, with speed 0.
        """
        rows, state, size = rows.copy(), memory.T.copy(), len(rows)
        state[:, np.isinf(state[0]) | (rows[:, features.ELAPSED] == 0)] = 0
        moves = state[: 2 * self._n_moves].reshape(self._n_moves, 2, size)
        players = state[2 * self._n_moves :].reshape(_PLACES + 4, self._count, size)
        places = players[:_PLACES].reshape(_PLACES // 2, 2, self._count, size)
        place, traces, (speeds, roles, sightings, ages) = places[0], places[1:], players[_PLACES:]

        roster = features.roster(rows, self._count).T
        is_shown, shown_roles = roster[features.SPEED] != 0, roster[features.ROLE]
        np.copyto(speeds, roster[features.SPEED], where=is_shown)
        # A role of 0 may only mean that a pursuer's target is hidden.
        np.copyto(roles, shown_roles, where=(shown_roles != 0) | is_shown.all(axis=0))
        sightings[:], ages[:] = (sightings + 1) * is_shown, (ages + 1) * ~is_shown

        own = np.rint(rows[:, features.OWN_INDEX] * self._count).astype(int)
        team, strides = (own >= self._settings.n_pursuers).astype(int), self._strides(speeds)
        shown_heading, body = self._note_move(rows, own, team, moves)
        places -= (shown_heading * strides[own, np.arange(size)])[:, None] * (speeds != 0)
        place += (roster[:2] - place) * self._gains(own, team, strides, sightings)
        np.copyto(traces, place, where=sightings == 1)
        lags = (place - traces) * _RATES
        traces += lags * is_shown

        memory[:] = state.T
        roster[:2], roster[features.SPEED], roster[features.ROLE] = place, speeds, roles
        trails = (lags[:, 0] + 1j * lags[:, 1]) * (1 / strides)
        trails *= _LONGEST_TRAIL / np.abs(trails).clip(min=_LONGEST_TRAIL)
        return rows, Recalled(trails, ages / (ages + _HALF_STALE), body[:, 0] + 1j * body[:, 1])

    def _strides(self, speeds: Array) -> Array:
        """(players, K): the length of a step, in the units of an observation."""
        settings, speeds = self._settings, np.abs(speeds) * self._settings.units[1]
        top = speeds[: settings.n_pursuers].max(axis=0)
        dt = settings.dt or settings.capture_radius / np.where(top, top, settings.units[1])
        return speeds * (dt / settings.units[0]) + 1e-12

    def _note_move(self, rows: Array, own: Array, team: Array, moves: Array) -> tuple[Array, Array]:
        """The agent's heading between its last two pictures, and `Recalled.body` in x and y."""
        moves[1:], delays = moves[:-1], self._delays[team]
        moves[0] = rows[:, features.HEADING_X], rows[:, features.HEADING_Y]
        is_unshown = np.arange(len(moves))[:, None, None] < delays
        unshown = (moves * is_unshown).sum(axis=0) / delays.clip(min=1)
        body = np.stack([moves[0] * self._turns_slowly[own], unshown])
        return moves[delays, :, np.arange(len(rows))].T, body

    def _gains(self, own: Array, team: Array, strides: Array, sightings: Array) -> Array:
        """(players, K): how far a place moves to its sighting. `filtered` has the same rule."""
        is_opponent = (np.arange(self._count) >= self._settings.n_pursuers)[:, None] != team
        noise = self._noises[own] * is_opponent + 1e-30
        gains = np.maximum(np.cbrt(2 * (strides / noise) ** 2), 1 / sightings.clip(min=1))
        return gains.clip(max=1) * (sightings > 0)
