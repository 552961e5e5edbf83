"""The tasks on which the shipped weights were trained. A test holds them to the suites."""

from typing import Any

from bddg_env import Limits, Settings, Zone

_LIMITED: dict[str, tuple[str, Any, float]] = {  # the limit, its size, and the capture radius
    "delayed": ("delay", 9, 2),
    "noisy": ("noise", 1.5, 1),
    "shortsighted": ("sensing_range", 8, 1),
    "turning": ("turn_radius", 2.5, 1),
}
_ZONES = {
    "disc": Zone([[0, 0]], 2),
    "polygon": Zone([[-4, -1], [0, -2], [4, -1], [3, 2], [-2, 3]]),
}
_NEGLIGIBLE = 1 / 16  # of a task's limit


def felt_kinds(limits: Limits) -> list[str]:
    """The kinds of task whose limit is among these, at more than a negligible size."""
    kinds = []
    for kind, (name, size, _) in _LIMITED.items():
        if name == "sensing_range":
            is_felt = _NEGLIGIBLE * limits.each(name).min() < size
        else:
            amount = limits.delay if name == "delay" else limits.each(name).max()
            is_felt = amount > _NEGLIGIBLE * size
        kinds += [kind] * bool(is_felt)
    return kinds


def is_game_of(task: str, settings: Settings) -> bool:
    """Whether these are the task's teams, choice of targets, goal, limits and capture radius."""
    sizes, _, kind = task.partition("-")
    limits, radius = Limits(), Settings().capture_radius
    if kind in _LIMITED:
        name, size, radius = _LIMITED[kind]
        limits = Limits(**{name: size})
    return (
        sizes == f"{settings.n_pursuers}v{settings.n_evaders}"
        and (kind == "committed") == (settings.assignment == "committed")
        and (kind == "switching") == (settings.assignment == "switching")
        and _ZONES.get(kind) == settings.zone
        and (limits, Limits()) == (settings.limits("pursuers"), settings.limits("evaders"))
        and radius == settings.capture_radius
    )
