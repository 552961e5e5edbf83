"""What an action means: a heading, then any choice of target, then any message."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from bddg_env._compiler import entry_point, inlined, inverse_roots, kernel
from bddg_env._geometry import unit
from bddg_env._records import ANGLE, BLUFFING, DISCRETE, FIXED, VELOCITY, Rules, assign
from bddg_env._support import Array, all_finite, are_numbers
from bddg_env.scenarios._settings import Settings

_FLOAT32 = np.dtype(np.float32)
_MOST_ACTIONS = 2**24  # float32 holds every whole number up to this
_MADE_FOR = ("n_pursuers", "n_evaders", "pursuers_choose", "action_type", "n_headings", "units")


class ActionFormat:
    """The actions of an environment with these settings.

    Attributes:
        shape: Of one agent's action.
        width: How many numbers that is.
        discrete: Whether an action is one whole number.
        message_size: The numbers in a message. A discrete one is all zeros, or has a single 1.
    """

    message_size = 0

    def __init__(self, settings: Settings) -> None:
        self._rules, self._n_evaders = settings._rules, settings.n_evaders
        self._settings, self._choosing = settings, settings.pursuers_choose
        self.discrete = settings.action_type == "discrete"
        self.message_size = settings.message_size
        self._count = self._rules.n_headings * (self._n_evaders if self._choosing else 1)
        self._count *= 1 + self.message_size
        if self.discrete and self.message_size and self._count > _MOST_ACTIONS:
            raise ValueError(
                f"These messages would make {self._count:,} discrete actions, and the limit is "
                f"{_MOST_ACTIONS:,}. Lower message_size or n_headings."
            )
        rest = self._n_evaders * self._choosing + self.message_size
        self.width = 1 if self.discrete else (2 if settings.can_stand_still else 1) + rest
        self.shape = self.shape_for(1)

    def shape_for(self, n_agents: int) -> tuple[int, ...]:
        """The shape of this many agents' actions, end to end."""
        return () if self.discrete and n_agents == 1 else (n_agents * self.width,)

    def space(self, n_agents: int = 1, team: str | None = None) -> spaces.Space[Any]:
        """The space of this many agents' actions, end to end.

        Its attribute `made_for` tells what a model trained on it expects, and is saved with it.
        """
        shape, counts = self.shape_for(n_agents), [self._count] * n_agents
        space: Any
        if self.discrete:
            space = spaces.MultiDiscrete(counts) if shape else spaces.Discrete(self._count)
        else:
            space = spaces.Box(-1.0, 1.0, shape, np.float32)
        space.made_for = {name: getattr(self._settings, name) for name in _MADE_FOR} | {
            "team": team,
            "settings": self._settings._storable,
        }
        return space

    def checked(self, actions: Any, shape: tuple[int, ...], name: str = "actions") -> Array:
        """`actions` as floats with one row per agent, once they are known to be valid."""
        rows = as_floats(actions, shape, name, self.discrete)
        if len(shape) != 2 or shape[1] != self.width:
            rows = rows.reshape(-1, self.width)
        if not entry_point(all_finite, rows.dtype, (rows,))(rows):
            raise ValueError(f"{name} must be finite, but found NaN or infinity.")
        if self.discrete and ((rows < 0) | (rows >= self._count) | (rows % 1 != 0)).any():
            raise ValueError(f"{name} must be whole numbers from 0 to {self._count - 1}.")
        return rows

    def encode(
        self, headings: Array, targets: Array | None = None, messages: Array | None = None
    ) -> Array:
        """The actions nearest to (..., 2) unit headings, choosing (...) targets if they must.

        A shorter heading asks for less speed, if the actions are velocities. Without
        (..., `message_size`) messages, the actions send zeros.
        """
        if targets is None and self._choosing:
            raise ValueError("The pursuers choose here, so an action needs its target as well.")
        if not self._settings.can_stand_still:
            headings = np.arctan2(headings[..., 1:], headings[..., :1]) / np.pi
        if self.discrete:
            count = self._rules.n_headings
            actions = np.rint(headings * count / 2).astype(np.int64) % count
            actions = actions[..., 0]
            if self._choosing:
                actions = actions + count * np.maximum(np.asarray(targets), 0)
            return actions if messages is None else self.with_messages(actions, messages)
        first, stop = headings.shape[-1], self.width - self.message_size
        actions = np.zeros((*headings.shape[:-1], self.width), np.float32)
        actions[..., :first] = headings
        if self._choosing:
            actions[..., first:stop] = np.asarray(targets)[..., None] == np.arange(self._n_evaders)
        if self.message_size and messages is not None:
            actions[..., stop:] = messages
        return actions

    def messages(self, actions: Any) -> Array:
        """The (..., `message_size`) messages that these actions send."""
        lead = np.shape(actions)[: np.ndim(actions) - len(self.shape)]
        rows = self.checked(actions, lead + self.shape)
        out = np.empty((len(rows), self.message_size), np.float32)
        _read_messages(rows, self._rules, self._n_evaders, out)
        return out.reshape(*lead, self.message_size)

    def with_messages(self, actions: Array, messages: Array) -> Array:
        """These actions with other (..., `message_size`) messages, or the nearest discrete ones."""
        if not self.discrete:
            kept = actions[..., : self.width - self.message_size]
            return np.concatenate([kept, messages], axis=-1, dtype=actions.dtype)
        symbols = np.insert(np.asarray(messages, float), 0, 0.5, axis=-1).argmax(axis=-1)
        silent_actions = self._count // (1 + self.message_size)
        return actions % silent_actions + silent_actions * symbols

    def decode(self, actions: Any) -> tuple[Array, Array | None]:
        """The (..., 2) unit headings of actions, and their (...) targets if pursuers choose.

        Of a velocity, the heading's length is its share of the top speed.
        """
        lead = np.shape(actions)[: np.ndim(actions) - len(self.shape)]
        rows = self.checked(actions, lead + self.shape)
        headings, targets = np.empty((len(rows), 2)), np.empty(len(rows), np.int64)
        _decode(rows, self._rules, self._n_evaders * self._choosing, headings, targets)
        return headings.reshape(*lead, 2), targets.reshape(lead) if self._choosing else None


