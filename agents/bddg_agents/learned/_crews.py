"""The policies `pretrained` and `unaided`: two networks, which call the solver for nothing.

Each takes an evader's crew, of one ("duel") or two ("pair"), and gives the first pursuer's
heading, the evader's heading, and the logarithm of how far the evader will descend.

A sight line is the four features from a pursuer to an evader, as in an observation, and is zero
where there is none. An agent's `sights` are the two lines of its own engagement.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bddg_agents._dead_reckoning import unit_vectors
from bddg_agents._policy import BuiltIn
from bddg_agents._units import check_goal
from bddg_agents.learned._matching import best_assignments
from bddg_agents.networks import Network, crew_features, forward
from bddg_env import Settings, Views
from bddg_env._support import TEAMS, Array
from bddg_env.features import CHOOSING, DISTANCE, IS_EVADER, SHARE, SPEED_RATIO

_LINES_AT_ONCE = 2**15  # bounds the memory of large teams
_CREWS_AT_ONCE = 512  # keeps a network's layers in the cache
_NETWORK_FOR = {1: "duel", 2: "pair"}  # by crew size
_PURSUER_HEADING, _EVADER_HEADING, _LOG_DESCENT = slice(0, 2), slice(2, 4), 4  # of the outputs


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

    def _configure(self, settings: Settings) -> None:
        check_goal(settings, had_zone=False)
        super()._configure(settings)

    def act(self, rows: Array, memory: Array) -> Array:
        sights, targets = rows[:, :SHARE].reshape(-1, 2, 4).copy(), np.zeros(len(rows), np.int64)
        sights[..., DISTANCE] *= self.settings.units[0]
        # Evaders choose too, since switching pursuers need not keep the targets that they show.
        choosing = np.flatnonzero(rows[:, CHOOSING])
        at_once = 1 + _LINES_AT_ONCE // (self.settings.n_pursuers * self.settings.n_evaders)
        for start in range(0, len(choosing), at_once):
            part = choosing[start : start + at_once]
            sights[part], targets[part] = self._choose(rows[part])
        return self._format.encode(self._steer(sights, rows[:, IS_EVADER] > 0), targets)

    def _choose(self, rows: Array) -> tuple[Array, Array]:
        """Each observer's sights and evader under the assignment that looks best."""
        views, n = Views(rows, self.settings), self.settings.n_pursuers
        is_new = _starts_a_game(views)
        games, game_of = Views(rows[is_new], self.settings), is_new.cumsum() - 1
        lines, heights = _sight_lines(games), games.positions[:, n:, 1]
        estimate = partial(self._capture_heights, lines, heights)
        assignments = best_assignments(estimate, heights, games.weights, games.assignments)[game_of]

        observers = views.observers
        pursued = assignments[np.arange(len(rows)), np.minimum(observers, n - 1)]
        targets = np.where(observers < n, pursued, observers - n)
        is_in_crew = assignments == targets[:, None]
        return _sights(lines[game_of, targets] * is_in_crew[..., None], observers), targets

    def _capture_heights(
        self, lines: Array, heights: Array, game: Array, target: Array, *crew: Array
    ) -> Array:
        """Where the networks expect crews to catch their evaders; -inf if a member may not."""
        members = np.stack(np.broadcast_arrays(*crew), axis=-1)
        m, n = lines.shape[1:3]
        sights = lines.reshape(-1, 4).take((game * m + target)[..., None] * n + members, axis=0)
        is_able = _count_lines(sights) == len(crew)
        outputs, _, lengths = self._ask(sights[is_able])
        descents = np.full(is_able.shape, np.inf)
        descents[is_able] = np.exp(outputs[_LOG_DESCENT]) * lengths
        return heights[game, target] - descents

    def _steer(self, sights: Array, is_evader: Array) -> Array:
        """Unit headings. Without a crew an evader runs for the border, and a pursuer waits."""
        headings, crew_sizes = np.zeros((len(sights), 2), np.float32), _count_lines(sights)
        headings[is_evader, 1] = -1
        for size in _NETWORK_FOR:
            if len(agents := np.flatnonzero(crew_sizes == size)):
                outputs, mirror, _ = self._ask(sights.take(agents, axis=0)[:, :size])
                x, y = np.where(
                    is_evader[agents], outputs[_EVADER_HEADING], outputs[_PURSUER_HEADING]
                )
                headings[agents, 0], headings[agents, 1] = x * mirror, y
        return unit_vectors(headings)

    def _ask(self, sights: Array) -> tuple[Array, Array, Array]:
        """The (5, K) outputs for K crews of one size, with their mirror and unit of length."""
        network = self._networks[_NETWORK_FOR[sights.shape[1]]]
        inputs, mirror, lengths = crew_features(sights, self.settings.capture_radius)
        starts = range(0, max(len(inputs), 1), _CREWS_AT_ONCE)
        outputs = np.concatenate([forward(network, inputs[k : k + _CREWS_AT_ONCE]) for k in starts])
        return outputs.T, mirror, lengths


def _starts_a_game(views: Views) -> Array:
    """(K,) which rows differ from the one before. Teammates see one game, to be assigned once."""
    places = views.positions.reshape(len(views), -1)
    parts = places, views.speeds, views.active, views.weights, views.assignments
    differences = np.concatenate([part[1:] != part[:-1] for part in parts], axis=1)
    return np.append(True, differences.any(axis=1))


def _sight_lines(games: Views) -> Array:
    """(games, evaders, pursuers, 4); zero where a capture is not allowed."""
    n, places, speeds = games.settings.n_pursuers, games.positions, games.speeds
    dx, dy = (places[:, n:, None, axis] - places[:, None, :n, axis] for axis in range(2))
    distances = np.hypot(dx, dy) + 1e-20
    ratios = speeds[:, n:, None] / speeds[:, None, :n].clip(min=1e-20)  # 0 if out of range
    lines = np.stack([dx / distances, dy / distances, distances, ratios], axis=-1, dtype=np.float32)
    lines[~np.stack([games.can_capture(pursuer) for pursuer in range(n)], axis=-1)] = 0
    return lines


def _sights(crew_lines: Array, observers: Array) -> Array:
    """Two of each observer's (pursuers, 4) lines: its own if it is a pursuer, then the shortest."""
    count, n = crew_lines.shape[:2]
    ranks = np.where(crew_lines[..., SPEED_RATIO] > 0, crew_lines[..., DISTANCE], np.inf)
    ranks[np.arange(n) == observers[:, None]] = -1
    sights = np.zeros((count, 2, 4), np.float32)
    sights[:, :n] = crew_lines[np.arange(count)[:, None], ranks.argsort(axis=1)[:, :2]]
    sights[sights[:, 0, SPEED_RATIO] == 0] = 0  # a pursuer that may not capture is in no crew
    return sights


def _count_lines(sights: Array) -> Array:
    """How many of (..., 1 or 2, 4) sight lines exist."""
    return np.asarray(sum(sights[..., k, SPEED_RATIO] > 0 for k in range(sights.shape[-2])))
