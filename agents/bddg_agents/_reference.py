"""The saddle-point policy, and the baselines that each get one thing wrong."""

import math
from abc import abstractmethod

import numpy as np

from bddg_agents._dead_reckoning import step_lengths, steps_played, unit_vectors
from bddg_agents._memory import Memory
from bddg_agents._policy import BuiltIn
from bddg_agents._protocols import Protocol, protocol_for
from bddg_agents._safeguard import Safeguard
from bddg_agents._tracking import TRACK_SIZE, filtered
from bddg_env import Games, Settings, Views, features
from bddg_env._support import TEAMS, Array, non_negative


class Guided(BuiltIn):
    """Chooses optimal targets where the pursuers choose, and steers by some guidance law."""

    def __init__(self, settings: Settings, seed: int | None = None, noise: float = 0.0) -> None:
        super().__init__(settings, seed)
        self.noise = non_negative("noise", noise)
        self.is_stochastic |= self.noise > 0

    def act(self, rows: Array, memory: Array) -> Array:
        views = self._choose(Views(rows, self.settings))
        return self._encoded(views, self._with_noise(self._steer(views, memory)))

    def _choose(self, views: Views) -> Views:
        """These games with the targets that the policy takes, wherever the pursuers choose."""
        return views.optimally_assigned()

    @abstractmethod
    def _steer(self, views: Views, memory: Array) -> Array:
        """A unit heading, or zero, for each observer."""

    def _with_noise(self, headings: Array) -> Array:
        if not self.noise:
            return headings
        turns = np.exp(1j * self.rng.normal(0, self.noise, (len(headings), 1)))
        return (np.ascontiguousarray(headings).view(complex) * turns).view(float)

    def _encoded(self, views: Views, headings: Array, messages: Array | None = None) -> Array:
        targets = views.targets if self.settings.pursuers_choose else None
        return self._format.encode(headings, targets, messages)

    def _downhill(self, views: Views, players: Array | None = None) -> Array:
        """The heading to the border or the zone, of each observer or of these players."""
        whose = views.observers if players is None else players
        return self.settings.downhill(views.positions[np.arange(len(views)), whose])

    def _to_opponent(self, views: Views) -> tuple[Array, Array]:
        """The offset to a pursuer's target or an evader's nearest pursuer, and who that is."""
        n, own, targets, points = (
            self.settings.n_pursuers,
            views.observers,
            views.targets,
            views.positions,
        )
        games = np.arange(len(own))
        offsets = points - points[games, own][:, None]
        is_crew = views.assignments == (own - n)[:, None]
        nearest = np.where(is_crew, (offsets[:, :n] ** 2).sum(-1), np.inf).argmin(1)
        opponent = np.where(own < n, n + targets, nearest)
        engaged = np.where(own < n, targets >= 0, is_crew.any(1))
        return offsets[games, opponent] * engaged[:, None], opponent


class Memoryless(Guided):
    """The saddle point of what it is shown. Without limits on sensing that is the saddle point."""

    name = "memoryless"

    def _steer(self, views: Views, memory: Array) -> Array:
        return views.optimal_headings()


