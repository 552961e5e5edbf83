"""Evaders that solve the game anew at every step can give away what they were already sure of."""

from typing import NamedTuple

import numpy as np

from bddg_agents._dead_reckoning import step_lengths, steps_played, unit_vectors
from bddg_env import Settings, Views, features
from bddg_env._support import Array

_ROUNDING = 1e-6  # of a length in an observation


class _Promise(NamedTuple):
    """What evaders in switching play remember. These are views of the policy's memory."""

    conceded: Array  # (K, 2): the captures and the payoff that their first headings conceded
    expected_heights: Array  # (K, evaders), after their last step
    headings: Array  # (K, evaders, 2) of that step

    @classmethod
    def within(cls, memory: Array, n_evaders: int) -> "_Promise":
        conceded, heights, headings = np.split(memory, [2, 2 + n_evaders], axis=1)
        return cls(conceded, heights, headings.reshape(len(memory), n_evaders, 2))


class Safeguard:
    """Amends the evaders' saddle-point headings, as docs/mathematics.md and limits.md derive.

    - In switching play, the evaders keep their headings if new headings would concede more than
      the first headings did.
    - An evader with inertia keeps its heading for as long as that heading descends.
    - Near a zone, an evader with a turn radius stands still if its step would not descend.

    Attributes:
        is_needed: Whether any of these cases applies.
        size: The numbers that it needs of the policy's memory.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, limits = settings, settings.limits("evaders")
        has_proof = not limits.obscures_opponents and settings.action_type != "discrete"
        faces_switching = settings.assignment == "switching" and not limits.obscures
        self._limits = limits
        self._keeps_promise = has_proof and faces_switching and settings.n_evaders > 1
        self._may_halt = has_proof and settings.can_stand_still
        self._may_halt &= bool(settings.zone and limits.turn_radius)
        self._has_inertia = has_proof & (limits.each("inertia") > 0)
        self.is_needed = self._keeps_promise or self._may_halt or bool(self._has_inertia.any())
        self.size = self._keeps_promise * (2 + 3 * settings.n_evaders)

    def amend(self, views: Views, wishes: Array, shifts: Array, memory: Array) -> Array:
        """The (K, evaders, 2) headings to ask for, in place of the saddle point's `wishes`."""
        present = np.zeros_like(wishes)
        if self._keeps_promise:
            promise = _Promise.within(memory, wishes.shape[1])
            is_same_episode = self._is_same_episode(views, promise)
            present[is_same_episode] = promise.headings[is_same_episode]
        self._show_own_headings(views, present)
        if self._keeps_promise or self._has_inertia.any():
            present_descends = views.evader_steps(present, present, shifts)[1]
            wishes = np.where((self._has_inertia & present_descends)[..., None], present, wishes)
        taken, descends = views.evader_steps(wishes, present, shifts)
        if self._keeps_promise:
            must_hold = self._must_hold(views, taken, present, promise, is_same_episode)
            holds = present_descends & must_hold[:, None]
            wishes, taken = (np.where(holds[..., None], present, new) for new in (wishes, taken))
            descends |= holds
        moves = descends[..., None] | (not self._may_halt)
        if self._keeps_promise:
            self._expect_step(views, taken * moves, promise)
            promise.headings[:] = np.where(moves, taken, present)
        return wishes * moves

    def _show_own_headings(self, views: Views, headings: Array) -> None:
        """Under a limit on motion, an evader observes the heading that it really has."""
        if self._limits.turn_radius or self._limits.inertia:
            evaders = views.observers - self._settings.n_pursuers
            rows = np.flatnonzero(evaders >= 0)
            own = views.observations[rows][:, [features.HEADING_X, features.HEADING_Y]]
            # A length that is off by float32's rounding would pass for a slight turn.
            headings[rows, evaders[rows]] = unit_vectors(own.astype(np.float64))

    def _expect_step(self, views: Views, headings: Array, promise: _Promise) -> None:
        n = self._settings.n_pursuers
        strides = views.speeds[:, n:, None] * step_lengths(views)[:, None, None]
        places = views.positions[:, n:] + strides * headings
        promise.expected_heights[:] = self._settings.heights(places)
        if self._settings.message_size:  # nobody moves in step 0, so the promise is made in step 1
            promise.expected_heights[steps_played(views) == 0] = np.inf

    def _is_same_episode(self, views: Views, promise: _Promise) -> Array:
        """(K,) whether the evaders are where they expected to be. If not, an episode has begun."""
        has_expectation = np.isfinite(promise.expected_heights[:, 0])
        if self._limits.delay:  # they see their steps only later, but they see the step count
            return has_expectation
        n, heights = self._settings.n_pursuers, views.heights
        is_foreseen = views.active[:, n:] & ~self._has_inertia  # inertia lags behind a new heading
        errors = np.where(is_foreseen, np.abs(heights[:, n:] - promise.expected_heights), 0)
        extents = np.ptp(views.positions, axis=1).max(axis=1) + np.abs(heights).max(axis=1)
        is_close = errors.max(axis=1) < _ROUNDING * (extents + 2 * self._settings.units[0])
        return is_close & has_expectation

    def _must_hold(
        self, views: Views, new: Array, present: Array, promise: _Promise, is_same_episode: Array
    ) -> Array:
        """(K,) whether the new headings concede more than both the promise and the present ones.

        The last evader is always free to turn, since every pursuer is then taken to chase it.
        """
        is_bound = is_same_episode & (views.active[:, self._settings.n_pursuers :].sum(axis=1) > 1)
        if self._limits.delay:  # they cannot tell who has been caught since their picture
            return is_bound
        conceded = _conceded(views, new)
        promise.conceded[~is_same_episode] = conceded[~is_same_episode]
        is_bound &= self._exceeds(conceded, promise.conceded)
        if is_bound.any():
            is_bound &= self._exceeds(conceded, _conceded(views, present))
        return is_bound

    def _exceeds(self, conceded: Array, limit: Array) -> Array:
        """Captures count first, and the payoff breaks a tie."""
        (captures, payoff), (length, _, weight) = (conceded - limit).T, self._settings.units
        return np.where(captures, captures > 0, payoff > _ROUNDING * length * weight)


def _conceded(views: Views, headings: Array) -> Array:
    """(K, 2): the most captures that count, and then the most payoff, on these headings."""
    worths = views.conceded_heights(headings) * views.weights
    return np.column_stack([(worths > 0).sum(axis=1), worths.sum(axis=1)])
