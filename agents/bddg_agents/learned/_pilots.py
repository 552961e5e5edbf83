"""Policies learned by `bddg train`. They act on NumPy alone and call no solver."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bddg_agents._dead_reckoning import unit_vectors
from bddg_agents._policy import BuiltIn
from bddg_agents._units import check_goal, unit_factors
from bddg_agents.networks import (
    PILOT_SCALE,
    Network,
    forward,
    pair_features,
    pilot_features,
    targets_from_scores,
)
from bddg_env import Settings
from bddg_env._support import TEAMS, Array
from bddg_env.features import CHOOSING, IS_ACTIVE, IS_EVADER, OWN_INDEX, ROSTER, ROW_SIZE

_PAIRS_AT_ONCE = 2**16


class Learned(BuiltIn):
    """Networks by role: a pilot for "pursuers" or "evaders", and an "assignment" scorer.

    Attributes:
        about: How each role was trained: its command, its units, and any help from the solver.
    """

    name = "learned"

    def __init__(
        self, settings: Settings, networks: Mapping[str, Network], about: Mapping[str, Any]
    ) -> None:
        self._networks, self.about = dict(networks), dict(about)
        self.teams = tuple(team for team in TEAMS if team in networks)
        super().__init__(settings)

    def _configure(self, settings: Settings) -> None:
        super()._configure(settings)
        check_goal(settings, had_zone=False)
        units = {role: self.about.get(role, {}).get("units") for role in self._networks}
        self._factors = {role: unit_factors(settings, units[role]) for role in units}

    def _as_trained(self, role: str, rows: Array) -> Array:
        factors = self._factors[role]
        return rows if factors is None else rows * factors

    def act(self, rows: Array, memory: Array) -> Array:
        headings, targets = np.zeros((len(rows), 2)), np.zeros(len(rows), np.int64)
        for team, members in self._members(rows):
            headings[members] = self._steer(team, rows[members])
        if (choosing := (rows[:, CHOOSING] > 0) & (rows[:, IS_EVADER] == 0)).any():
            targets[choosing] = self._choose(rows[choosing])
        return self._format.encode(headings, targets)

    def _own_indices(self, rows: Array) -> Array:
        return np.rint(rows[:, OWN_INDEX] * self._n_players).astype(np.int64)

    def _steered_together(self, team: str) -> int:
        """Above 1 for a central policy."""
        return len(self._networks[team][0].weights) // len(PILOT_SCALE)

    def _members(self, rows: Array) -> Iterator[tuple[str, Array]]:
        """The rows that each team's pilot must see. A shared one can skip finished agents."""
        for team in self.teams:
            members = rows[:, IS_EVADER] == TEAMS.index(team)
            if self._steered_together(team) == 1:
                members &= rows[:, IS_ACTIVE] > 0
            if members.any():
                yield team, np.flatnonzero(members)

    def _steer(self, team: str, rows: Array) -> Array:
        pilot, size = self._networks[team], self._steered_together(team)
        if size > 1:
            self._require_whole_teams(team, rows, size)
        inputs = pilot_features(self._as_trained(team, rows))
        actions = forward(pilot, inputs.reshape(len(rows) // size, -1))
        return unit_vectors(actions.reshape(len(rows), -1)[:, :2].clip(-1, 1))

    def _require_whole_teams(self, team: str, rows: Array, size: int) -> None:
        span = self.settings.team(team)
        in_order = [*range(span.start, span.stop)] * (len(rows) // size)
        if self._own_indices(rows).tolist() != in_order:
            raise ValueError(
                f"This central policy steers {size} {team} together. Give it the observations of "
                "a whole team of that size, in order."
            )

    def _choose(self, rows: Array) -> Array:
        if "assignment" not in self._networks:
            raise ValueError(
                "These pursuers never learned to choose targets. Use assignment='optimal', "
                "or train on a task such as 2v2-committed."
            )
        n, m = self.settings.n_pursuers, self.settings.n_evaders
        targets = []
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * n * m // _PAIRS_AT_ONCE)):
            seen = self._as_trained("assignment", part)[:, : ROSTER + ROW_SIZE * (n + m)]
            pairs = pair_features(seen, n)
            scores = forward(self._networks["assignment"], pairs)[..., 0]
            assignments = targets_from_scores(scores)
            targets.append(assignments[np.arange(len(part)), self._own_indices(part)])
        return np.concatenate(targets)
