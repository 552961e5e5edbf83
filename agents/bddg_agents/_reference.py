"""The saddle-point policy, and the baselines that each get one thing wrong."""

import math
from abc import abstractmethod
from itertools import accumulate
from typing import Any

import numpy as np

from bddg_agents._bearings import bearings_of
from bddg_agents._dead_reckoning import lengths, unit_vectors
from bddg_agents._first_targets import keep_first_targets
from bddg_agents._memory import Memory
from bddg_agents._policy import BuiltIn
from bddg_agents._protocols import Protocol, protocol_for
from bddg_agents._safeguard import Safeguard
from bddg_agents._tracking import TRACK_SIZE, filter_rosters, noises_of
from bddg_env import Games, Settings, Views, features
from bddg_env._support import TEAMS, Array, non_negative

_RIGHT_AND_LEFT = np.array([[1.0, -1.0], [-1.0, 1.0]])  # these turn a vector given as (y, x)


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


class Memoryless(Guided):
    """The saddle point of what it is shown. Without limits on sensing that is the saddle point."""

    name = "memoryless"

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._configure(self.settings)  # an earlier release derived other things from them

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
        self._noises = noises_of(settings)
        sizes = [  # as in `Memory`
            self._safeguard.size,
            n * self._reckons,
            math.prod(self._reckoning.shape) * self._reckons,
            3 * n * self._protocol.tracks_teammates,
            self._n_players * TRACK_SIZE * self._has_tracks,
        ]
        *self._memory_starts, self.memory_size = accumulate(sizes)

    def act(self, rows: Array, memory: Array) -> Array:
        if not (self.memory_size or self._safeguard.is_needed):
            return super().act(rows, memory)
        views, numbers = Views(rows, self.settings), np.array(memory, np.float64, order="C")
        if numbers.shape != (len(rows), self.memory_size):  # kernels check no indices
            raise ValueError(
                f"memory must have shape {(len(rows), self.memory_size)}, not {numbers.shape}."
            )
        actions = self._act_with(views, Memory(numbers, self._n_players, *self._memory_starts))
        memory[...] = numbers
        return actions

    def _act_with(self, views: Views, memory: Memory) -> Array:
        if not self._reckons:
            views, shifts = self._choose(views), np.zeros((len(views), self._n_players, 2))
            headings = self._everyones_headings(views, shifts, 0.0, memory)
            return self._encoded(views, self._with_noise(self._own(views, headings)))
        log = memory.move_log
        views = self._choose(self._completed(views, log, memory))
        if self.settings.pursuers_choose:
            keep_first_targets(views, self._protocol, memory)
        known = self._protocol.assigned(views)
        shifts, leads = self._reckoning.shifts_and_leads(known, log)
        headings = self._everyones_headings(known, shifts, leads, memory)
        self._reckoning.record(known, headings, log)
        own = self._protocol.obeyed(known, self._own(known, headings), memory)
        own = self._with_noise(self._if_blind(views, own))
        return self._encoded(views, own, self._protocol.said(views, own, memory))

    def _completed(self, views: Views, log: Array, memory: Memory) -> Views:
        """The games as the observers know them, from their tracks and their teammates' messages."""
        self._reckoning.correct(views, log)
        if self._has_tracks:
            rows = views.observations.copy()
            self._reckoning.run(filter_rosters, views, log, self._noises, memory.tracks, rows)
            views = Views(rows, self.settings)
        return self._protocol.completed(views, memory)

    def _everyones_headings(
        self, views: Views, shifts: Array, leads: Array | float, memory: Memory
    ) -> Array:
        """(K, players, 2)"""
        headings = self._counted_on(views).headings_after(shifts, leads)
        self._safeguard.amend(views, headings, shifts, memory.numbers)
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
        return by_player[np.arange(len(by_player)), views.observers]


class Filtered(SaddlePoint):
    """The saddle point, behind a filter that smooths noise and remembers who has left its range."""

    name, _filters = "filtered", True

    def _if_blind(self, views: Views, headings: Array) -> Array:
        """A pursuer that has yet to see any evader advances."""
        if np.count_nonzero(headings) == headings.size:  # nobody waits
            return headings
        n = self.settings.n_pursuers
        is_blind = (views.observers < n) & ~views.speeds[:, n:].any(axis=1)
        is_blind &= ~headings.any(axis=1)  # unless it was told where to go
        return np.where(is_blind[:, None], -bearings_of(views).downhills, headings)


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

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        self._inertias = settings.player_limits("inertia") if settings.has_inertia else None

    def _steer(self, views: Views, memory: Array) -> Array:
        wishes, settings = super()._steer(views, memory), self.settings
        if self._inertias is None:
            return wishes
        inertias = self._inertias[views.observers, None]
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
        return bearings_of(views).greedy


class PurePursuit(Greedy):
    name, teams = "pure-pursuit", ("pursuers",)


class StraightToBorder(Greedy):
    name, teams = "straight-to-border", ("evaders",)


class Fleeing(Guided):
    """Heads directly away from its opponent."""

    name = "fleeing"

    def _steer(self, views: Views, memory: Array) -> Array:
        bearings = bearings_of(views)
        return np.where(bearings.distances, -bearings.sights, bearings.downhills)


class Dodging(Greedy):
    """Greedy until its opponent is within 5 steps; then it darts sideways, to a random side."""

    name, is_stochastic = "dodging", True

    def _steer(self, views: Views, memory: Array) -> Array:
        bearings, sides = bearings_of(views), self.rng.integers(2, size=len(views))
        stride = self.settings.capture_radius or (self.settings.dt or 0) * self.settings.units[1]
        is_close = (bearings.distances > 0) & (bearings.distances < 5 * stride)
        sideways = bearings.sights[:, ::-1] * _RIGHT_AND_LEFT.take(sides, axis=0)
        return np.where(is_close, sideways, bearings.greedy)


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
        bearings = bearings_of(views)
        sight, stride, evader_stride = bearings.sights, bearings.strides, bearings.opponents_strides
        expected = memory  # the offsets, if the evaders had stood still
        moved = bearings.offsets - expected
        same_episode = lengths(moved) < 1.01 * evader_stride
        moved = np.where(same_episode, moved, bearings.opponents_downhills * evader_stride) / stride
        across = moved - sight * (moved * sight).sum(axis=1, keepdims=True)
        closing = np.sqrt(np.maximum(1 - (across**2).sum(axis=1, keepdims=True), 0))
        headings = unit_vectors(across + sight * closing) * (bearings.distances > 0)
        expected[:] = bearings.offsets - headings * stride
        return headings


class Random(BuiltIn):
    """A new uniform heading and target at every step."""

    name, is_stochastic = "random", True

    def act(self, rows: Array, memory: Array) -> Array:
        headings = unit_vectors(self.rng.normal(size=(len(rows), 2)))
        return self._format.encode(
            headings, self.rng.integers(self.settings.n_evaders, size=len(rows))
        )
