"""Policies learned by `bddg train`. They act on NumPy alone and call no solver."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bddg_agents._policy import Policy
from bddg_agents._reference import unit_vectors
from bddg_agents.networks import (
    PILOT_SCALE,
    Network,
    forward,
    load_networks,
    pair_features,
    pilot_features,
    targets_from_scores,
)
from bddg_env import Settings
from bddg_env._support import TEAMS, Array
from bddg_env.features import CHOOSING, IS_ACTIVE, IS_EVADER, OWN_INDEX

_PRETRAINED = Path(__file__).parent / "pretrained"


class Learned(Policy):
    """Networks by role: a pilot for "pursuers" or "evaders", and an "assignment" scorer.

    Attributes:
        about: How each role was trained: its command, and where training used the solver.
    """

    name = "learned"

    def __init__(
        self, settings: Settings, networks: Mapping[str, Network], about: Mapping[str, Any]
    ) -> None:
        super().__init__(settings)
        self._networks, self.about = dict(networks), dict(about)
        self.teams = tuple(team for team in TEAMS if team in networks)

    def _act(self, rows: Array) -> Array:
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
        actions = forward(pilot, pilot_features(rows).reshape(len(rows) // size, -1))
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
        pairs = pair_features(rows, self.settings.n_pursuers)
        scores = forward(self._networks["assignment"], pairs)[..., 0]
        return targets_from_scores(scores)[np.arange(len(rows)), self._own_indices(rows)]


def load_learned(path: Path, settings: Settings) -> Learned:
    """From an .npz file, or from a run folder or checkpoint folder that holds one."""
    file = path / "policy.npz" if path.is_dir() else path
    if not file.is_file():
        raise FileNotFoundError(
            f"{file} does not exist. Give a run folder of `bddg train` with a finished checkpoint."
        )
    return Learned(settings, *load_networks(file))


def load_pretrained(settings: Settings) -> Learned:
    """The networks trained on this task, or else on the largest task of its kind."""
    task = f"{settings.n_pursuers}v{settings.n_evaders}"
    exact = task + "-committed" * settings.pursuers_choose
    files = [exact if (_PRETRAINED / f"{exact}-pursuers.npz").exists() else "5v3"]
    if settings.pursuers_choose and files != [exact]:
        files.insert(0, "3v3-committed")  # for its assignment scorer; later pilots replace its own
    networks: dict[str, Network] = {}
    about: dict[str, Any] = {}
    for name in files:
        for team in TEAMS:
            found, training = load_networks(_PRETRAINED / f"{name}-{team}.npz")
            networks |= found
            about |= training
    return Learned(settings, networks, about)
