"""The players of many games, as arrays."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, Self, cast

import numpy as np

from bddg_env._records import positions
from bddg_env._support import Array, with_own_arrays
from bddg_env.scenarios._settings import Settings

_FIXED = {"settings", "action_format", *(field.name for field in fields(Settings))}


def read_only(read: Callable[[Any], Array]) -> Array:
    """A property whose array refuses a write, which would otherwise change nothing in the games."""

    @wraps(read)
    def frozen(games: Any) -> Array:
        array = read(games)
        array.setflags(write=False)
        return array

    return cast(Array, property(frozen))


class Players:
    """Each property is a read-only copy with a row per game. Pursuers come before evaders."""

    settings: Settings
    _players: Array

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _FIXED:
            raise AttributeError(
                f"{name} is fixed once {type(self).__name__} are made. Make others with new "
                "Settings, or set max_cycles and starts on an environment."
            )
        object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_own_arrays(state))

    def _shallow_copy(self) -> Self:
        """It shares every array with this one."""
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        return clone

    @read_only
    def positions(self) -> Array:
        """(games, players, 2)"""
        return positions(self._players)

    @read_only
    def heights(self) -> Array:
        """(games, players): above the border, or from the zone."""
        return self.settings.heights(positions(self._players))

    @read_only
    def speeds(self) -> Array:
        """(games, players)"""
        return self._players["speed"].copy()

    @read_only
    def active(self) -> Array:
        """(games, players): who has not finished."""
        return self._players["active"].copy()

    @read_only
    def weights(self) -> Array:
        """(games, evaders)"""
        return self._players["weight"][:, self.settings.n_pursuers :].copy()

    @read_only
    def assignments(self) -> Array:
        """(games, pursuers): each pursuer's evader, or -1."""
        return self._players["target"][:, : self.settings.n_pursuers].astype(np.int64)
