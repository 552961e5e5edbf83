"""Checks of user input. Each error names the argument, the cause and the cure."""

import difflib
import importlib
import math
from collections.abc import Iterable
from functools import partial
from numbers import Integral, Real
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bddg_env._compiler import kernel

Array: TypeAlias = NDArray[Any]

TEAMS = ("pursuers", "evaders")
LARGEST = 1e12  # keeps the fourth powers inside the geometry far from overflow


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    options = list(choices)
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value)[:100], options, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise ValueError(f"Unknown {name} {value!r:.100}. {hint}Choose from: {', '.join(options)}.")


def meant_as(key: Any, names: Iterable[str]) -> str | None:
    """The name that a key is or nearly is. For tables in which others may have keys as well."""
    close = difflib.get_close_matches(str(key)[:100].lower(), list(names), n=1, cutoff=0.75)
    return close[0] if close else None


def name_of(function: Any) -> str:
    """What to call a user's function, partial or callable object in a message."""
    inner = function.func if isinstance(function, partial) else function
    return str(getattr(inner, "__name__", type(inner).__name__))


def other_team(name: str) -> str:
    return TEAMS[1 - TEAMS.index(one_of("team", name, TEAMS))]


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r:.100}.")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= LARGEST:  # type: ignore[operator]
        raise ValueError(f"{name} must be a number from 0 to {LARGEST:g}, not {value!r:.100}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, Real) and value <= 0:
        raise ValueError(f"{name} must be greater than 0, not {value!r}.")
    return non_negative(name, value)


def are_numbers(array: Array) -> bool:
    """Whole numbers or floats, also of a kind that NumPy itself lacks, such as bfloat16."""
    return array.dtype.kind in "iuf" or (
        array.dtype.kind == "V" and np.can_cast(array.dtype, float)
    )


def finite_array(name: str, value: Any) -> Array:
    """A float copy of `value`. Text, booleans and ragged lists are refused, not converted."""
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "iuf"):
        for item in np.array(value, dtype=object).ravel():
            if isinstance(item, bool) or not isinstance(item, Real):
                raise ValueError(
                    f"{name} must hold only numbers, in rows of equal length; found {item!r:.100}."
                )
    try:
        array = np.array(value, dtype=np.float64)
    except OverflowError:
        array = np.array(np.inf)
    if not (np.abs(array) <= LARGEST).all():
        raise ValueError(
            f"{name} must be finite (no NaN or infinity) and at most {LARGEST:g} in size."
        )
    return array


@kernel
def all_finite(rows: Array) -> bool:
    finite = True
    for number in rows.flat:
        finite &= abs(number) < math.inf
    return finite


def target_list(value: Any, n_pursuers: int, n_evaders: int) -> tuple[int, ...]:
    """An assignment given by the user: an evader's index, or -1, for each pursuer."""
    if isinstance(value, str) or np.ndim(value) != 1 or len(value) != n_pursuers:
        raise ValueError(
            f"assignment must list one evader index (or -1) for each of the {n_pursuers} "
            f"pursuers, not {value!r:.100}."
        )
    return tuple(whole_number("Each assignment entry", item, -1, n_evaders - 1) for item in value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {error.name}, which comes with the '{extra}' extra. "
            f'In your clone of bddg-env, run: pip install ".[{extra}]"',
            name=error.name,
        ) from error
