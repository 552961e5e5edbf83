"""The arguments of `reset`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeGuard

import numpy as np

from bddg_env._support import Array, meant_as, whole_number
from bddg_env.scenarios._causes import check_starts
from bddg_env.scenarios._scenario import PLAYER_KEYS, Scenario
from bddg_env.scenarios._settings import (
    Settings,
    check_fit,
    check_start,
    load_scenario_with_rules,
    warn_of_long_steps,
)
from bddg_env.solver._solve import stack_players

Seed = int | Sequence[int | None] | None

_OPTIONS = ("scenario", "reset_mask")
_SINGLE = type(None), int, str  # the usual seeds and scenarios, which are quick to tell
_SETTINGS = [field.name for field in fields(Settings)]


def check_options(options: Any) -> None:
    """Refuse an option that was meant for us but would do nothing. Others may be a wrapper's."""
    if options is not None and not isinstance(options, Mapping):
        raise ValueError(f"options must be a dict with a 'scenario', not {options!r:.100}.")
    for key in options or ():
        if key in _OPTIONS:
            continue
        if meant := "reset_mask" if key == "mask" else meant_as(key, _OPTIONS):
            cure = f"Did you mean {meant!r}?"
        elif key in PLAYER_KEYS:
            cure = "Give the players as options={'scenario': ...}."
        elif key == "seed":
            cure = "Give it as reset(seed=...)."
        elif key in _SETTINGS:
            cure = f"Make the environment with {key}=."
        else:
            continue
        raise ValueError(f"reset has no option {key!r:.100}. {cure}")


def masked(mask: Any, size: int) -> Array:
    """The indices of the games to reset."""
    if mask is None:
        return np.arange(size)
    if np.shape(mask) != (size,) or np.asarray(mask).dtype != bool:
        raise ValueError(f"reset_mask must be {size} booleans, one for each game.")
    return np.flatnonzero(mask)


def seeded(seed: Seed, indices: Array, size: int) -> tuple[Array, Array]:
    """Those of `indices` that get a seed, and the seeds. Game i gets seed + i, as in Gymnasium."""
    if _is_list(seed):
        if len(seed) != size:
            raise ValueError(f"Give one seed, or a list of {size}, not of {len(seed)}.")
        seeds = list(seed)  # OmegaConf's lists refuse NumPy's integers as indices
        indices = np.array([g for g in indices if seeds[g] is not None], np.int64)
        return indices, np.array([_as_uint64(seeds[g]) for g in indices], np.uint64)
    if seed is None:
        return indices[:0], np.empty(0, np.uint64)
    return indices, indices.astype(np.uint64) + _as_uint64(seed)


def given_starts(given: Any, indices: Array, size: int, settings: Settings) -> tuple[Array, Array]:
    """Those of `indices` that are given a start, and their players."""
    sources = list(given) if _is_list(given) else [given]
    if len(sources) not in (1, size):
        raise ValueError(f"Give one scenario, or a list of {size}, not of {len(sources)}.")
    if len(sources) > 1:
        indices = np.array([g for g in indices if sources[g] is not None], np.int64)
        sources = [sources[g] for g in indices]
    if not len(indices) or sources[0] is None:
        return indices[:0], np.empty(0)
    starts, n, _ = stack_players(_players_of(source, settings) for source in sources)
    check_fit(settings, starts, "The scenario")
    check_starts(starts, n, settings.capture_radius, settings.zone, settings.assignment)
    warn_of_long_steps(settings._rules, starts["speed"][:, :n].max())
    return indices, starts


def _players_of(source: Any, settings: Settings) -> Scenario:
    scenario, rules = load_scenario_with_rules(source)
    check_start(settings, scenario, "The scenario")
    if others := [name for name, value in rules.items() if value != getattr(settings, name)]:
        raise ValueError(
            f"The scenario has its own {', '.join(others)}, and a reset cannot change the rules. "
            "Make an environment for it with scenario=, or give load_scenario(...) of it to take "
            "only its players."
        )
    return scenario


def _is_list(given: Any) -> TypeGuard[Sequence[Any]]:
    return not isinstance(given, _SINGLE) and isinstance(given, Sequence | np.ndarray)


def _as_uint64(seed: Any) -> np.uint64:
    return np.uint64(whole_number("seed", seed, 0) % 2**64)