def as_floats(
    actions: Any, shape: tuple[int, ...], name: str = "actions", discrete: bool = False
) -> Array:
    """A contiguous array of float32 or float64, which may yet hold NaN."""
    try:
        array = np.asarray(actions)
    except ValueError:
        array = np.array(None)
    if array.dtype is not _FLOAT32 and not are_numbers(array):
        raise ValueError(f"{name} must be numbers of shape {shape}, not {actions!r:.100}.")
    if array.shape != shape:
        if not discrete or array.shape != (*shape, 1):  # as many libraries send a discrete action
            raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
        array = array[..., 0]
    return np.ascontiguousarray(array, None if array.dtype is _FLOAT32 else np.float64)


@inlined
def _direction(actions: Array, agent: int, rules: Rules) -> tuple[float, float, float]:
    """A vector along the agent's heading, and its squared length; 1 if it needs no scaling."""
    if agent >= len(actions):  # the last group of four may not be full
        return 0.0, 0.0, 1.0
    x = np.float64(actions[agent, 0])
    if rules.action_type in (ANGLE, DISCRETE):
        half_turns = (x if rules.action_type == ANGLE else 2 * x / rules.n_headings) % 2
        return math.cos(math.pi * half_turns), math.sin(math.pi * half_turns), 1.0
    y = np.float64(actions[agent, 1])
    square = x * x + y * y
    if rules.action_type == VELOCITY and square <= 1:
        return x, y, 1.0
    if actions.itemsize == 4 or 1e-200 < square < 1e200:  # the square has lost nothing
        return x, y, max(square, 1e-200)
    ux, uy = unit(x, y)
    return ux, uy, 1.0


@inlined
def _head(players: Array, index: int, direction: tuple[float, ...], scale: float) -> None:
    if index < len(players):
        player = players[index]
        speed = player.speed if player.active else 0.0
        player.vx, player.vy = speed * (direction[0] * scale), speed * (direction[1] * scale)


@inlined
def _choice(action: Array, rules: Rules, n_evaders: int) -> int:
    if rules.action_type == DISCRETE:
        return int(action[0]) // rules.n_headings % max(n_evaders, 1)
    scores, choice = action[len(action) - rules.message_size - n_evaders :], 0
    for target in range(n_evaders):
        if scores[target] > scores[choice]:
            choice = target
    return choice


@inlined
def message_number(action: Array, rules: Rules, n_evaders: int, place: int) -> float:
    """One number of an action's message, from -1 to 1."""
    if rules.action_type == DISCRETE:
        silent_actions = rules.n_headings * (1 if rules.assignment == FIXED else n_evaders)
        return 1.0 * (int(action[0]) // silent_actions == place + 1)
    return min(max(np.float64(action[len(action) - rules.message_size + place]), -1.0), 1.0)


@kernel
def _read_messages(actions: Array, rules: Rules, n_evaders: int, out: Array) -> None:
    for k in range(len(actions)):
        for place in range(rules.message_size):
            out[k, place] = message_number(actions[k], rules, n_evaders, place)


@kernel
def _decode(actions: Array, rules: Rules, n_choices: int, headings: Array, targets: Array) -> None:
    for k in range(len(actions)):
        x, y, square = _direction(actions, k, rules)
        headings[k, 0], headings[k, 1] = x / math.sqrt(square), y / math.sqrt(square)
        targets[k] = _choice(actions[k], rules, n_choices)


@inlined
def steer(players: Array, actions: Array, rules: Rules) -> None:
    """Set every player's velocity. They go in fours, to share the costly square root."""
    for i in range(0, len(players), 4):
        a, b = _direction(actions, i, rules), _direction(actions, i + 1, rules)
        c, d = _direction(actions, i + 2, rules), _direction(actions, i + 3, rules)
        scales = inverse_roots((a[2], b[2], c[2], d[2]))
        _head(players, i, a, scales[0])
        _head(players, i + 1, b, scales[1])
        _head(players, i + 2, c, scales[2])
        _head(players, i + 3, d, scales[3])


@inlined
def choose(players: Array, actions: Array, rules: Rules) -> None:
    """Set the pursuers' targets. The first evader's choice names a hidden carrier."""
    n = rules.n_pursuers
    for i in range(n):
        assign(players, n, i, _choice(actions[i], rules, len(players) - n))
    if rules.assignment == BLUFFING:
        carrier = n + _choice(actions[n], rules, len(players) - n)
        for j in range(n, len(players)):
            players[j].weight = j == carrier