class SaddlePoint(Memoryless):
    """Optimal state feedback. Solving again at every step is what exploits mistakes.

    Under a delay or inertia it remembers its team's moves, and steers from where they lead, as
    docs/limits.md derives. Pursuers that see only a part of the game tell each other the rest, if
    their messages allow. Its evaders never take a new heading that would give away what they are
    already sure of.
    """

    name = "saddle-point"

    def matches_optimal_actions(self, team: str) -> bool:
        """Whether, but for `noise`, it plays this team just as `Games.optimal_actions` does."""
        amends = self._safeguard.is_needed if team == "evaders" else self._reckoning.pursuers_lead
        expects_other_targets = self.settings.hand_over == "sight"
        return not (self.settings.limits(team).on_sensing or amends or expects_other_targets)

    def pursuers_lag(self, starts: Games) -> Array:
        """(games,): by how many steps its pursuers know the game late; infinite if never."""
        lag = self.settings.limits("pursuers").delay + self._protocol.ahead
        return np.where(self._protocol.rebuilds(starts), lag, np.inf)

    _protocol_for = staticmethod(protocol_for)
    _filters = False

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        self._protocol, self._safeguard = self._protocol_for(settings), Safeguard(settings)
        self._reckoning, n = self._protocol.reckoning, settings.n_pursuers
        self._has_tracks = self._filters and any(settings.limits(t).on_sensing for t in TEAMS)
        self._reckons = self._reckoning.is_needed or self._protocol.tracks_teammates
        self._reckons |= self._has_tracks
        self._memory_shapes = [  # as in `Memory`
            (self._safeguard.size,),
            (n * self._reckons,),
            self._reckoning.shape if self._reckons else (0,),
            (n * self._protocol.tracks_teammates, 3),
            (self._n_players * self._has_tracks, TRACK_SIZE),
        ]
        self.memory_size = sum(map(math.prod, self._memory_shapes))

    def act(self, rows: Array, memory: Array) -> Array:
        if not (self.memory_size or self._safeguard.is_needed):
            return super().act(rows, memory)
        parts, views = Memory.within(memory, self._memory_shapes), Views(rows, self.settings)
        if not self._reckons:
            views = self._choose(views)
            headings = self._everyones_headings(views, np.zeros(1), np.zeros(1), parts)
            return self._encoded(views, self._with_noise(self._own(views, headings)))
        views = self._with_first_targets(self._completed(views, parts), parts.first_targets)
        known = self._protocol.assigned(views)
        shifts, leads = self._reckoning.shifts_and_leads(known, parts.move_log)
        headings = self._everyones_headings(known, shifts, leads, parts)
        self._reckoning.record(known, headings, parts.move_log)
        own = self._protocol.obeyed(known, self._own(known, headings), parts)
        own = self._with_noise(self._if_blind(views, own))
        return self._encoded(views, own, self._protocol.said(views, own, parts))

    def _completed(self, views: Views, memory: Memory) -> Views:
        """The games as the observers know them, from their tracks and their teammates' messages."""
        self._reckoning.correct(views, memory.move_log)
        rows = views.observations
        if self._has_tracks:
            moves = self._reckoning.shown_moves(views, memory.move_log)
            rows = filtered(views, self._own(views, moves), memory.tracks)
        rows = self._protocol.completed(rows, memory)
        return views if rows is views.observations else Views(rows, self.settings)

    def _with_first_targets(self, views: Views, first_targets: Array) -> Views:
        """The proofs have each pursuer on one evader throughout, and a roll call hides targets."""
        chosen = self._choose(views)
        if not self.settings.pursuers_choose:
            return chosen
        keeps = (self._reckoning.pursuers_lead & views.choosing) | self._protocol.tracks_teammates
        keeps &= views.observers < self.settings.n_pursuers
        keeps &= steps_played(views) > bool(self.settings.message_size)
        is_new = np.isinf(first_targets) | ~keeps[:, None]
        np.copyto(first_targets, chosen.assignments, where=is_new)
        return chosen.under(first_targets.astype(np.int64))

    def _everyones_headings(
        self, views: Views, shifts: Array, leads: Array, memory: Memory
    ) -> Array:
        """(K, players, 2)"""
        n, headings = (
            self.settings.n_pursuers,
            self._counted_on(views).headings_after(shifts, leads),
        )
        if self._safeguard.is_needed and (views.observers >= n).any():
            headings[:, n:] = self._safeguard.amend(views, headings[:, n:], shifts, memory.promise)
        return headings

    def _steer(self, views: Views, memory: Array) -> Array:
        return self._if_blind(views, self._counted_on(views).optimal_headings())

    def _counted_on(self, views: Views) -> Views:
        """These games with only the pursuers whose help the policy counts on."""
        return views

    def _if_blind(self, views: Views, headings: Array) -> Array:
        """These headings, or others for a pursuer that knows of no evader. It waits by default."""
        return headings

    def _own(self, views: Views, by_player: Array) -> Array:
        return by_player[np.arange(len(views)), views.observers]


class Filtered(SaddlePoint):
    """The saddle point, behind a filter that smooths noise and remembers who has left its range."""

    name, _filters = "filtered", True

    def _if_blind(self, views: Views, headings: Array) -> Array:
        """A pursuer that has yet to see any evader advances."""
        n = self.settings.n_pursuers
        is_blind = (views.observers < n) & ~views.speeds[:, n:].any(axis=1)
        is_blind &= ~headings.any(axis=1)  # unless it was told where to go
        return np.where(is_blind[:, None], -self._downhill(views), headings)


class Silent(SaddlePoint):
    """Pursuers that count on no message, nor on a teammate that sees no evader.

    Where they choose without sight of each other, pursuer k takes evader k from the left, so that
    none is left out. Those that remain take the nearest.
    """

    name, teams = "silent", ("pursuers",)
    _protocol_for = staticmethod(Protocol)

    def _choose(self, views: Views) -> Views:
        if not self.settings.pursuers_choose:
            return views
        n, m = self.settings.n_pursuers, self.settings.n_evaders
        rows, own, places = np.arange(len(views)), views.observers, views.positions
        is_alone = views.choosing & (np.count_nonzero(views.speeds[:, :n], axis=1) == 1) & (n > 1)
        ranks = places[:, n:, 0].argsort(axis=1).argsort(axis=1)
        is_mine = (ranks == own[:, None] % m) & (own[:, None] < max(n - n % m, m))
        costs = np.linalg.norm(places[:, n:] - places[rows, own, None], axis=2) * ~is_mine
        choices = np.where(views.active[:, n:], costs, np.inf).argmin(axis=1)[:, None]
        chosen = super()._choose(views)
        return chosen.under(np.where(is_alone[:, None], choices, chosen.assignments))

    def _counted_on(self, views: Views) -> Views:
        own = self.settings.limits("pursuers")
        is_blind = (own.each("sensing_range") == 0) & (not own.shared_view)
        return views.under(np.where(is_blind, -1, views.assignments))


