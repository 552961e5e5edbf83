"""Tracks of the players, which smooth noise and outlast the sensing range."""

from typing import NamedTuple

import numpy as np

from bddg_agents._dead_reckoning import Lags, shown_move, shown_step_length
from bddg_env import Settings, features
from bddg_env._compiler import inlined, kernel
from bddg_env._records import Rules
from bddg_env._support import TEAMS, Array
from bddg_env.features import ROLE, SPEED

TRACK_SIZE = features.ROW_SIZE + 1  # a player's row of the roster, and how often it was seen

# The general learner's networks were trained with these, so they are part of its file format.
_TRACE_RATES = np.array([1, 1 / 8])[:, None, None, None]  # the share of its lag that a trace closes
_LONGEST_TRAIL = 3.0  # noise would otherwise give a few inputs far beyond the rest
_HALF_STALE = 16  # steps

_POINTS = 1 + len(_TRACE_RATES)  # a player's smoothed place, and its traces
_FACTS = 4  # its speed, its role, the steps that it has been in sight, and those out of sight


@inlined
def smoothing_gains(strides: Array, noises: Array, sightings: Array) -> Array:
    """The share of the way from a track to its latest sighting by which the track moves.

    For strides s and noise of deviation d, the share (2 s² / d²)^(1/3) gives the least square
    error, from lag and from noise together. The first few sightings are averaged instead.
    """
    steady = np.cbrt(2 * (strides / (noises + 1e-30)) ** 2)
    return np.minimum(np.maximum(steady, 1 / np.maximum(sightings, 1)), 1) * (sightings > 0)


def noises_of(settings: Settings) -> Array:
    """(players,): the noise in each player's picture. A shared view has its team's least."""
    noises = settings.player_limits("noise")
    for team in TEAMS:
        if settings.limits(team).shared_view:
            noises[settings.team(team)] = noises[settings.team(team)].min()
    return noises


@kernel
def filter_rosters(
    all_players: Array,
    observers: Array,
    rules: Rules,
    lags: Lags,
    log: Array,
    noises: Array,
    tracks: Array,
    rows: Array,
) -> None:
    """Update the (K, players, `TRACK_SIZE`) tracks, and show each in place of its last sighting."""
    for k in range(len(rows)):
        players, own, shows_all = all_players[k], observers[k], True
        team, dt = int(own >= rules.n_pursuers), shown_step_length(players, rules)
        for player in players:
            shows_all &= player.speed > 0
        for i in range(len(players)):
            track, entry = tracks[k, i], rows[k, features.ROSTER + features.ROW_SIZE * i :]
            for column in range(TRACK_SIZE):
                track[column] = 0.0 if np.isinf(track[column]) else track[column]
            track[-1] = (track[-1] + 1) * (players[i].speed > 0)
            noise = noises[own] * ((i >= rules.n_pursuers) != team)
            gain = smoothing_gains(players[i].speed * dt, noise, track[-1])
            for axis in range(2):  # a place is an offset from the observer
                track[axis] -= shown_move(log[k], lags, team, own, axis) / rules.length_unit
                track[axis] += (entry[axis] - track[axis]) * gain
                entry[axis] = track[axis]
            entry[SPEED] = track[SPEED] = entry[SPEED] or track[SPEED]
            # A role of 0 may only mean that a pursuer's target is out of range.
            track[ROLE] = entry[ROLE] or track[ROLE]
            entry[ROLE] = entry[ROLE] if shows_all else track[ROLE]


class Recalled(NamedTuple):
    """What K agents know from their past. Vectors are complex, and nothing has a unit."""

    trails: Array  # (rates, players, K): from a trace to its player; the heading, if that is steady
    staleness: Array  # (players, K): 0 while the player is shown, then rising towards 1
    body: Array  # (2, K): the heading that binds the agent, and the mean of those not yet shown


