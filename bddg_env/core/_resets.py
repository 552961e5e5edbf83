"""The arguments of `reset`, checked."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from bddg_env._support import Array, whole_number
from bddg_env.scenarios._scenario import Scenario
from bddg_env.scenarios._settings import (
    Settings,
    check_fit,
    load_scenario_with_rules,
    warn_of_long_steps,
)
from bddg_env.solver._solve import stack_players

Seed = int | Sequence[int | None] | None


def masked(mask: Any, size: int) -> Array:
    """The indices of the games to reset."""
    if mask is None:
        return np.arange(size)
    if np.shape(mask) != (size,) or np.asarray(mask).dtype != bool:
        raise ValueError(f"reset_mask must be {size} booleans, one for each game.")
    return np.flatnonzero(mask)


def seeded(seed: Seed, indices: Array, size: int) -> tuple[Array, Array]:
    """Those of `indices` that get a seed, and the seeds. Game i gets seed + i, as in Gymnasium."""
    if isinstance(seed, Sequence | np.ndarray) and not isinstance(seed, str):
        if len(seed) != size:
            raise ValueError(f"Give one seed, or a list of {size}, not of {len(seed)}.")
        indices = np.array([g for g in indices if seed[g] is not None], np.int64)
        return indices, np.array([_as_uint64(seed[g]) for g in indices], np.uint64)
    if seed is None:
        return indices[:0], np.empty(0, np.uint64)
    return indices, indices.astype(np.uint64) + _as_uint64(seed)


def given_starts(given: Any, indices: Array, size: int, settings: Settings) -> tuple[Array, Array]:
    """Those of `indices` that are given a start, and their players."""
    sources = given if isinstance(given, list | tuple) else [given]
    if len(sources) not in (1, size):
        raise ValueError(f"Give one scenario, or a list of {size}, not of {len(sources)}.")
    if len(sources) > 1:
        indices = np.array([g for g in indices if sources[g] is not None], np.int64)
        sources = [sources[g] for g in indices]
    if not len(indices) or sources[0] is None:
        return indices[:0], np.empty(0)
    starts, n, m = stack_players(_players_of(source, settings) for source in sources)
    if (n, m) != (settings.n_pursuers, settings.n_evaders):
        raise ValueError(
            f"The scenario is {n}v{m}, but this environment is {settings.n_pursuers}v"
            f"{settings.n_evaders}. Make an environment for it, with scenario=."
        )
    check_fit(settings, starts)
    warn_of_long_steps(settings._rules, starts["speed"][:, :n].max())
    return indices, starts


def _players_of(source: Any, settings: Settings) -> Scenario:
    scenario, rules = load_scenario_with_rules(source)
    if scenario.zone != settings.zone:
        raise ValueError(
            f"The scenario defends {scenario.zone or 'the border'}, but this environment "
            f"{settings.zone or 'the border'}. Make an environment for it, with scenario=."
        )
    if others := [name for name, value in rules.items() if value != getattr(settings, name)]:
        warnings.warn(
            f"A reset takes only the players of a scenario, not its {', '.join(others)}. "
            "Make an environment with scenario= to get its rules too.",
            stacklevel=2,
        )
    return scenario


def _as_uint64(seed: Any) -> np.uint64:
    return np.uint64(whole_number("seed", seed, 0) % 2**64)
