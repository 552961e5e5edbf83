"""The saddle-point policy, and the baselines that each get one thing wrong."""

import threading
from abc import abstractmethod
from typing import Any

import numpy as np

from bddg_agents._policy import BuiltIn
from bddg_env import Settings, Views
from bddg_env._support import Array, non_negative, with_own_arrays

_DOWN = np.array([0.0, -1.0])


class Guided(BuiltIn):
    """Chooses optimal targets where the pursuers choose, and steers by some guidance law."""

    def __init__(self, settings: Settings, seed: int | None = None, noise: float = 0.0) -> None:
        super().__init__(settings, seed)
        self.noise = non_negative("noise", noise)

    def _act(self, rows: Array) -> Array:
        views, targets = Views(rows, self.settings), None
        if self.settings.pursuers_choose:
            views = self._choose(views)
            targets = views.targets
        headings = self._steer(views)
        if self.noise:
            turns = np.exp(1j * self._rng.normal(0, self.noise, (len(rows), 1)))
            headings = (np.ascontiguousarray(headings).view(complex) * turns).view(float)
        return self._format.encode(headings, targets)

    def _choose(self, views: Views) -> Views:
        return views.optimally_assigned()

    @abstractmethod
    def _steer(self, views: Views) -> Array:
        """A unit heading, or zero, for each observer."""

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


class SaddlePoint(Guided):
    """Optimal state feedback. Solving again at every step is what exploits mistakes."""

    name = "saddle-point"

    def _steer(self, views: Views) -> Array:
        return views.optimal_headings()


class NearestTarget(SaddlePoint):
    """Optimal guidance, but where pursuers choose, each takes the nearest free evader."""

    name, teams = "nearest-target", ("pursuers",)

    def _choose(self, views: Views) -> Views:
        if not views.choosing.any():
            return views
        n, points, choices = self.settings.n_pursuers, views.positions, views.assignments
        taken = np.zeros((len(views), self.settings.n_evaders), bool)
        for pursuer in range(n):
            allowed = views.can_capture(pursuer)
            free = allowed & ~taken
            options = np.where(free.any(axis=1, keepdims=True), free, allowed)
            squares = ((points[:, n:] - points[:, [pursuer]]) ** 2).sum(axis=2)
            nearest = np.where(options, squares, np.inf).argmin(axis=1)
            choices[:, pursuer] = np.where(options.any(axis=1), nearest, -1)
            taken |= choices[:, [pursuer]] == np.arange(taken.shape[1])
        return views.under(np.where(views.choosing[:, None], choices, views.assignments))


class WrongAssignment(Guided):
    """Evades optimally, but believes that each pursuer has the previous pursuer's target."""

    name, teams = "wrong-assignment", ("evaders",)

    def _steer(self, views: Views) -> Array:
        return views.under(np.roll(views.assignments, 1, axis=1)).optimal_headings()


class Greedy(Guided):
    """Pursuers head at their evader; evaders head at the border."""

    name = "greedy"

    def _steer(self, views: Views) -> Array:
        is_pursuer = views.observers[:, None] < self.settings.n_pursuers
        return np.where(is_pursuer, unit_vectors(self._to_opponent(views)[0]), _DOWN)


class PurePursuit(Greedy):
    name, teams = "pure-pursuit", ("pursuers",)


class StraightToBorder(Greedy):
    name, teams = "straight-to-border", ("evaders",)


class Fleeing(Guided):
    """Heads directly away from its opponent."""

    name = "fleeing"

    def _steer(self, views: Views) -> Array:
        away = -unit_vectors(self._to_opponent(views)[0])
        return np.where(away.any(axis=1, keepdims=True), away, _DOWN)


class Dodging(Greedy):
    """Greedy until its opponent is within 5 steps; then it darts sideways, to a random side."""

    name = "dodging"

    def _steer(self, views: Views) -> Array:
        offsets = self._to_opponent(views)[0]
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        stride = self.settings.capture_radius or (self.settings.dt or 0) * self.settings.units[1]
        sideways = unit_vectors(offsets[:, ::-1] * [-1, 1]) * self._rng.choice(
            [-1, 1], (len(views), 1)
        )
        is_close = (distances > 0) & (distances < 5 * stride)
        return np.where(is_close, sideways, super()._steer(views))


class _Remembering(Guided):
    """Keeps a row for each observer from call to call: give it the same games in the same order."""

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        self._memories: dict[tuple[int, bytes], Array] = {}  # by thread and observers

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _memories=with_own_arrays(state["_memories"]))

    def _forget(self, episode_start: Array) -> None:
        for key, memory in list(self._memories.items()):
            if key[0] != threading.get_ident():
                continue
            if episode_start.all():
                del self._memories[key]
            elif len(memory) % len(episode_start) == 0:
                memory.reshape(len(episode_start), -1)[episode_start] = np.inf

    def _memory(self, views: Views, width: int) -> Array:
        """To read and write. It is infinite where nothing is remembered."""
        key = threading.get_ident(), views.observers.tobytes()
        return self._memories.setdefault(key, np.full((len(views), width), np.inf))


class HeldHeading(_Remembering):
    """Takes the saddle-point heading once, and never turns. Call `reset()` between episodes.

    Optimal paths are straight, so it has no value gap. It is the control for the search.
    """

    name = "held-heading"

    def _steer(self, views: Views) -> Array:
        held, headings = self._memory(views, 2), views.optimal_headings()
        will_move = ~views.choosing | (self.settings.assignment != "committed")
        held[:] = np.where(np.isinf(held) & will_move[:, None], headings, held)
        return np.where(np.isinf(held), headings, held)


class ConstantBearing(_Remembering):
    """Holds a collision course with the evader's latest velocity.

    Observations hold no velocities, so it remembers its last call. Until it has seen an evader
    move, it expects a run to the border.
    """

    name, teams = "constant-bearing", ("pursuers",)

    def _steer(self, views: Views) -> Array:
        offsets, opponent = self._to_opponent(views)
        games, own, speeds = np.arange(len(views)), views.observers, views.speeds
        top_speeds = speeds[:, : self.settings.n_pursuers].max(axis=1)
        dt = self.settings.dt or self.settings.capture_radius / top_speeds
        stride, evader_stride = ((speeds[games, who] * dt)[:, None] for who in (own, opponent))

        expected = self._memory(views, 2)  # the offsets, if the evaders had stood still
        moved = offsets - expected
        same_episode = np.linalg.norm(moved, axis=1, keepdims=True) < 1.01 * evader_stride
        moved = np.where(same_episode, moved, _DOWN * evader_stride) / stride
        sight = unit_vectors(offsets)
        across = moved - sight * (moved * sight).sum(axis=1, keepdims=True)
        closing = np.sqrt(np.maximum(1 - (across**2).sum(axis=1, keepdims=True), 0))
        headings = unit_vectors(across + sight * closing) * sight.any(axis=1, keepdims=True)
        expected[:] = offsets - headings * stride
        return headings


class Random(BuiltIn):
    """A new uniform heading and target at every step."""

    name = "random"

    def _act(self, rows: Array) -> Array:
        headings = unit_vectors(self._rng.normal(size=(len(rows), 2)))
        return self._format.encode(
            headings, self._rng.integers(self.settings.n_evaders, size=len(rows))
        )


def unit_vectors(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)
