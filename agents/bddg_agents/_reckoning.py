"""What an agent with limits can work out from its memory."""

import numpy as np

from bddg_env import Settings, Views, features
from bddg_env._support import TEAMS, Array

TRACK_SIZE = features.ROW_SIZE + 1  # a player's row of the roster, and how often it was seen


def unit_vectors(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)


def step_lengths(views: Views) -> Array:
    """(K,) each game's dt, as far as its observer can tell."""
    settings = views.settings
    top_speeds = views.speeds[:, : settings.n_pursuers].max(axis=1)
    default = settings.capture_radius / np.where(top_speeds, top_speeds, settings.units[1])
    return np.full(len(views), settings.dt or default)


def noises(settings: Settings) -> Array:
    """(players,): the noise in each one's picture. A shared view has its team's least."""
    own = settings.player_limits("noise")
    for team in TEAMS:
        if settings.limits(team).shared_view:
            own[settings.team(team)] = own[settings.team(team)].min()
    return own


def steps_played(views: Views) -> Array:
    """(K,) as observations under limits tell them."""
    return np.rint(views.observations[:, features.ELAPSED] * features.STEPS_UNIT).astype(np.int64)


class Reckoning:
    """Keeps the moves that an observer's team has asked for, at the front of its memory.

    Their sum leads from where a player is shown to the point that it steers: its present place
    under a delay, and its rest point under inertia. docs/limits.md has the proof for both.
    Teammates see the same game, so each can work out the others' moves as well as its own.

    Args:
        ahead: By how many steps the pursuers plan each move before they make it.
    """

    def __init__(self, settings: Settings, ahead: int = 0) -> None:
        self._settings, self._n, self._ahead = settings, settings.n_pursuers, np.array([ahead, 0])
        self._delays = self._ahead + [settings.limits(team).delay for team in TEAMS]
        self._inertias = settings.player_limits("inertia")
        self._inertias[self._n :] = 0  # such evaders hold their course instead
        self._coasts = bool(self._inertias.any())
        self._shape = self._delays.max() + 1 + self._coasts, len(settings.agents), 2
        self.size = self._n + int(np.prod(self._shape))
        self.is_needed = self._coasts or bool(self._delays.any())
        self.pursuers_lead = self._coasts or bool(self._delays[0])

    def with_first_choice(self, views: Views, chosen: Views, memory: Array, keeps: Array) -> Views:
        """Where it `keeps` them, the targets stay those that were chosen first."""
        first = memory[:, : self._n]
        np.copyto(first, chosen.assignments, where=np.isinf(first) | ~keeps[:, None])
        return chosen.under(first.astype(np.int64))

    def unseen(self, views: Views, memory: Array) -> tuple[Array, Array]:
        """The shifts and leads of `Views.headings_after`, from the moves that are not yet shown."""
        moves, side, planned = self.moves(views, memory), self._side(views), self._planned(views)
        ages = planned.clip(0, self._delays[side])
        shifts = np.einsum("ks,kspa->kpa", np.arange(moves.shape[1]) < ages[:, None], moves)
        leads = (ages * (1 - 2 * side))[:, None] + np.zeros(self._n)
        if self._coasts:
            shifts += self._coast(moves, side)
            leads += np.outer((planned > 0) & (side == 0), self._inertias[: self._n])
        return shifts, leads * step_lengths(views)[:, None]

    def note(self, views: Views, headings: Array, memory: Array) -> None:
        """Keep the moves of each observer's team, from everyone's (K, players, 2) headings."""
        moves, side, planned = self.moves(views, memory), self._side(views), self._planned(views)
        is_own = (np.arange(self._shape[1]) >= self._n) == side[:, None]
        strides = views.speeds * step_lengths(views)[:, None] * is_own * (planned >= 0)[:, None]
        coast = self._coast(moves, side) if self._coasts else None
        moves[:, 1:] = moves[:, :-1]
        if coast is not None:  # the first velocity is free, and so takes the rest point further
            moves[:, -1], strides = coast, strides * (1 + np.outer(planned == 0, self._inertias))
        moves[:, 0] = headings * strides[..., None]

    def shown_moves(self, views: Views, memory: Array) -> Array:
        """(K, players, 2): how far each teammate has moved, from the last picture to this one."""
        moves, side = self.moves(views, memory), self._side(views)
        asked = moves[np.arange(len(views)), self._delays[side]]
        return asked + moves[:, -1] - self._coast(moves, side) if self._coasts else asked

    def noted(self, memory: Array) -> Array:
        """(K, steps, players, 2) moves, the latest first.

        With inertia, the last is the way from each player to its rest point, one picture ago.
        """
        return memory[:, self._n : self.size].reshape(len(memory), *self._shape)

    def moves(self, views: Views, memory: Array) -> Array:
        """Before `note`: those `noted`, with the observer's last one as it was really made."""
        moves = self.noted(memory)
        moves[np.isinf(moves[:, 0, 0, 0])] = 0
        latest = np.arange(len(views)), self._ahead[self._side(views)], views.observers
        heading = views.observations[:, [features.HEADING_X, features.HEADING_Y]]
        moves[latest] = heading * np.linalg.norm(moves[latest], axis=1, keepdims=True)
        return moves

    def _coast(self, moves: Array, side: Array) -> Array:
        """(K, players, 2): the way from each player as it is shown to its rest point then."""
        kept_shares = (self._inertias / (1 + self._inertias))[:, None]
        return kept_shares * (moves[:, -1] + moves[np.arange(len(moves)), self._delays[side]])

    def _planned(self, views: Views) -> Array:
        """(K,) the moves before the one to plan now; negative if there is none to plan yet."""
        return steps_played(views) - self._settings.opening_steps + self._ahead[self._side(views)]

    def _side(self, views: Views) -> Array:
        return (views.observers >= self._n).astype(np.int64)


def filtered(views: Views, reckoning: Reckoning, memory: Array) -> Array:
    """Observations whose roster has each opponent's track in place of its latest sighting.

    A track moves a share of the way to each sighting. For strides s and noise of deviation d, the
    share (2 s² / d²)^(1/3) gives the least square error, from lag and from noise together.
    """
    settings, rows = views.settings, views.observations.copy()
    n, count = settings.n_pursuers, len(settings.agents)
    tracks = memory[:, -count * TRACK_SIZE :].reshape(len(rows), count, TRACK_SIZE)
    tracks[np.isinf(tracks)] = 0
    places, sightings, roster = tracks[..., :2], tracks[..., -1], features.roster(rows, count)
    own_move = reckoning.shown_moves(views, memory)[np.arange(len(rows)), views.observers]
    places -= own_move[:, None] / settings.units[0]

    is_evader, is_shown = views.observers[:, None] >= n, views.speeds > 0
    noise = noises(settings)[views.observers, None] * ((np.arange(count) >= n) != is_evader)
    strides = views.speeds * step_lengths(views)[:, None]
    sightings[:] = (sightings + 1) * is_shown
    shares = np.maximum(np.cbrt(2 * strides**2 / (noise**2 + 1e-300)), 1 / sightings.clip(min=1))
    places += (roster[..., :2] - places) * (shares.clip(max=1) * is_shown)[..., None]
    # A role of 0 may only mean that a pursuer's target is out of range.
    np.copyto(tracks[..., 2:4], roster[..., 2:], where=roster[..., 2:] != 0)
    roster[..., :3] = tracks[..., :3]
    np.copyto(roster[..., 3], tracks[..., 3], where=~is_shown.all(axis=1, keepdims=True))
    return rows
