"""Pursuers that steer optimally, but choose their targets by a simple rule."""

from abc import abstractmethod
from itertools import combinations

import numpy as np

from bddg_agents._reference import Memoryless
from bddg_env import Settings, Views, features
from bddg_env._support import Array


class SimpleChooser(Memoryless):
    teams = ("pursuers",)

    def _choose(self, views: Views) -> Views:
        if not (is_choosing := views.choosing).any():
            return views
        targets = views.assignments.copy()
        choosing = Views(views.observations[is_choosing], self.settings)
        targets[is_choosing] = self._targets(choosing)
        return views.under(targets)

    @abstractmethod
    def _targets(self, views: Views) -> Array:
        """(K, pursuers): each pursuer's evader, or -1."""

    def _distances(self, views: Views) -> Array:
        """(K, pursuers, evaders). Infinite where the pursuer may not be assigned to the evader."""
        n, points = self.settings.n_pursuers, views.positions
        is_allowed = np.stack([views.can_capture(pursuer) for pursuer in range(n)], axis=1)
        distances = np.linalg.norm(points[:, :n, None] - points[:, None, n:], axis=3)
        return np.where(is_allowed, distances, np.inf)


class NearestTarget(SimpleChooser):
    """Each pursuer in turn takes the nearest evader that is free, or else the nearest."""

    name = "nearest-target"

    def _targets(self, views: Views) -> Array:
        targets, is_taken = [], np.zeros((len(views), self.settings.n_evaders), bool)
        for distances in self._distances(views).swapaxes(0, 1):
            free = _nearest(np.where(is_taken, np.inf, distances))
            targets.append(np.where(free >= 0, free, _nearest(distances)))
            is_taken |= targets[-1][:, None] == np.arange(is_taken.shape[1])
        return np.stack(targets, axis=1)


class LeastDistance(SimpleChooser):
    """The matching of least total distance. A pursuer that is left over takes the nearest."""

    name = "least-distance"

    def _targets(self, views: Views) -> Array:
        from scipy.optimize import linear_sum_assignment  # which is slow to import

        distances = self._distances(views)
        targets, is_allowed = _nearest(distances), np.isfinite(distances)
        forbidden = 1 + np.where(is_allowed, distances, 0).sum(axis=(1, 2), keepdims=True)
        for k, costs in enumerate(np.where(is_allowed, distances, forbidden)):
            pursuers, evaders = linear_sum_assignment(costs)
            is_kept = is_allowed[k, pursuers, evaders]
            targets[k, pursuers[is_kept]] = evaders[is_kept]
        return targets


class LeftToRight(SimpleChooser):
    """The k-th pursuer from the left takes the k-th evader. Unequal teams are spread evenly.

    Round a zone the order is anticlockwise, from the widest gap between any two players.
    """

    name = "left-to-right"

    def _targets(self, views: Views) -> Array:
        n, is_active = self.settings.n_pursuers, self._to_match(views)
        places = np.where(is_active, self._places(views), np.inf)
        ranks = places[:, :n].argsort(axis=1, kind="stable").argsort(axis=1)
        evaders = places[:, n:].argsort(axis=1, kind="stable")
        n_pursuers, n_evaders = (team.sum(1, keepdims=True) for team in np.split(is_active, [n], 1))
        picks = ((2 * ranks + 1) * n_evaders // (2 * n_pursuers.clip(min=1))) * is_active[:, :n]
        return np.where(
            is_active[:, :n] & (n_evaders > 0), np.take_along_axis(evaders, picks, 1), -1
        )

    def _to_match(self, views: Views) -> Array:
        """(K, players)"""
        return views.active

    def _places(self, views: Views) -> Array:
        """(K, players): how far along the goal each stands."""
        if not self.settings.zone:
            return views.positions[..., 0]
        bearings = np.angle((views.positions - np.mean(self.settings.zone.points, 0)) @ [1, 1j])
        turns = (bearings[:, None, :] - bearings[:, :, None]) % (2 * np.pi)  # from each, to each
        spans = np.where(views.active[:, None, :], turns, 0).max(axis=2)
        first = np.where(views.active, spans, np.inf).argmin(axis=1)
        return turns[np.arange(len(views)), first]


class RandomSubset(LeftToRight):
    """Against a hidden carrier: the coin picks an evader for each pursuer, all subsets alike."""

    name = "random-subset"

    def _configure(self, settings: Settings) -> None:
        if not settings.carrier:
            raise ValueError(f"{self.name} needs the coin of a game with carrier='hidden'.")
        super()._configure(settings)

    def _to_match(self, views: Views) -> Array:
        n, m = self.settings.n_pursuers, self.settings.n_evaders
        subsets = np.array([np.isin(range(m), some) for some in combinations(range(m), min(n, m))])
        picks = (views.observations[:, features.COIN].astype(float) * len(subsets)).astype(int)
        return views.active & np.pad(subsets[picks], [(0, 0), (n, 0)], constant_values=True)


def _nearest(distances: Array) -> Array:
    return np.where(np.isfinite(distances).any(axis=-1), distances.argmin(axis=-1), -1)
