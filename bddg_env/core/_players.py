"""The players of many games, as arrays."""

import numpy as np

from bddg_env._records import positions
from bddg_env._support import Array
from bddg_env.scenarios._settings import Settings


class Players:
    """Each property is a copy with a row per game. Players are pursuers, then evaders."""

    settings: Settings
    _teams: Array

    @property
    def positions(self) -> Array:
        """(games, players, 2)"""
        return positions(self._teams)

    @property
    def speeds(self) -> Array:
        """(games, players)"""
        return self._teams["speed"].copy()

    @property
    def active(self) -> Array:
        """(games, players): who has not finished."""
        return self._teams["active"].copy()

    @property
    def weights(self) -> Array:
        """(games, evaders)"""
        return self._teams["weight"][:, self.settings.n_pursuers :].copy()

    @property
    def assignments(self) -> Array:
        """(games, pursuers): each pursuer's evader, or -1."""
        return self._teams["target"][:, : self.settings.n_pursuers].astype(np.int64)
