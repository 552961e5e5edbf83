"""The players of many games, as arrays."""

from dataclasses import fields
from typing import Any, Self

import numpy as np

from bddg_env._records import positions
from bddg_env._support import Array, with_own_arrays
from bddg_env.scenarios._settings import Settings

_FIXED = {"settings", "action_format", *(field.name for field in fields(Settings))}


class Players:
    """Each property is a copy with a row per game. Players are pursuers, then evaders."""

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

    @property
    def positions(self) -> Array:
        """(games, players, 2)"""
        return positions(self._players)

    @property
    def heights(self) -> Array:
        """(games, players): above the border, or from the zone."""
        return self.settings.heights(self.positions)

    @property
    def speeds(self) -> Array:
        """(games, players)"""
        return self._players["speed"].copy()

    @property
    def active(self) -> Array:
        """(games, players): who has not finished."""
        return self._players["active"].copy()

    @property
    def weights(self) -> Array:
        """(games, evaders)"""
        return self._players["weight"][:, self.settings.n_pursuers :].copy()

    @property
    def assignments(self) -> Array:
        """(games, pursuers): each pursuer's evader, or -1."""
        return self._players["target"][:, : self.settings.n_pursuers].astype(np.int64)
