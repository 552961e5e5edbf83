"""One game as a pytree. Arrays over players list pursuers, then evaders."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bddg_env.jax._border import Border
from bddg_env.jax._zone import Shape

NOBODY = -1
_MOST_TO_SELECT = 4


class Past(NamedTuple):
    """Row k has the players of k + 1 moves ago, or else of the start."""

    x: Array
    y: Array
    target: Array
    active: Array


class LimitState(NamedTuple):
    """What limits must remember."""

    heading_x: Array  # the last one, which is zero until the first move
    heading_y: Array
    past: Past  # as far back as the longer delay
    key: Array  # 32 bits that seed this episode's noise
    # These two are None unless the solver has assigned by what a team senses.
    first_key: Array | None = None  # seeds the noise of the start, which the solver was shown
    guesses: Array | None = None  # (viewers, pursuers): the targets that each is shown
    velocity_x: Array | None = None  # of the last move; None without inertia
    velocity_y: Array | None = None
    messages: Array | None = None  # (players, size), sent in the last step; None without


class Promise(NamedTuple):
    """What the saddle-point evaders remember as the opponent in switching play."""

    captures: Array  # the most that their first headings conceded
    payoff: Array  # with that many; negative until they have moved
    heading_x: Array
    heading_y: Array


class State(NamedTuple):
    """One game, in its own units of length and time. `vmap` and pools add a first axis.

    Attributes:
        x, y, speed, active: (players,). In float32, a distant game is moved near to 0.
        weight: (evaders,)
        target, best_target: (pursuers,): an evader or -1, now and by the solver at the start.
        choosing: Whether the pursuers may still choose their targets.
        dt, penalty: The length of a step, and the cost of a breach.
        start_value: V, with the penalties of optimal play.
        value: The same for the present state. Only the shaped reward keeps it up to date.
        payoff, breaches, step, step_limit, terminated, truncated: Of the episode so far.
        zone, stage: The zone, and what limits must remember. None without them.
        misses: (evaders,), as in `Games.misses`. Only the closing reward keeps them up to date.
        unpursued_miss: That of an evader without a pursuer.
        uncaught_miss: The weighted last miss of an uncaught evader; 0 where the real one counts.
        promise: The memory of the built-in evaders. None except in switching play.
    """

    x: Array
    y: Array
    speed: Array
    active: Array
    weight: Array
    target: Array
    best_target: Array
    choosing: Array
    dt: Array
    penalty: Array
    start_value: Array
    value: Array
    payoff: Array
    breaches: Array
    step: Array
    step_limit: Array
    terminated: Array
    truncated: Array
    zone: Shape | None = None
    stage: LimitState | None = None
    misses: Any = None
    unpursued_miss: Any = None
    promise: Promise | None = None
    uncaught_miss: Any = 0.0

    @property
    def done(self) -> Array:
        """Whether the episode is over, in either way."""
        return self.terminated | self.truncated

    @property
    def score(self) -> Array:
        """The payoff so far, less the penalties."""
        return self.payoff - self.penalty * self.breaches

    @property
    def heights(self) -> Array:
        """Of each player: above the border, or from the zone."""
        return goal_of(self).heights(self.x, self.y)

    @property
    def outcomes(self) -> Array:
        """Each evader's part of the score, which is 0 while it runs."""
        standings = self.standings
        runs = self.active[..., self.target.shape[-1] :] & ~self.truncated[..., None]
        return jnp.where(runs & ~jnp.isnan(standings), 0, standings)

    @property
    def standings(self) -> Array:
        """Each evader's part of the score if play stopped here. Their changes are the progress."""
        n = self.target.shape[-1]
        heights = self.heights[..., n:]
        return jnp.where(self.active[..., n:], self.weight * heights, worth_at(self, heights))


def goal_of(state: State) -> Border | Shape:
    return state.zone or Border()


def is_breach(state: State, heights: Array) -> Array:
    return (heights <= 0) & (state.weight > 0)


def worth_at(state: State, heights: Array) -> Array:
    """What each evader adds to the score by ending at its height."""
    captured = state.weight * heights.clip(min=0)
    return jnp.where(is_breach(state, heights), -state.penalty[..., None], captured)


def take(table: Array, index: Array) -> Array:
    """`table[index]`, and the first row for NOBODY."""
    if len(table) > _MOST_TO_SELECT:
        return table[jnp.maximum(index, 0)]
    index, taken = jnp.expand_dims(index, range(index.ndim, index.ndim + table.ndim - 1)), table[0]
    for row in range(len(table)):  # XLA fuses and vectorises selections, but not a gather
        taken = jnp.where(index == row, table[row], taken)
    return taken


def crews(state: State) -> Array:
    """(evaders, pursuers): who is assigned to whom."""
    return state.target == jnp.arange(len(state.weight))[:, None]


def can_capture(state: State) -> Array:
    """(pursuers, evaders): which assignments are allowed."""
    n, speed, active = len(state.target), state.speed, state.active
    return active[:n, None] & active[n:] & (speed[:n, None] > speed[n:])
