"""Picks some games out of the state that a policy returns, which is any nest of arrays."""

import math
import sys
from typing import Any, NamedTuple, Self

import numpy as np
import optree

from bddg_agents.bridge import _torch
from bddg_env._support import Array


class _GamesAxis(NamedTuple):
    index: int  # type: ignore[assignment]
    rows_per_game: int  # a game may have a row for each agent


class StateLayout(NamedTuple):
    """For each leaf of a state, its axis of games. None is a leaf that all games share."""

    axes: list[_GamesAxis | None]
    size: int  # the numbers in one game's state

    @classmethod
    def of(cls, two_games: Any, three_games: Any) -> Self | None:
        """From the states of two and of three games. None unless their shapes show the games."""
        (leaves, nest), (others, other_nest) = map(optree.tree_flatten, (two_games, three_games))
        if nest != other_nest:
            return None
        axes, size = list[_GamesAxis | None](), 0
        for leaf, other in zip(leaves, others, strict=True):
            if not (hasattr(leaf, "shape") or isinstance(leaf, int | float | str)):
                return None
            shape, other_shape = (tuple(getattr(x, "shape", ())) for x in (leaf, other))
            differing = [k for k in range(len(shape)) if shape[k] != other_shape[k]]
            if len(differing) > 1:
                return None
            axes.append(_GamesAxis(differing[0], shape[differing[0]] // 2) if differing else None)
            size += math.prod(shape) // 2 if differing else 0
        return cls(axes, size)

    @property
    def can_join(self) -> bool:
        """Whether games that are at different steps can share one state."""
        return None not in self.axes

    def take(self, state: Any, games: Array) -> Any:
        """The state of these games, which may repeat."""
        leaves, nest = self._flattened(state)
        for k, axis in enumerate(self.axes):
            if axis:
                rows = games[:, None] * axis.rows_per_game + np.arange(axis.rows_per_game)
                leaves[k] = leaves[k][(slice(None),) * axis.index + (rows.ravel(),)]
        return nest.unflatten(leaves)

    def join(self, state: Any, other: Any) -> Any:
        """One state of the games of both."""
        (leaves, nest), (others, _) = self._flattened(state), self._flattened(other)
        joined = []
        for leaf, more, axis in zip(leaves, others, self.axes, strict=True):
            library = sys.modules["torch"] if _torch.is_tensor(leaf) else leaf.__array_namespace__()
            joined.append(library.concat([leaf, more], axis=axis and axis.index))
        return nest.unflatten(joined)

    def _flattened(self, state: Any) -> tuple[list[Any], Any]:
        leaves, nest = optree.tree_flatten(state)
        if len(leaves) != len(self.axes):
            raise ValueError(
                "The policy's state changed its number of arrays within an episode. Return as many "
                "at every step, or keep the memory in the policy and give it a reset()."
            )
        return leaves, nest
