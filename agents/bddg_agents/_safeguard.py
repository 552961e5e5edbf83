"""Evaders that solve the game anew at every step can give away what they were already sure of."""

import math
from typing import NamedTuple

import numpy as np

from bddg_env import Settings, Views
from bddg_env._compiler import inlined, kernel, subroutine
from bddg_env._records import Record, Rules
from bddg_env._support import Array
from bddg_env.core import _held
from bddg_env.core._held import FLOAT32_ERROR, Pair, concede, descends, heading_taken, pair_at
from bddg_env.core._scratch import scratch_from
from bddg_env.core._views import run_on
from bddg_env.features import ELAPSED, HEADING_X, HEADING_Y, IS_EVADER
from bddg_env.goals import height, height_of
from bddg_env.rules._episodes import step_length

# A promise begins the policy's memory. It has the captures and the payoff that the first headings
# conceded, and then three numbers for each evader: all expected heights, and all last headings.
_CAPTURES, _PAYOFF, _HEIGHTS = range(3)


class _Evaders(NamedTuple):
    """What the kernel needs of the settings. Arrays are by player."""

    turn_radii: Array
    inertias: Array
    see_own_headings: bool
    are_late: bool
    may_halt: bool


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
        self._sizes, limits = (settings.n_pursuers, settings.n_evaders), settings.limits("evaders")
        has_proof = not limits.obscures_opponents and settings.action_type != "discrete"
        faces_switching = settings.assignment == "switching" and not limits.obscures
        keeps_promise = has_proof and faces_switching and settings.n_evaders > 1
        may_halt = settings.can_stand_still and bool(settings.zone and limits.turn_radius)
        self.is_needed = has_proof and (keeps_promise or may_halt or bool(limits.inertia))
        self.size = keeps_promise * (_HEIGHTS + 3 * settings.n_evaders)
        self._evaders = _Evaders(
            settings.player_limits("turn_radius"),
            settings.player_limits("inertia"),
            see_own_headings=bool(limits.turn_radius or limits.inertia),
            are_late=bool(limits.delay),
            may_halt=may_halt,
        )

    def amend(self, views: Views, headings: Array, shifts: Array, memory: Array) -> None:
        """Change the evaders' wishes among the saddle point's (K, players, 2) headings."""
        if self.is_needed and np.count_nonzero((rows := views.observations)[:, IS_EVADER]):
            work = scratch_from(_new_work, *self._sizes)
            matching = scratch_from(_held.new_interceptions, *self._sizes) if self.size else None
            job = rows, self._evaders, shifts, memory, work, matching, headings
            run_on(views, _amend, *job, variant=matching is None)


class _Work(NamedTuple):
    """Scratch arrays for one game's evaders."""

    present: Array  # their headings; zero before the first move
    taken: Array  # those that their wishes lead to
    ends: Array  # the heights that they concede


def _new_work(n_pursuers: int, n_evaders: int) -> _Work:
    return _Work(np.empty((n_evaders, 2)), np.empty((n_evaders, 2)), np.empty(n_evaders))


@kernel
def _amend(
    all_players: Array,
    observers: Array,
    rules: Rules,
    rows: Array,
    evaders: _Evaders,
    shifts: Array,
    memory: Array,
    work: _Work,
    matching: _held.Interceptions | None,  # None without a promise, which then is not compiled
    headings: Array,
) -> None:
    n, m, present, taken = rules.n_pursuers, len(work.ends), work.present, work.taken
    for k in range(len(rows)):
        if observers[k] < n:
            continue
        players, promise, wishes, shift = all_players[k], memory[k], headings[k, n:], shifts[k, n:]
        dt, goes_on, must_hold = step_length(players, rules), False, False
        if matching is not None:
            goes_on = _is_same_episode(players, rules, evaders, promise)
        for j in range(m):
            heading = _last_heading(promise, m, j) if goes_on else (0.0, 0.0)
            if evaders.see_own_headings and n + j == observers[k]:
                heading = _own_heading(rows[k])
            evader, wish = players[n + j], pair_at(wishes, j)
            if evaders.inertias[n + j] and descends(
                rules.goal, evader, pair_at(shift, j), heading, dt
            ):
                wishes[j, 0], wishes[j, 1] = wish = heading
            present[j, 0], present[j, 1] = heading
            turn_radius = evaders.turn_radii[n + j]
            taken[j, 0], taken[j, 1] = heading_taken(evader, wish, heading, turn_radius, dt)
        if matching is not None:
            must_hold = _must_hold(players, rules, evaders, promise, goes_on, work, matching)
        for j in range(m):
            evader, old, new = players[n + j], pair_at(present, j), pair_at(taken, j)
            if must_hold and descends(rules.goal, evader, pair_at(shift, j), old, dt):
                wishes[j, 0], wishes[j, 1] = new = old
            if evaders.may_halt and not descends(rules.goal, evader, pair_at(shift, j), new, dt):
                wishes[j, 0], wishes[j, 1], new = 0.0, 0.0, old
            if matching is not None:
                stride = evader.speed * dt if wishes[j, 0] or wishes[j, 1] else 0.0
                _expect(promise, m, j, _height_after(evader, new, stride, rules, rows[k]), new)


