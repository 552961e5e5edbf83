"""How saddle-point pursuers with views of their own make up for those by messages.

docs/messages.md has the proofs. Each protocol uses the last numbers of a message.
"""

import numpy as np

from bddg_agents._dead_reckoning import DeadReckoning, lengths, steps_played, unit_vectors
from bddg_agents._memory import Memory
from bddg_env import Games, Settings, Views, features
from bddg_env._support import Array

_SCALE = 4  # the units of an observation that a message of 1 stands for


class Protocol:
    """Says nothing. It serves a team that sees the whole game, or that cannot rebuild it.

    Attributes:
        ahead: By how many steps a move is planned before it is made.
        tracks_teammates: Whether each pursuer remembers where its teammates are.
    """

    ahead, tracks_teammates = 0, False

    def __init__(self, settings: Settings) -> None:
        self._settings, self._n = settings, settings.n_pursuers
        self._message_size = settings.message_size
        self.reckoning = DeadReckoning(settings, self.ahead)

    def rebuilds(self, starts: Games) -> Array:
        """(games,): whether the team comes to know each of these games."""
        return np.full(len(starts), not self._settings.limits("pursuers").obscures)

    def completed(self, rows: Array, memory: Memory) -> Array:
        """(K, features) observations with what the teammates have told."""
        return rows

    def assigned(self, views: Views) -> Views:
        """With the targets that every pursuer knows from the rules, though it may not see them."""
        return views

    def obeyed(self, views: Views, headings: Array, memory: Memory) -> Array:
        """The (K, 2) headings to take now, given those that the observers have just planned."""
        return headings

    def said(self, views: Views, headings: Array, memory: Memory) -> Array | None:
        """(K, message size), given the headings that the observers take now."""
        return None


class Talking(Protocol):
    """One that sends messages. Its pursuers may not see each other's targets."""

    def assigned(self, views: Views) -> Views:
        settings = self._settings
        if settings.pursuers_choose:
            return views
        given = 0 if isinstance(settings.assignment, str) else settings.assignment
        return views.under(np.where(views.observers[:, None] < self._n, given, views.assignments))

    def _padded(self, numbers: Array, is_sent: Array) -> Array:
        messages = np.zeros((len(numbers), self._message_size))
        messages[:, -numbers.shape[1] :] = numbers * is_sent[:, None]
        return messages


class Relay(Talking):
    """One pursuer, the spotter, sees everything. It sends each other one its next heading."""

    ahead = 1

    def __init__(self, settings: Settings, spotter: int) -> None:
        super().__init__(settings)
        self._spotter = spotter

    def rebuilds(self, starts: Games) -> Array:
        return np.ones(len(starts), bool)

    def obeyed(self, views: Views, headings: Array, memory: Memory) -> Array:
        rows, own = np.arange(len(views)), views.observers
        orders = views.messages[:, self._spotter, 2 - 2 * self._n :].reshape(len(views), -1, 2)
        told = orders[rows, (own - (own > self._spotter)).clip(max=self._n - 2)]
        planned = memory.move_log[rows, 1, own]
        taken = unit_vectors(np.where(own[:, None] == self._spotter, planned, told))
        return np.where(own[:, None] < self._n, taken, headings)

    def said(self, views: Views, headings: Array, memory: Memory) -> Array:
        plans = memory.move_log[:, 0, : self._n]
        orders = unit_vectors(np.delete(plans, self._spotter, axis=1)).reshape(len(views), -1)
        return self._padded(orders, views.observers == self._spotter)


class RollCall(Talking):
    """All pursuers see the evaders. Each tells its place and speed, and after that its headings.

    A pursuer tells its place as its offset from the first evader, which all pursuers see.
    """

    tracks_teammates = True

    def rebuilds(self, starts: Games) -> Array:
        """Two teammates that are further apart than the scale would round the game differently."""
        rows = starts.observe("pursuers")
        roster = features.roster(rows[..., : self._settings.message_columns.start])
        sizes = np.abs(roster[..., :3]).max(axis=(1, 2, 3))
        return np.maximum(sizes, np.abs(rows[..., features.OWN_HEIGHT]).max(axis=1)) <= _SCALE / 2

    def completed(self, rows: Array, memory: Memory) -> Array:
        views, n, rows = Views(rows, self._settings), self._n, rows.copy()
        steps, own, heard = steps_played(views), views.observers, views.messages[:, :n, -3:]
        roster, tracks = features.roster(rows), memory.teammates
        is_teammate = (own[:, None] < n) & (own[:, None] != np.arange(n))

        # Each teammate's last move had the heading that it has just sent.
        latest = memory.move_log[:, 0, :n]
        strides = lengths(latest)
        np.copyto(latest, unit_vectors(heard[..., :2]) * strides, where=is_teammate[..., None])
        moves = self.reckoning.shown_moves(views, memory.move_log) / self._settings.units[0]
        tracks[..., :2] += moves[:, :n] - moves[np.arange(len(rows)), own, None]

        told = _SCALE * heard
        told[..., :2] = roster[:, n, None, :2] - told[..., :2]
        tracks[steps == 1] = told[steps == 1]
        np.copyto(
            roster[:, :n, :3], tracks, "same_kind", is_teammate[..., None] & ~np.isinf(tracks)
        )
        return rows

    def said(self, views: Views, headings: Array, memory: Memory) -> Array:
        roster, own = features.roster(views.observations), views.observers
        speeds = roster[np.arange(len(views)), own, features.SPEED]
        opening = np.column_stack([roster[:, self._n, :2], speeds]) / _SCALE
        later = np.column_stack([headings, np.zeros(len(views))])
        numbers = np.where(steps_played(views)[:, None] == 0, opening.clip(-1, 1), later)
        return self._padded(numbers, own < self._n)


def protocol_for(settings: Settings) -> Protocol:
    """The one that lets these pursuers rebuild the game, if any does."""
    limits, n = settings.limits("pursuers"), settings.n_pursuers
    if not limits.obscures or limits.shared_view or n == 1 or settings.action_type == "discrete":
        return Protocol(settings)
    are_targets_known = settings.n_evaders == 1 or not isinstance(settings.assignment, str)
    can_agree = are_targets_known or settings.pursuers_choose
    if can_agree and not limits.obscures_opponents and limits.message_size >= 3:
        return RollCall(settings)
    noise, *ranges = map(settings.player_limits, ("noise", "sensing_range", "teammate_range"))
    sees_all = ((noise == 0) & np.isinf(ranges).all(axis=0))[:n]
    if are_targets_known and sees_all.any() and limits.message_size >= 2 * (n - 1):
        return Relay(settings, int(sees_all.argmax()))
    return Protocol(settings)
