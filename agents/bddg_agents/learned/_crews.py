"""The policies `pretrained` and `unaided`: two networks, which call the solver for nothing.

Each takes an evader's crew, of one ("duel") or two ("pair"), and gives the first pursuer's
heading, the evader's heading, and the logarithm of how far the evader will descend.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bddg_agents._policy import BuiltIn
from bddg_agents._reference import unit_vectors
from bddg_agents.learned._matching import best_assignments
from bddg_agents.networks import Network, crew_features, forward
from bddg_env import Settings, Views
from bddg_env._support import TEAMS, Array
from bddg_env.features import (
    CHOOSING,
    DISTANCE,
    IS_EVADER,
    SHARE,
    SPEED_RATIO,
)

_CREWS_AT_ONCE = 2**15
_DOWN = np.array([0, -1], np.float32)


class ByCrew(BuiltIn):
    """Plays both teams, at any size, scale and radius.

    Attributes:
        about: How each role was trained: its command, and any help from the solver.
    """

    name = "learned"

    def __init__(
        self, settings: Settings, networks: Mapping[str, Network], about: Mapping[str, Any]
    ) -> None:
        self._networks = dict(networks)
        self.about = dict.fromkeys((*TEAMS, "assignment"), about["duel"])
        super().__init__(settings)

    def _act(self, rows: Array) -> Array:
        sights, targets = rows[:, :SHARE].reshape(-1, 2, 4).copy(), np.zeros(len(rows), np.int64)
        sights[..., DISTANCE] *= self.settings.units[0]
        choosing = np.flatnonzero(rows[:, CHOOSING])
        count = (
            1 + len(choosing) * self.settings.n_pursuers * self.settings.n_evaders // _CREWS_AT_ONCE
        )
        for part in np.array_split(choosing, min(count, len(choosing))) if len(choosing) else ():
            sights[part], targets[part] = self._reassigned(Views(rows[part], self.settings))
        is_evader = rows[:, IS_EVADER, None] > 0
        headings = np.where(is_evader, _DOWN, 0)  # unpursued, it runs for the border
        crew_sizes = (sights[..., SPEED_RATIO] > 0).sum(axis=1)
        for size in (1, 2):
            if len(crews := np.flatnonzero(crew_sizes == size)):
                outputs = self._ask(sights[crews, :size])[0]
                headings[crews] = np.where(is_evader[crews], outputs[:, 2:], outputs[:, :2])
        return self._format.encode(unit_vectors(headings), targets)

    def _ask(self, sights: Array) -> tuple[Array, Array]:
        """(K, 4) headings and (K,) descents for crews of one size."""
        inputs, mirror, lengths = crew_features(sights, self.settings.capture_radius)
        outputs = forward(self._networks["duel" if sights.shape[1] == 1 else "pair"], inputs)
        outputs[:, 0:4:2] *= mirror[:, None]
        return outputs[:, :4], np.exp(outputs[:, 4]) * lengths

    def _reassigned(self, views: Views) -> tuple[Array, Array]:
        """Each observer's two sight lines and target under the assignment that looks best.

        Evaders reckon with it too, since switching pursuers need not keep the targets they show.
        """
        n, games, own = self.settings.n_pursuers, np.arange(len(views)), views.observers
        lines = _sight_lines(views)
        state = np.hstack([lines.reshape(len(views), -1), views.assignments])
        is_new = np.append(True, (state[1:] != state[:-1]).any(axis=1))  # teammates see one game
        is_new[1:] |= (np.diff(views.positions[:, -1, 1]) != 0) | np.diff(
            views.weights, axis=0
        ).any(axis=1)
        assignments = self._assign(views, lines, np.flatnonzero(is_new))[is_new.cumsum() - 1]

        targets = np.where(own < n, assignments[games, own.clip(max=n - 1)], own - n)
        crew_lines = lines[games, :, targets] * (assignments == targets[:, None])[..., None]
        ranks = np.where(crew_lines[..., SPEED_RATIO] > 0, crew_lines[..., DISTANCE], np.inf)
        ranks[np.arange(n) == own[:, None]] = -1  # a pursuer's own line comes first
        sights = np.zeros((len(views), 2, 4), np.float32)
        sights[:, :n] = crew_lines[games[:, None], ranks.argsort(axis=1)[:, :2]]
        return sights * (sights[:, :1, SPEED_RATIO, None] > 0), targets

    def _assign(self, views: Views, lines: Array, games: Array) -> Array:
        lines, heights = lines[games], views.positions[games, self.settings.n_pursuers :, 1]

        def capture_heights(game: Array, target: Array, *crew: Array) -> Array:
            members = np.broadcast_arrays(*(lines[game, member, target] for member in crew))
            sights = np.stack(members, axis=-2)
            result = np.full(sights.shape[:-2], -np.inf)
            able = (sights[..., SPEED_RATIO] > 0).all(axis=-1)
            result[able] = -self._ask(sights[able])[1]
            return result + heights[game, target]

        return best_assignments(
            capture_heights, heights, views.weights[games], views.assignments[games]
        )


def _sight_lines(views: Views) -> Array:
    """(K, pursuers, evaders, 4), as in an observation; zero where a capture is not allowed."""
    n, points, speeds = views.settings.n_pursuers, views.positions, views.speeds
    offsets = points[:, None, n:] - points[:, :n, None]
    distances = np.hypot(offsets[..., :1], offsets[..., 1:]) + 1e-20
    ratios = speeds[:, None, n:, None] / speeds[:, :n, None, None]
    allowed = np.stack([views.can_capture(pursuer) for pursuer in range(n)], axis=1)
    lines = np.concatenate([offsets / distances, distances, ratios], axis=-1)
    return (lines * allowed[..., None]).astype(np.float32)