class CounterSteering(Memoryless):
    """Under inertia, asks for the heading that brings its velocity nearest to the optimal one."""

    name = "counter-steering"

    def _steer(self, views: Views, memory: Array) -> Array:
        wishes, settings = super()._steer(views, memory), self.settings
        if not settings.has_inertia:
            return wishes
        inertias = settings.player_limits("inertia")[views.observers, None]
        speeds = views.speeds[np.arange(len(views)), views.observers, None] / settings.units[1]
        velocities = views.observations[:, [features.VELOCITY_X, features.VELOCITY_Y]] / speeds
        return unit_vectors((1 + inertias) * wishes - inertias * velocities)


class WrongAssignment(Guided):
    """Evades optimally, but believes that each pursuer has the previous pursuer's target."""

    name, teams = "wrong-assignment", ("evaders",)

    def _steer(self, views: Views, memory: Array) -> Array:
        return views.under(np.roll(views.assignments, 1, axis=1)).optimal_headings()


class Greedy(Guided):
    """Pursuers head at their evader; evaders head at the border."""

    name = "greedy"

    def _steer(self, views: Views, memory: Array) -> Array:
        is_pursuer = views.observers[:, None] < self.settings.n_pursuers
        return np.where(
            is_pursuer, unit_vectors(self._to_opponent(views)[0]), self._downhill(views)
        )


class PurePursuit(Greedy):
    name, teams = "pure-pursuit", ("pursuers",)


class StraightToBorder(Greedy):
    name, teams = "straight-to-border", ("evaders",)


class Fleeing(Guided):
    """Heads directly away from its opponent."""

    name = "fleeing"

    def _steer(self, views: Views, memory: Array) -> Array:
        away = -unit_vectors(self._to_opponent(views)[0])
        return np.where(away.any(axis=1, keepdims=True), away, self._downhill(views))


class Dodging(Greedy):
    """Greedy until its opponent is within 5 steps; then it darts sideways, to a random side."""

    name, is_stochastic = "dodging", True

    def _steer(self, views: Views, memory: Array) -> Array:
        offsets = self._to_opponent(views)[0]
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        stride = self.settings.capture_radius or (self.settings.dt or 0) * self.settings.units[1]
        sideways = unit_vectors(offsets[:, ::-1] * [-1, 1]) * self.rng.choice(
            [-1, 1], (len(views), 1)
        )
        is_close = (distances > 0) & (distances < 5 * stride)
        return np.where(is_close, sideways, super()._steer(views, memory))


class HeldHeading(Guided):
    """Takes the saddle-point heading once, and never turns. Call `reset()` between episodes.

    Optimal paths are straight, so it has no value gap. It is the control for the search.
    """

    name, memory_size = "held-heading", 2

    def _steer(self, views: Views, memory: Array) -> Array:
        held, headings = memory, views.optimal_headings()
        will_move = ~views.choosing | (self.settings.assignment != "committed")
        held[:] = np.where(np.isinf(held) & will_move[:, None], headings, held)
        return np.where(np.isinf(held), headings, held)


class ConstantBearing(Guided):
    """Holds a collision course with the evader's latest velocity.

    Observations hold no velocities, so it remembers its last call. Until it has seen an evader
    move, it expects a run to the border.
    """

    name, teams, memory_size = "constant-bearing", ("pursuers",), 2

    def _steer(self, views: Views, memory: Array) -> Array:
        offsets, opponent = self._to_opponent(views)
        games, own, speeds = np.arange(len(views)), views.observers, views.speeds
        dt = step_lengths(views)
        stride, evader_stride = ((speeds[games, who] * dt)[:, None] for who in (own, opponent))

        expected = memory  # the offsets, if the evaders had stood still
        moved = offsets - expected
        same_episode = np.linalg.norm(moved, axis=1, keepdims=True) < 1.01 * evader_stride
        moved = (
            np.where(same_episode, moved, self._downhill(views, opponent) * evader_stride) / stride
        )
        sight = unit_vectors(offsets)
        across = moved - sight * (moved * sight).sum(axis=1, keepdims=True)
        closing = np.sqrt(np.maximum(1 - (across**2).sum(axis=1, keepdims=True), 0))
        headings = unit_vectors(across + sight * closing) * sight.any(axis=1, keepdims=True)
        expected[:] = offsets - headings * stride
        return headings


class Random(BuiltIn):
    """A new uniform heading and target at every step."""

    name, is_stochastic = "random", True

    def act(self, rows: Array, memory: Array) -> Array:
        headings = unit_vectors(self.rng.normal(size=(len(rows), 2)))
        return self._format.encode(
            headings, self.rng.integers(self.settings.n_evaders, size=len(rows))
        )
