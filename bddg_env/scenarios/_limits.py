"""What a team cannot sense or do, and what its players may tell each other."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from bddg_env._support import Array, non_negative, one_of, positive, whole_number

MAX_DELAY, MAX_MESSAGE = 1000, 256
# The limits that may differ from player to player, each with the number that means "no limit".
PER_PLAYER = {
    "noise": 0.0,
    "sensing_range": math.inf,
    "turn_radius": 0.0,
    "teammate_range": math.inf,
    "inertia": 0.0,
}
_ALWAYS_STORED = ("delay", "noise", "sensing_range", "turn_radius")


@dataclass(frozen=True)
class Limits:
    """One team's limits. Lengths are in the game's units.

    The noise, the ranges, the turn radius and the inertia are one number for the team, or a list
    with one for each player, in which None is no limit.

    Attributes:
        delay: The team sees the whole game this many steps late, and the start until then.
        noise: The standard deviation of a Gaussian error on each coordinate of an opponent.
        sensing_range: A player does not see an opponent that is further away than this.
        turn_radius: A heading turns by at most speed * dt / turn_radius radians a step. The first
            is free.
        shared_view: Teammates share one picture, with the best sighting of each opponent. Without,
            each player has only what it senses itself.
        teammate_range: Without a shared view, a player does not see a teammate beyond this.
        message_size: Each action ends in this many numbers, which teammates see at the next step.
        inertia: A step moves the velocity 1 / (1 + inertia) of the way to the one that is asked
            for. The first is free.
    """

    delay: int = 0
    noise: float | Sequence[float | None] = 0.0
    sensing_range: float | Sequence[float | None] | None = None
    turn_radius: float | Sequence[float | None] | None = None
    shared_view: bool = True
    teammate_range: float | Sequence[float | None] | None = None
    message_size: int = 0
    inertia: float | Sequence[float | None] = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.shared_view, bool | np.bool_):
            raise ValueError(f"shared_view must be True or False, not {self.shared_view!r:.100}.")
        checked: dict[str, Any] = {
            "delay": whole_number("delay, in steps,", self.delay, 0, MAX_DELAY),
            "shared_view": bool(self.shared_view),
            "message_size": whole_number("message_size", self.message_size, 0, MAX_MESSAGE),
            **{name: _per_player(name, getattr(self, name)) for name in PER_PLAYER},
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.shared_view and self.teammate_range is not None:
            raise ValueError(
                "teammate_range needs shared_view=False, since a shared view has every teammate."
            )

    def __bool__(self) -> bool:
        return any(getattr(self, field.name) != field.default for field in fields(self))

    def __str__(self) -> str:
        """As on the command line."""
        own = (field.name for field in fields(self) if getattr(self, field.name) != field.default)
        pairs = (f"{name}={json.dumps(getattr(self, name))}" for name in own)
        return ",".join(pairs).replace("null", "none").replace(" ", "") or "none"

    def each(self, name: str) -> Array:
        """One limit as floats: a single one, or one for each player. A range may be infinite."""
        given, unlimited = getattr(self, name), PER_PLAYER[one_of("limit", name, PER_PLAYER)]
        amounts = given if isinstance(given, tuple) else [given]
        return np.array([unlimited if amount is None else amount for amount in amounts])

    @cached_property
    def obscures_opponents(self) -> bool:
        """Whether some player may be shown an opponent with noise, or not at all."""
        is_keen = (self.each("noise") == 0) & (self.each("sensing_range") == math.inf)
        return not (is_keen.any() if self.shared_view else is_keen.all())

    @property
    def obscures(self) -> bool:
        """Whether that holds, or some player may miss a teammate. A delay obscures nothing."""
        return self.obscures_opponents or self.teammate_range is not None

    @property
    def on_sensing(self) -> bool:
        """Whether the team is shown anything but the true game."""
        return bool(self.delay) or self.obscures

    def to_dict(self) -> dict[str, Any]:
        """Its arguments. Later limits are left out unless set, so stored settings stay equal."""
        given = asdict(self).items()
        return {k: v for k, v in given if k in _ALWAYS_STORED or v != getattr(Limits, k)}


def _per_player(name: str, given: Any) -> Any:
    """A number, or a tuple of them. A list without any limit becomes the default."""
    default = getattr(Limits, name)

    def checked(amount: Any, check: Callable[[str, Any], float]) -> float | None:
        # TOML has no None, so a file says "none", or inf for a range.
        is_none = amount is None or str(amount).lower() == "none"
        return default if is_none or amount == PER_PLAYER[name] == math.inf else check(name, amount)

    check = positive if name == "turn_radius" else non_negative
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, Sequence) and not isinstance(given, str):
        amounts = tuple(checked(amount, check) for amount in given)
        return default if set(amounts) == {default} else amounts
    if name == "sensing_range" and given == 0:  # which could be meant as no limit, as noise=0 is
        raise ValueError(
            "sensing_range must be greater than 0. Give None for no limit, or a list such as "
            "[0, 0] for players that see no opponent."
        )
    return checked(given, check)


def check_team_size(name: str, limits: Limits | None, size: int) -> None:
    for key in PER_PLAYER:
        if isinstance(amounts := getattr(limits, key, None), tuple) and len(amounts) != size:
            raise ValueError(
                f"In {name}: {key} lists {len(amounts)} players, but the team has {size}. Give one "
                "number for each, or a single number without brackets for all."
            )


def as_limits(name: str, given: Any) -> Limits | None:
    """None if they limit nothing."""
    if isinstance(given, str):
        given = _parsed(name, given)
    if not isinstance(given, Limits | Mapping):
        raise ValueError(
            f"{name} must be a Limits or a dict, such as {{'delay': 9}}, not {given!r:.100}."
        )
    if isinstance(given, Mapping):
        names = [field.name for field in fields(Limits)]
        try:
            given = Limits(**{one_of("key", key, names): given[key] for key in given})
        except ValueError as error:
            raise ValueError(f"In {name}: {error}") from None
    return given or None


def _parsed(name: str, text: str) -> dict[str, Any]:
    """From the command line's form. "none" lifts a task's own limits."""
    parts = re.split(r",(?![^\[]*\])", text)  # at the commas outside brackets
    pairs = [part.partition("=") for part in parts if part.strip() not in ("", "none")]
    try:
        table = {key.strip().replace("-", "_"): _value(word) for key, _, word in pairs}
    except ValueError:
        raise ValueError(
            f"Write {name} like delay=9,noise=0.5 or shared_view=false,sensing_range=[none,8], "
            f"not {text!r:.100}."
        ) from None
    if len(table) < len(pairs):
        raise ValueError(f"{name} gives a limit twice, in {text!r:.100}. Keep one.")
    return table


def _value(text: str) -> Any:
    word, constants = text.strip().lower(), {"true": True, "false": False, "none": None}
    if word.startswith("[") and word.endswith("]"):
        return [_value(part) for part in word[1:-1].split(",")]
    if word in constants:
        return constants[word]
    return int(number) if (number := float(word)).is_integer() else number
