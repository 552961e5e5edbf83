"""The saddle-point policy, and the baselines that each get one thing wrong."""

from abc import abstractmethod

import numpy as np

from bddg_agents import _views
from bddg_agents._policy import Policy
from bddg_env import Settings
from bddg_env._checks import non_negative
from bddg_env._observations import CHOOSING
from bddg_env._records import FIXED, NOBODY, Array, positions
from bddg_env.solver._assignment import Assigner

_DOWN = np.array([0.0, -1.0])


class _Guided(Policy):
    """Chooses optimal targets where the pursuers choose, and steers by some guidance law."""

    def __init__(self, settings: Settings, seed: int | None = None, noise: float = 0.0) -> None:
        super().__init__(settings, seed)
        self.noise = non_negative("noise", noise)
        self._assigner = Assigner(settings.n_pursuers, settings.n_evaders, settings.capture_radius)

    def _act(self, rows: Array) -> Array:
        headings, targets = self._decide(rows)
        if self.noise:
            turns = np.exp(1j * self._rng.normal(0, self.noise, (len(rows), 1)))
            headings = (np.ascontiguousarray(headings).view(complex) * turns).view(float)
        return self._format.encode(headings, targets)

    def _decide(self, rows: Array) -> tuple[Array, Array]:
        teams, own = _views.recover(rows, self._rules, self._n_players)
        if len(choosing := np.flatnonzero(rows[:, CHOOSING])):
            self._choose(teams, choosing)
        targets = _views.own_targets(teams, own)
        return self._steer(teams, own), targets

    def _choose(self, teams: Array, indices: Array) -> None:
        _views.reassign(teams, indices, self._rules, self._assigner)

    @abstractmethod
    def _steer(self, teams: Array, own: Array) -> Array:
        """A unit heading, or zero, for the player `own[k]` of each game `teams[k]`."""

    def _to_opponent(self, teams: Array, own: Array) -> tuple[Array, Array]:
        """The offset to a pursuer's target or an evader's nearest pursuer, and who that is."""
        n, games = self.settings.n_pursuers, np.arange(len(own))
        offsets = positions(teams) - positions(teams[games, own])[:, None]
        targets = _views.own_targets(teams, own)
        is_crew = teams["target"][:, :n] == (own - n)[:, None]
        nearest = np.where(is_crew, (offsets[:, :n] ** 2).sum(-1), np.inf).argmin(1)
        opponent = np.where(own < n, n + targets, nearest)
        engaged = np.where(own < n, targets != NOBODY, is_crew.any(1))
        return offsets[games, opponent] * engaged[:, None], opponent


class SaddlePoint(_Guided):
    """Optimal state feedback. Solving again at every step is what exploits mistakes."""

    name = "saddle-point"

    def _decide(self, rows: Array) -> tuple[Array, Array]:
        if self._rules.assignment != FIXED:
            return super()._decide(rows)
        return _views.optimal_headings_in_force(rows, self._rules, self._n_players), np.empty(0)

    def _steer(self, teams: Array, own: Array) -> Array:
        return _views.optimal_headings(teams, own, self._rules)


class NearestTarget(SaddlePoint):
    """Optimal guidance, but where pursuers choose, each takes the nearest free evader."""

    name, teams = "nearest-target", ("pursuers",)

    def _choose(self, teams: Array, indices: Array) -> None:
        _views.assign_nearest(teams, indices, self.settings.n_pursuers)


class WrongAssignment(_Guided):
    """Evades optimally, but believes that each pursuer has the previous pursuer's target."""

    name, teams = "wrong-assignment", ("evaders",)

    def _steer(self, teams: Array, own: Array) -> Array:
        n = self.settings.n_pursuers
        believed = np.roll(teams["target"][:, :n], 1, axis=1)
        faster = teams["speed"][:, :n] > np.take_along_axis(teams["speed"], n + believed, axis=1)
        teams["target"][:, :n] = np.where(faster, believed, NOBODY)
        return _views.optimal_headings(teams, own, self._rules)


class Greedy(_Guided):
    """Pursuers head at their evader; evaders head at the border."""

    name = "greedy"

    def _steer(self, teams: Array, own: Array) -> Array:
        is_pursuer = own[:, None] < self.settings.n_pursuers
        return np.where(is_pursuer, unit_vectors(self._to_opponent(teams, own)[0]), _DOWN)


class PurePursuit(Greedy):
    name, teams = "pure-pursuit", ("pursuers",)


class StraightToBorder(Greedy):
    name, teams = "straight-to-border", ("evaders",)


class Fleeing(_Guided):
    """Heads directly away from its opponent."""

    name = "fleeing"

    def _steer(self, teams: Array, own: Array) -> Array:
        away = -unit_vectors(self._to_opponent(teams, own)[0])
        return np.where(away.any(axis=1, keepdims=True), away, _DOWN)


class Dodging(Greedy):
    """Greedy until its opponent is within 5 steps; then it darts sideways, to a random side."""

    name = "dodging"

    def _steer(self, teams: Array, own: Array) -> Array:
        offsets = self._to_opponent(teams, own)[0]
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        stride = self.settings.capture_radius or self._rules.dt * self._rules.speed_unit
        sideways = unit_vectors(offsets[:, ::-1] * [-1, 1]) * self._rng.choice(
            [-1, 1], (len(own), 1)
        )
        is_close = (distances > 0) & (distances < 5 * stride)
        return np.where(is_close, sideways, super()._steer(teams, own))


class ConstantBearing(_Guided):
    """Holds a collision course with the evader's latest velocity.

    Observations hold no velocities, so it remembers its last call: give it the same games in the
    same order every step. Until it has seen an evader move, it expects a run to the border.
    """

    name, teams = "constant-bearing", ("pursuers",)

    def __init__(self, settings: Settings, seed: int | None = None, noise: float = 0.0) -> None:
        super().__init__(settings, seed, noise)
        self._expected: dict[bytes, Array] = {}  # the next offsets, if the evaders stood still

    def _steer(self, teams: Array, own: Array) -> Array:
        offsets, opponent = self._to_opponent(teams, own)
        games, speeds = np.arange(len(own)), teams["speed"]
        top_speeds = speeds[:, : self.settings.n_pursuers].max(axis=1)
        dt = self.settings.dt or self.settings.capture_radius / top_speeds
        stride, evader_stride = ((speeds[games, who] * dt)[:, None] for who in (own, opponent))

        moved = offsets - self._expected.get(own.tobytes(), np.inf)
        same_episode = np.linalg.norm(moved, axis=1, keepdims=True) < 1.01 * evader_stride
        moved = np.where(same_episode, moved, _DOWN * evader_stride) / stride
        sight = unit_vectors(offsets)
        across = moved - sight * (moved * sight).sum(axis=1, keepdims=True)
        closing = np.sqrt(np.maximum(1 - (across**2).sum(axis=1, keepdims=True), 0))
        headings = unit_vectors(across + sight * closing) * sight.any(axis=1, keepdims=True)
        self._expected[own.tobytes()] = offsets - headings * stride
        return headings


class Random(Policy):
    """A new uniform heading and target at every step."""

    name = "random"

    def _act(self, rows: Array) -> Array:
        headings = unit_vectors(self._rng.normal(size=(len(rows), 2)))
        return self._format.encode(
            headings, self._rng.integers(self.settings.n_evaders, size=len(rows))
        )


def unit_vectors(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)
