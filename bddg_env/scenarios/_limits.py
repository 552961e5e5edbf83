"""What a team cannot sense or do."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from bddg_env._support import non_negative, one_of, positive, whole_number

MAX_DELAY = 1000


@dataclass(frozen=True)
class Limits:
    """One team's limits. Lengths are in the game's units. Teammates share what they sense.

    Attributes:
        delay: The team sees the whole game this many steps late, and the start until then.
        noise: The standard deviation of a Gaussian error on each coordinate of an opponent.
        sensing_range: An opponent that is further than this from every teammate is not shown.
        turn_radius: A heading turns by at most speed * dt / turn_radius radians a step. The first
            is free.
    """

    delay: int = 0
    noise: float = 0.0
    sensing_range: float | None = None
    turn_radius: float | None = None

    def __post_init__(self) -> None:
        checked = {
            "delay": whole_number("delay, in steps,", self.delay, 0, MAX_DELAY),
            "noise": non_negative("noise", self.noise),
        }
        for name in ("sensing_range", "turn_radius"):
            if (value := getattr(self, name)) is not None:
                checked[name] = positive(name, value)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __bool__(self) -> bool:
        return self.on_sensing or self.turn_radius is not None

    @property
    def on_sensing(self) -> bool:
        """Whether the team is shown anything but the true game."""
        return bool(self.delay or self.noise or self.sensing_range)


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
    pairs = [part.partition("=") for part in text.split(",") if part.strip() not in ("", "none")]
    try:
        numbers = {key.strip().replace("-", "_"): float(number) for key, _, number in pairs}
    except ValueError:
        raise ValueError(f"Write {name} like delay=9,noise=0.5, not {text!r:.100}.") from None
    if len(numbers) < len(pairs):
        raise ValueError(f"{name} gives a limit twice, in {text!r:.100}. Keep one.")
    return {key: int(number) if number.is_integer() else number for key, number in numbers.items()}
