"""What an agent with limited senses can work out from its memory."""

import numpy as np

from bddg_env import Settings, Views, features
from bddg_env._support import TEAMS, Array

TRACK_SIZE = features.ROW_SIZE + 1  # a player's row of the roster, and how often it was seen


def step_lengths(views: Views) -> Array:
    """(K,) each game's dt, as far as its observer can tell."""
    settings = views.settings
    top_speeds = views.speeds[:, : settings.n_pursuers].max(axis=1)
    default = settings.capture_radius / np.where(top_speeds, top_speeds, settings.units[1])
    return np.full(len(views), settings.dt or default)


class Reckoning:
    """Keeps the moves of an observer's team, at the front of its memory.

    Teammates see the same game, so each can work out the others' moves as well as its own.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._n = settings, settings.n_pursuers
        self._delays = np.array([settings.limits(team).delay for team in TEAMS])
        self._shape = self._delays.max() + 1, len(settings.agents), 2
        self.size, self.is_needed = self._n + int(np.prod(self._shape)), self._delays.any()

    def with_first_choice(self, views: Views, chosen: Views, memory: Array) -> Views:
        """Late pursuers never switch, since the proof has each on one evader from the start."""
        first = memory[:, : self._n]
        is_late = (views.observers < self._n) & (self._delays[0] > 0) & views.choosing
        np.copyto(first, chosen.assignments, where=np.isinf(first) | ~is_late[:, None])
        return chosen.under(first.astype(np.int64))

    def unseen(self, views: Views, memory: Array) -> tuple[Array, Array]:
        """The shifts and leads of `Views.headings_after`, from the moves that are not yet shown."""
        moves, dt, is_evader = self._moves(views, memory), step_lengths(views), self._side(views)
        waits = self._settings.assignment == "committed"  # nobody moves in the first step
        steps = views.observations[:, features.ELAPSED] * features.STEPS_UNIT
        ages = np.minimum((steps - waits).clip(min=0), self._delays[is_evader])
        shifts = np.einsum("ks,kspa->kpa", np.arange(moves.shape[1]) < ages[:, None], moves)
        return shifts, ages * dt * (1 - 2 * is_evader)

    def note(self, views: Views, headings: Array, memory: Array) -> None:
        """Keep the moves of each observer's team, from everyone's (K, players, 2) headings."""
        moves, dt = self._moves(views, memory), step_lengths(views)
        waits = (self._settings.assignment == "committed") & views.choosing
        is_own = (np.arange(self._shape[1]) >= self._n) == self._side(views)[:, None]
        strides = views.speeds * dt[:, None] * is_own * ~waits[:, None]
        moves[:, 1:] = moves[:, :-1]
        moves[:, 0] = headings * strides[..., None]

    def shown_move(self, views: Views, memory: Array) -> Array:
        """(K, 2): how far each observer has moved, from its last picture to this one."""
        delays = self._delays[self._side(views)]
        return self._moves(views, memory)[np.arange(len(views)), delays, views.observers]

    def _side(self, views: Views) -> Array:
        return (views.observers >= self._n).astype(np.int64)

    def _moves(self, views: Views, memory: Array) -> Array:
        """(K, steps, players, 2), the latest first. A turn limit may have bent one's own."""
        moves = memory[:, self._n : self.size].reshape(len(memory), *self._shape)
        moves[np.isinf(moves[:, 0, 0, 0])] = 0
        latest = np.arange(len(views)), 0, views.observers
        heading = views.observations[:, [features.HEADING_X, features.HEADING_Y]]
        moves[latest] = heading * np.linalg.norm(moves[latest], axis=1, keepdims=True)
        return moves


def filtered(views: Views, reckoning: Reckoning, memory: Array) -> Array:
    """Observations whose roster has each opponent's track in place of its latest sighting.

    A track moves a share of the way to each sighting. For strides s and noise of deviation d, the
    share (2 s² / d²)^(1/3) gives the least square error, from lag and from noise together.
    """
    settings, rows = views.settings, views.observations.copy()
    n, count = settings.n_pursuers, len(settings.agents)
    tracks = memory[:, reckoning.size :].reshape(len(rows), count, TRACK_SIZE)
    tracks[np.isinf(tracks)] = 0
    places, sightings, roster = tracks[..., :2], tracks[..., -1], features.roster(rows, count)
    places -= reckoning.shown_move(views, memory)[:, None] / settings.units[0]

    is_evader, is_shown = views.observers[:, None] >= n, views.speeds > 0
    noise = np.where(is_evader, settings.limits("evaders").noise, settings.limits("pursuers").noise)
    noise = noise * ((np.arange(count) >= n) != is_evader)
    strides = views.speeds * step_lengths(views)[:, None]
    sightings[:] = (sightings + 1) * is_shown
    shares = np.maximum(np.cbrt(2 * strides**2 / (noise**2 + 1e-300)), 1 / sightings.clip(min=1))
    places += (roster[..., :2] - places) * (shares.clip(max=1) * is_shown)[..., None]
    # A role of 0 may only mean that a pursuer's target is out of range.
    np.copyto(tracks[..., 2:4], roster[..., 2:], where=roster[..., 2:] != 0)
    roster[..., :3] = tracks[..., :3]
    np.copyto(roster[..., 3], tracks[..., 3], where=~is_shown.all(axis=1, keepdims=True))
    return rows
