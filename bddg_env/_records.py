"""The state of a game as plain records, which kernels read by attribute and NumPy by key.

`players` holds one game's pursuers and then its evaders; `all_players` holds one such row per game.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bddg_env._compiler import inlined
from bddg_env._support import Array

Record: TypeAlias = Any
Goal: TypeAlias = Any  # None for the border, or else a zone's `Shape`

NOBODY = -1


def record_type(fields: list[tuple[str, str]]) -> np.dtype[Any]:
    """Its fields are attributes in plain Python too."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


_PLAYER_FIELDS = [
    ("x", "f8"),
    ("y", "f8"),
    ("speed", "f8"),
    ("weight", "f8"),  # evaders: importance in the payoff
    ("vx", "f8"),
    ("vy", "f8"),
    ("miss", "f8"),  # evaders, under the closing reward: see `rules/_rewards.py`
    ("target", "i2"),  # pursuers: the index of their evader, or NOBODY
    ("nearest", "i2"),  # evaders: the nearest two of their pursuers, as last observed
    ("next_nearest", "i2"),
    ("active", "?"),
]
PLAYER = record_type(_PLAYER_FIELDS)
# A player as it is steered from elsewhere than it is shown: see `Views.headings_after`.
# With the lead last, Numba would take it for a subtype of PLAYER, and warn.
LEADING_PLAYER = record_type([("lead", "f8"), *_PLAYER_FIELDS])

GAME = record_type(
    [
        ("rng", "u8"),
        ("dt", "f8"),
        ("penalty", "f8"),  # per breach
        ("start_value", "f8"),
        ("start_value_without_penalty", "f8"),
        ("state_value", "f8"),  # the start value plus the rewards so far, if they are dense
        ("unpursued_miss", "f8"),  # the miss of an evader without a pursuer
        ("uncaught_miss", "f8"),  # see `rules/_rewards.py`
        ("settlement", "f8"),  # the weighted heights of the evaders that ran out the step limit
        ("payoff", "f8"),
        ("paid", "f8"),  # the pursuers' rewards before the last step
        ("steps", "i8"),
        ("step_limit", "i8"),
        ("episodes", "i8"),
        ("pursuers_coin", "f4"),  # with a hidden carrier
        ("evaders_coin", "f4"),
        ("breaches", "i4"),
        ("choosing", "?"),  # whether the next actions choose targets
        ("terminated", "?"),
        ("truncated", "?"),
    ]
)

FIXED, COMMITTED, SWITCHING, BLUFFING = range(4)  # the last is committed, with a hidden carrier
TERMINAL, CAPTURE, SHAPED, PROGRESS, CLOSING = range(5)
BY_EVADER = (PROGRESS, CLOSING)  # the rewards of which each evader has a part
VECTOR, ANGLE, DISCRETE, VELOCITY = range(4)


class Rules(NamedTuple):
    """The settings that kernels need, as numbers. A negative one asks for its default."""

    n_pursuers: int
    radius: float
    dt: float
    max_cycles: int
    breach_penalty: float
    assignment: int
    reward: int
    action_type: int
    n_headings: int
    length_unit: float
    speed_unit: float
    weight_unit: float
    goal: Goal = None
    message_size: int = 0
    is_unaided: bool = False  # the starts are not filtered, so the reward must not ask the solver


class Geometry(NamedTuple):
    """The capture radius and the goal: all that optimal play depends on, beside the players."""

    radius: float
    goal: Goal
    has_leads: bool | None  # True if the players are `LEADING_PLAYER` records, and else None


@inlined
def geometry_of(rules: Rules) -> Geometry:
    return Geometry(rules.radius, rules.goal, None)


def positions(players: Array) -> Array:
    return np.stack([players["x"], players["y"]], axis=-1)


@inlined
def at(players: Array, index: int) -> Record:
    """`players[index]`, without the four instructions that let an index count from the end."""
    return players[np.uintp(index)]


@inlined
def game_indices(first: int, stop: int) -> range:
    """Unsigned, as in `at`. With one type of index, all kernels can share their callees' code."""
    return range(np.uintp(first), np.uintp(stop))


@inlined
def is_over(game: Record) -> bool:
    return game.terminated | game.truncated


@inlined
def is_choosing(game: Record, rules: Rules) -> bool:
    """`game.choosing`, in a form that the compiler can settle for a fixed assignment."""
    return rules.assignment != FIXED and game.choosing


@inlined
def is_talking(game: Record, rules: Rules) -> bool:
    """Whether the next step only sends the first messages."""
    return rules.message_size > 0 and game.steps == 0


@inlined
def is_waiting(game: Record, rules: Rules) -> bool:
    """Whether nobody moves in the next step: it sends those, or it settles the targets."""
    return is_talking(game, rules) or (game.choosing and rules.assignment != SWITCHING)


@inlined
def can_capture(pursuer: Record, evader: Record) -> bool:
    """Whether the pursuer may be assigned to the evader."""
    return pursuer.active and evader.active and pursuer.speed > evader.speed


@inlined
def assign(players: Array, n_pursuers: int, index: int, target: int) -> None:
    """Give a pursuer its target, or none if it may not capture that evader."""
    allowed = target != NOBODY and can_capture(players[index], players[n_pursuers + target])
    players[index].target = target if allowed else NOBODY