@inlined
def _own_heading(row: Array) -> Pair:
    """A length that is off by float32's rounding would pass for a slight turn."""
    x, y = np.float64(row[HEADING_X]), np.float64(row[HEADING_Y])
    length = max(math.sqrt(x * x + y * y), 1e-30)
    return x / length, y / length


@inlined
def _last_heading(promise: Array, n_evaders: int, j: int) -> Pair:
    return promise[_HEIGHTS + n_evaders + 2 * j], promise[_HEIGHTS + n_evaders + 2 * j + 1]


@inlined
def _expect(promise: Array, n_evaders: int, j: int, next_height: float, heading: Pair) -> None:
    promise[_HEIGHTS + j] = next_height
    promise[_HEIGHTS + n_evaders + 2 * j], promise[_HEIGHTS + n_evaders + 2 * j + 1] = heading


@inlined
def _height_after(evader: Record, heading: Pair, stride: float, rules: Rules, row: Array) -> float:
    if rules.message_size and row[ELAPSED] == 0:  # nobody moves, so the promise is made in step 1
        return math.inf
    return float(height(rules.goal, evader.x + stride * heading[0], evader.y + stride * heading[1]))


@inlined
def _is_same_episode(players: Array, rules: Rules, evaders: _Evaders, promise: Array) -> bool:
    """Whether the evaders are where they expected to be. If not, an episode has begun."""
    has_expectation = math.isfinite(promise[_HEIGHTS])
    if evaders.are_late or not has_expectation:  # late ones can go only by the step count
        return has_expectation
    left, right, bottom, top, highest, error = math.inf, -math.inf, math.inf, -math.inf, 0.0, 0.0
    for i in range(len(players)):
        player, above = players[i], height_of(rules.goal, players[i])
        left, right = min(left, player.x), max(right, player.x)
        bottom, top, highest = min(bottom, player.y), max(top, player.y), max(highest, abs(above))
        # Inertia lags behind a new heading.
        if i >= rules.n_pursuers and player.active and not evaders.inertias[i]:
            error = max(error, abs(above - promise[_HEIGHTS + i - rules.n_pursuers]))
    extent = max(right - left, top - bottom) + highest
    return error < FLOAT32_ERROR * (extent + 2 * rules.length_unit)


@inlined
def _must_hold(
    players: Array,
    rules: Rules,
    evaders: _Evaders,
    promise: Array,
    goes_on: bool,
    work: _Work,
    matching: _held.Interceptions,
) -> bool:
    """Whether the new headings concede more than both the promise and the present ones.

    The last evader is always free to turn, since every pursuer is then taken to chase it.
    """
    n_running = 0
    for evader in players[rules.n_pursuers :]:
        n_running += evader.active
    is_bound = goes_on and n_running > 1
    if evaders.are_late:  # they cannot tell who has been caught since their picture
        return is_bound
    new = _conceded(players, work.taken, evaders.inertias, rules, matching, work.ends)
    if not goes_on:
        promise[_CAPTURES], promise[_PAYOFF] = new
    if not (is_bound and _exceeds(new, (promise[_CAPTURES], promise[_PAYOFF]), rules)):
        return False
    old = _conceded(players, work.present, evaders.inertias, rules, matching, work.ends)
    return _exceeds(new, old, rules)


@inlined
def _exceeds(conceded: Pair, limit: Pair, rules: Rules) -> bool:
    """Captures count first, and the payoff breaks a tie."""
    if conceded[0] != limit[0]:
        return conceded[0] > limit[0]
    return conceded[1] - limit[1] > FLOAT32_ERROR * rules.length_unit * rules.weight_unit


@subroutine
def _conceded(
    players: Array,
    headings: Array,
    inertias: Array,
    rules: Rules,
    matching: _held.Interceptions,
    ends: Array,
) -> Pair:
    """The most captures that count, and then the most payoff, on these headings."""
    concede(players, headings, inertias, rules, matching, ends)
    captures = payoff = 0.0
    for j in range(len(ends)):
        worth = ends[j] * players[rules.n_pursuers + j].weight
        captures, payoff = captures + (worth > 0), payoff + worth
    return captures, payoff
