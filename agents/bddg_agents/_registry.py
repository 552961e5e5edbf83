"""Policies by name or path."""

import os
from pathlib import Path
from typing import Any

from bddg_agents import _choosers as choosers
from bddg_agents import _reference as reference
from bddg_agents._policy import Policy
from bddg_agents.learned._files import (
    SHIPPED,
    load_for_any_size,
    load_general,
    load_learned,
    load_pretrained_v0,
)
from bddg_agents.value_iteration._agent import ValueIteration
from bddg_env import Settings
from bddg_env._support import one_of

_REFERENCE: dict[str, type[Policy]] = {
    policy.name: policy
    for policy in (
        reference.SaddlePoint,
        reference.Random,
        reference.Greedy,
        reference.Dodging,
        reference.Fleeing,
        reference.PurePursuit,
        reference.ConstantBearing,
        choosers.NearestTarget,
        choosers.LeftToRight,
        choosers.LeastDistance,
        choosers.RandomSubset,
        reference.StraightToBorder,
        reference.WrongAssignment,
        reference.HeldHeading,
        reference.Memoryless,
        reference.Filtered,
        reference.Silent,
        reference.CounterSteering,
        ValueIteration,
    )
}
_NOISY = "saddle-point~"


def names(team: str | None = None) -> list[str]:
    """The names that `make` knows; with a team, only those that play it."""
    fitting = [name for name, policy in _REFERENCE.items() if team in (None, *policy.teams)]
    return [*fitting, "pretrained", "pretrained-v0", "unaided", "general"]


def make(
    name: str | os.PathLike[str], env: Any, *, seed: int | None = None, noise: float | None = None
) -> Policy:
    """A policy for an environment.

    Args:
        name: One of `names()`, or a run folder or .npz file from `bddg train`.
            "saddle-point~0.3" is short for `noise=0.3`.
        env: Any of this package's environments, wrapped or not, or its `Settings`.
        seed: For policies that draw random numbers.
        noise: The standard deviation, in radians, of an error added to every heading.
    """
    settings = settings_of(env)
    if isinstance(name, str) and name.startswith(_NOISY):
        if noise is not None:
            raise ValueError(f"{name} has its noise in its name. Leave out noise=.")
        name, noise = "saddle-point", _as_noise(name.removeprefix(_NOISY))
    if noise is not None:
        guided = {k: v for k, v in _REFERENCE.items() if issubclass(v, reference.Guided)}
        return guided[one_of("policy with noise", name, guided)](settings, seed, noise)
    if name in _REFERENCE:
        return _REFERENCE[str(name)](settings, seed)
    if name in SHIPPED:
        return load_for_any_size(str(name), settings)
    if name == "general":
        return load_general(settings)
    if name == "pretrained-v0":
        return load_pretrained_v0(settings)
    path = Path(name)
    if not (path.exists() or path.suffix or len(path.parts) > 1):
        one_of("policy", str(name), names())
    return load_learned(path, settings)


def settings_of(env: Any) -> Settings:
    settings = getattr(getattr(env, "unwrapped", env), "settings", env)
    if not isinstance(settings, Settings):
        raise TypeError(f"Expected a bddg-env environment or its Settings, not {env!r:.100}.")
    return settings


def _as_noise(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"Give the noise in radians, as in {_NOISY}0.3, not {text!r}.") from None
