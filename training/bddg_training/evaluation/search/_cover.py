"""Which states a sweep keeps: those that promise most, as far apart as they can be.

A state's place is where it lies in one evader's engagement: its sight lines and its height.
"""

import numpy as np

from bddg_env import Settings, features
from bddg_env._support import Array

_HEIGHT_SCALE = 2  # a unit of length in height counts as much as this many radians of bearing
_LEAD_SCALE = np.array([1, 1, 1, 0.3], np.float32)  # a flaw may well hold at other heights
_LEAD_CELL = 0.1
_LEAST_ERROR = 0.1  # 1 - the cosine, which is 26 degrees
_LEADS_A_ROUND = 300
_LOSS_HANDICAP = 4  # on the ranks by loss, once there are leads to follow


def places(seen: Array, settings: Settings) -> Array:
    """(2, K, 4) from K observations: each sight line's direction, log distance and the height."""
    lines = seen[:, : features.SHARE].reshape(-1, 2, 4).swapaxes(0, 1).copy()
    lines[..., 2] = np.log(lines[..., 2] + 0.01) / 2
    lines[..., 3] = _HEIGHT_SCALE * seen[:, features.EVADER_HEIGHT]
    if settings.zone:  # as seen with the zone below, so that a lead serves all round it
        rows = features.roster(seen)[:, len(settings.agents)]
        x, y = rows[:, features.EVADER_DOWNHILL_X], rows[:, features.EVADER_DOWNHILL_Y]
        turned = (lines[..., 0] + 1j * lines[..., 1]) * (-y - 1j * x)
        lines[..., 0], lines[..., 1] = turned.real, turned.imag
    return lines


def coordinates(lines: Array) -> Array:
    """(K, axes) from `places`. Both lines have the same height, and there may be no second."""
    return np.hstack([lines[0], lines[1, :, :3]]) if lines[1, :, :2].any() else lines[0]


class Leads:
    """Places where the policy steered badly. A flaw is the policy's, so they serve all starts."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._cells, self._new = np.empty((0, 4), np.int64), list[Array]()

    def __bool__(self) -> bool:
        return len(self._cells) > 0

    def note(self, seen: Array, errors: Array, rng: np.random.Generator) -> None:
        """From (games, teammates) errors of heading, and the observations that led to them."""
        erring = rng.permutation(np.flatnonzero(errors > _LEAST_ERROR))[:_LEADS_A_ROUND]
        lines = places(seen[np.unravel_index(erring, errors.shape)], self._settings)
        self._new.append(np.rint(lines[0] / _LEAD_CELL).astype(np.int64))

    def adopt(self) -> None:
        """From now on, follow those that have been noted."""
        self._cells, self._new = np.unique(np.vstack([self._cells, *self._new]), axis=0), []
        if self:
            from scipy.spatial import KDTree  # SciPy is slow to import

            self._tree = KDTree(self._cells * _LEAD_CELL * _LEAD_SCALE, 32, balanced_tree=False)

    def distances(self, lines: Array) -> Array:
        """(K,) from the nearer sight line of each of `places` to about the nearest lead."""
        distances, is_line = np.full(lines.shape[:2], np.inf), lines[..., :2].any(axis=-1)
        distances[is_line] = self._tree.query(lines[is_line] * _LEAD_SCALE, eps=1)[0]
        return distances.min(axis=0)


def promise(balances: Array, errors: Array, distances: Array | None, running: Array) -> Array:
    """(starts, states) from 1 down to 0, by a state's best rank among its start's.

    It ranks by the policy's loss, by its recent errors of heading, and by how near a flaw may be.
    The largest loss always comes first.
    """

    def ranks(merits: Array) -> Array:
        return np.where(running, -merits, np.inf).argsort(axis=1, kind="stable").argsort(axis=1)

    rank = ranks(balances)
    if distances is not None:
        rank = np.minimum(_LOSS_HANDICAP * rank, 1 + ranks(-distances))
    rank = np.where(errors > _LEAST_ERROR / 10, np.minimum(rank, 1 + ranks(errors)), rank)
    return running / (1 + rank)


def spread_out(points: Array, weights: Array, count: int) -> Array:
    """(starts, count) indices, by farthest-point sampling of `coordinates` with these weights."""
    points = np.ascontiguousarray(points.T).reshape(-1, *weights.shape)
    weights = weights.astype(np.float32)
    starts, kept = np.arange(len(weights)), np.empty((len(weights), count), np.int64)
    squares = np.full(weights.shape, 1e3, np.float32)  # of the distance to the nearest one kept
    for k in range(count):
        kept[:, k] = ((squares + 1e-9) * weights).argmax(axis=1)
        offsets = points - points[:, starts, kept[:, k], None]
        np.minimum(squares, np.einsum("a...,a...", offsets, offsets), out=squares)
    return kept
