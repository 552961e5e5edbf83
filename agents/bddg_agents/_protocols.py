"""How saddle-point pursuers with views of their own make up for those by messages.

docs/messages.md has the proofs. Each protocol uses the last numbers of a message.
"""

import math

import numpy as np

from bddg_agents._dead_reckoning import DeadReckoning, Lags, shown_move, steps_played, unit_vectors
from bddg_agents._memory import Memory
from bddg_env import Games, Settings, Views, features
from bddg_env._compiler import kernel
from bddg_env._records import Rules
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

    def completed(self, views: Views, memory: Memory) -> Views:
        """With what the teammates have told."""
        return views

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

    def completed(self, views: Views, memory: Memory) -> Views:
        rows, log = views.observations.copy(), memory.move_log
        self.reckoning.run(_follow_teammates, views, log, views.messages, memory.teammates, rows)
        return Views(rows, self._settings)

    def said(self, views: Views, headings: Array, memory: Memory) -> Array:
        own, numbers = views.observers, np.zeros((len(views), 3))
        numbers[:, :2] = headings
        if len(first := (views.observations[:, features.ELAPSED] == 0).nonzero()[0]):
            roster = features.roster(views.observations)
            opening = roster[first, self._n, :2], roster[first, own[first], features.SPEED]
            numbers[first] = (np.column_stack(opening) / _SCALE).clip(-1, 1)
        return self._padded(numbers, own < self._n)


@kernel
def _follow_teammates(
    all_players: Array,
    observers: Array,
    rules: Rules,
    lags: Lags,
    log: Array,
    messages: Array,
    tracks: Array,
    rows: Array,
) -> None:
    """Move each teammate's track as its message says, and show that track in the roster."""
    n = rules.n_pursuers
    for k in range(len(rows)):
        own, roster = observers[k], rows[k, features.ROSTER :]
        for i in range(n):
            if own >= n or i == own:
                continue
            (x, y, speed), last, track = messages[k, i, -3:], log[k, 0, i], tracks[k, i]
            # Its last move had the heading that it has just sent.
            stride = math.sqrt(last[0] * last[0] + last[1] * last[1])
            length = np.maximum(np.sqrt(x * x + y * y), np.float32(1e-30))
            last[0], last[1] = x / length * stride, y / length * stride
            for axis in range(2):
                gain = shown_move(log[k], lags, 0, i, axis) - shown_move(log[k], lags, 0, own, axis)
                track[axis] += gain / rules.length_unit
            if steps_played(rows[k]) == 1:
                evader = roster[features.ROW_SIZE * n :]
                track[0] = np.float32(evader[features.DX] - _SCALE * x)
                track[1] = np.float32(evader[features.DY] - _SCALE * y)
                track[2] = _SCALE * speed
            for column in range(3):
                if not math.isinf(track[column]):
                    roster[features.ROW_SIZE * i + column] = track[column]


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