class Tracker:
    """The general learner's memory under limits. Nothing in it is learned, or knows how to play.

    It keeps each player's smoothed offset from the agent. Two **traces** follow that offset with a
    lag, so the way from a trace to its player shows how the player has been moving. It also keeps
    the agent's own latest headings, which a delay has not shown yet.

    Attributes:
        size: The numbers in one agent's memory.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._n_players = settings, len(settings.agents)
        self._delays = np.array([settings.limits(team).delay for team in TEAMS])
        self._noises = noises_of(settings) / settings.units[0]
        self._has_turn_radius = settings.player_limits("turn_radius") > 0
        self._n_headings = self._delays.max() + 1
        self.size = int(2 * self._n_headings + (2 * _POINTS + _FACTS) * self._n_players)

    def recall(self, rows: Array, memory: Array) -> tuple[Array, Recalled]:
        """Take one step's (K, features) into a (K, size) memory.

        The roster in the rows returned has smoothed places, and hidden players as last seen. A
        player that was never seen stays on the agent, with speed 0.
        """
        rows, count, agents = rows.copy(), self._n_players, np.arange(len(rows))
        state = memory.T.copy()  # with the agents along the last axis, which is quicker
        state[:, np.isinf(state[0]) | (rows[:, features.ELAPSED] == 0)] = 0
        headings, points, facts = np.split(state, [2 * self._n_headings, -_FACTS * count])
        headings = headings.reshape(self._n_headings, 2, len(rows))
        points = points.reshape(_POINTS, 2, count, len(rows))
        places, traces = points[0], points[1:]
        speeds, roles, sightings, ages = facts.reshape(_FACTS, count, len(rows))

        roster = features.roster(rows, count).T
        is_shown, shown_roles = roster[features.SPEED] != 0, roster[features.ROLE]
        np.copyto(speeds, roster[features.SPEED], where=is_shown)
        # A role of 0 may only mean that a pursuer's target is hidden.
        np.copyto(roles, shown_roles, where=(shown_roles != 0) | is_shown.all(axis=0))
        sightings[:], ages[:] = (sightings + 1) * is_shown, (ages + 1) * ~is_shown

        # Every offset shrinks by the agent's own move since its last picture.
        own = np.rint(rows[:, features.OWN_INDEX] * count).astype(int)
        is_evader, strides = own >= self._settings.n_pursuers, self._strides(speeds)
        delays = self._delays[is_evader.astype(int)]
        headings[1:] = headings[:-1]
        headings[0] = rows[:, features.HEADING_X], rows[:, features.HEADING_Y]
        own_moves = headings[delays, :, agents].T * strides[own, agents]
        points -= own_moves[:, None] * (speeds != 0)

        # Places move towards their sightings, and traces towards their places.
        is_opponent = (np.arange(count) >= self._settings.n_pursuers)[:, None] != is_evader
        gains = smoothing_gains(strides, self._noises[own] * is_opponent, sightings)
        places += (roster[:2] - places) * gains
        np.copyto(traces, places, where=sightings == 1)
        trace_moves = (places - traces) * _TRACE_RATES
        traces += trace_moves * is_shown

        memory[:] = state.T
        roster[:2], roster[features.SPEED], roster[features.ROLE] = places, speeds, roles
        trails = _complex(trace_moves) * (1 / strides)
        trails *= _LONGEST_TRAIL / np.abs(trails).clip(min=_LONGEST_TRAIL)
        is_unshown = np.arange(len(headings))[:, None, None] < delays
        mean_unshown = (headings * is_unshown).sum(axis=0) / delays.clip(min=1)
        body = np.stack([headings[0] * self._has_turn_radius[own], mean_unshown])
        return rows, Recalled(trails, ages / (ages + _HALF_STALE), _complex(body))

    def _strides(self, speeds: Array) -> Array:
        """(players, K): the length of a step, in the units of an observation."""
        settings, speeds = self._settings, np.abs(speeds) * self._settings.units[1]
        top = speeds[: settings.n_pursuers].max(axis=0)
        dt = settings.dt or settings.capture_radius / np.where(top, top, settings.units[1])
        return speeds * (dt / settings.units[0]) + 1e-12


def _complex(vectors: Array) -> Array:
    """From x and y along the second axis."""
    return vectors[:, 0] + 1j * vectors[:, 1]
