"""Where evaders that solve the game anew at every step would give away what they are sure of."""

import numpy as np

from bddg_agents._reckoning import step_lengths, steps_played, unit_vectors
from bddg_env import Settings, Views, features
from bddg_env._support import Array

_ROUNDING = 1e-6  # of a length in an observation


class Caution:
    """Amends the evaders' saddle-point headings, as docs/mathematics.md and limits.md derive.

    In switching play they hold their headings when new ones would concede more than those of the
    start did. Near a zone, one with a turn radius stands still if its step would not descend.
    One with inertia holds its heading for as long as that descends.

    Attributes:
        size: The numbers that it keeps at the front of a memory.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._limits = settings, settings.limits("evaders")
        has_proof = not self._limits.obscures_opponents and settings.action_type != "discrete"
        is_switching = settings.assignment == "switching" and not self._limits.obscures
        self._holds = has_proof and is_switching and settings.n_evaders > 1
        self._halts = has_proof and settings.can_stand_still
        self._halts &= bool(settings.zone and self._limits.turn_radius)
        self._is_heavy = has_proof & (self._limits.each("inertia") > 0)
        self.is_needed = self._holds or self._halts or bool(self._is_heavy.any())
        self.size = self._holds * (2 + 3 * settings.n_evaders)

    def amend(self, views: Views, wishes: Array, shifts: Array, memory: Array) -> Array:
        """(K, evaders, 2) in place of these wishes, from a (K, size) memory that this updates."""
        n, headings = self._settings.n_pursuers, np.zeros_like(wishes)
        if self._holds:
            promise, expected, kept = np.split(memory, [2, 2 + wishes.shape[1]], axis=1)
            goes_on = self._goes_on(views, expected)
            headings[goes_on] = kept.reshape(wishes.shape)[goes_on]
        if self._limits.turn_radius or self._limits.inertia:
            rows = np.flatnonzero(views.observers >= n)
            own = views.observations[rows][:, [features.HEADING_X, features.HEADING_Y]]
            # A length that is off by float32's rounding would pass for a slight turn.
            headings[rows, views.observers[rows] - n] = unit_vectors(own.astype(np.float64))
        if self._is_heavy.any():
            keeps_course = self._is_heavy & views.evader_steps(headings, headings, shifts)[1]
            wishes = np.where(keeps_course[..., None], headings, wishes)
        taken, descends = views.evader_steps(wishes, headings, shifts)
        if self._holds:
            held = views.evader_steps(headings, headings, shifts)[1][..., None]
            held = held & self._must_hold(views, taken, headings, promise, goes_on)[:, None, None]
            wishes, taken = np.where(held, headings, wishes), np.where(held, headings, taken)
            descends |= held[..., 0]
        moves = descends[..., None] | (not self._halts)
        if self._holds:
            strides = views.speeds[:, n:, None] * step_lengths(views)[:, None, None] * moves
            expected[:] = self._settings.heights(views.positions[:, n:] + strides * taken)
            kept[:] = np.where(moves, taken, headings).reshape(kept.shape)
            if self._settings.message_size:  # the promise is that of the first move
                expected[steps_played(views) == 0] = np.inf
        return wishes * moves

    def _goes_on(self, views: Views, expected: Array) -> Array:
        """(K,) whether the memory is of this episode, and the evaders did as they meant to."""
        if self._limits.delay:
            return np.isfinite(expected[:, 0])
        n, heights = self._settings.n_pursuers, views.heights
        is_foreseen = views.active[:, n:] & ~self._is_heavy  # inertia lags behind a new heading
        errors = np.where(is_foreseen, np.abs(heights[:, n:] - expected), 0)
        extents = np.ptp(views.positions, axis=1).max(axis=1) + np.abs(heights).max(axis=1)
        is_close = errors.max(axis=1) < _ROUNDING * (extents + 2 * self._settings.units[0])
        return is_close & np.isfinite(expected[:, 0])

    def _must_hold(
        self, views: Views, new: Array, old: Array, promise: Array, goes_on: Array
    ) -> Array:
        """(K,) A last evader is free, since every pursuer is then taken to chase it."""
        is_bound = goes_on & (views.active[:, self._settings.n_pursuers :].sum(axis=1) > 1)
        if self._limits.delay:  # they cannot tell who has been caught since
            return is_bound
        conceded = _conceded(views, new)
        promise[~goes_on] = conceded[~goes_on]
        is_bound &= self._exceeds(conceded, promise)
        return (
            is_bound & self._exceeds(conceded, _conceded(views, old))
            if is_bound.any()
            else is_bound
        )

    def _exceeds(self, conceded: Array, limit: Array) -> Array:
        (captures, payoff), (length, _, weight) = (conceded - limit).T, self._settings.units
        return np.where(captures, captures > 0, payoff > _ROUNDING * length * weight)


def _conceded(views: Views, headings: Array) -> Array:
    """(K, 2): the most captures that count, and then the most payoff, on these headings."""
    worths = views.conceded_heights(headings) * views.weights
    return np.column_stack([(worths > 0).sum(axis=1), worths.sum(axis=1)])
