"""Policies that take a whole observation to a whole action."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bddg_agents._dead_reckoning import unit_vectors
from bddg_agents._policy import BuiltIn
from bddg_agents._units import check_goal, columns_for, unit_factors
from bddg_agents.networks import WHOLE, Network, forward
from bddg_env import Settings, features
from bddg_env._support import TEAMS, Array


class Whole(BuiltIn):
    """Plays only the team sizes, and the number of a zone's corners, that it was trained on."""

    name = "learned"
    _columns: Any = slice(None)

    def __init__(
        self, settings: Settings, networks: Mapping[str, Network], about: Mapping[str, Any]
    ) -> None:
        self.teams = tuple(team for team in TEAMS if team + WHOLE in networks)
        self._networks = {team: networks[team + WHOLE] for team in self.teams}
        self.about = {team: about[team + WHOLE] for team in self.teams}
        super().__init__(settings)

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        network, about = self._networks[self.teams[0]], self.about[self.teams[0]]
        check_goal(settings, about.get("zone", False))
        self._columns = columns_for(
            settings, about.get("limits", False), about.get("inertia", False)
        )
        sizes = [settings.n_pursuers, settings.n_evaders]
        outputs = 2 + settings.n_evaders * settings.pursuers_choose + settings.message_size
        widths = len(self._columns), outputs
        fits = widths == (len(network[0].weights), len(network[-1].biases))
        if not fits or about.get("team_sizes", sizes) != sizes:
            raise ValueError(
                "This policy plays other team sizes, or another kind of game, zone or limits. It "
                f"is from {about['command']}."
            )
        self._factors = unit_factors(settings, about["units"])

    def act(self, rows: Array, memory: Array) -> Array:
        inputs = rows if self._factors is None else rows * self._factors
        inputs = inputs[:, self._columns]
        actions = np.zeros((len(rows), len(next(iter(self._networks.values()))[-1].biases)))
        for team, network in self._networks.items():
            members = rows[:, features.IS_EVADER] == TEAMS.index(team)
            actions[members] = forward(network, inputs[members]).clip(-1, 1)
        headings, scores, messages = np.split(
            actions, [2, actions.shape[1] - self.settings.message_size], axis=1
        )
        targets = scores.argmax(axis=1) if scores.size else np.zeros(len(rows), np.int64)
        return self._format.encode(unit_vectors(headings), targets, messages)
