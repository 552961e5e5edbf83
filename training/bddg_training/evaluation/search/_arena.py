"""Plays candidate opponents against the policy under test, from a batch of starts."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games, Views
from bddg_env._support import Array, other_team
from bddg_training.evaluation._tally import Tally

# Gives its team's actions in some games. Game g of copy c of the starts has the row c * starts + g.
Opponent = Callable[[Games, Array], Array]

_WEEDING_INTERVAL = 8  # steps
_PROBE_STEPS = 6


class Recording(NamedTuple):
    figures: dict[str, Array]
    actions: list[Array]  # for each start: (steps, agents, ...)


class Arena:
    """The starts and the policy, and what a first look at that policy shows.

    Attributes:
        is_random: Whether the policy plays the same episode differently each time.
        is_memoryless: Whether its actions seem to follow from its latest observation alone. That
            only permits shortcuts: every reported figure comes from `record`.
        duration: (starts,) the steps that an episode takes against the saddle point.
        scale: (starts,) the mean of the evaders' weighted heights.
        engagements: (starts, opponents) the evader on whose fate each opponent has a bearing.
    """

    def __init__(
        self, starts: Games, policy: TeamPolicy, rng: np.random.Generator, deadline: float
    ) -> None:
        self.starts, self.policy, self.rng, self._deadline = starts, policy, rng, deadline
        self.settings, self.opposing = starts.settings, other_team(policy.team)
        self._sign = 1 if policy.team == "pursuers" else -1
        self._start_values = starts.evader_values()
        self.scale = (starts.weights * starts.positions[:, self.settings.n_pursuers :, 1]).mean(
            axis=1
        )
        self.is_random, self.is_memoryless = self._probe()
        self.baseline = self.record(self.saddle_point)
        self.duration = self.baseline.figures["steps"]
        first_view = Views(starts.observe("pursuers")[:, 0], self.settings)
        self.assignments = first_view.optimally_assigned().assignments
        evaders = np.broadcast_to(np.arange(self.settings.n_evaders), self._start_values.shape)
        self.engagements = evaders if self.opposing == "evaders" else self.assignments

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def is_out_of_time(self) -> bool:
        return time.monotonic() > self._deadline

    def saddle_point(self, games: Games, _: Array) -> Array:
        return games.optimal_actions(self.opposing)

    def losses_now(self, games: Games, starts: Array) -> Array:
        """(games, evaders): what the policy has lost since those starts."""
        return self._sign * (self._start_values[starts] - games.evader_values())

    def is_hopeful(self, games: Games, starts: Array, losses: Array) -> Array:
        """Candidates that run long and have gained nothing are not worth playing on."""
        return (games.steps < 1.5 * self.duration[starts]) | (losses > 1e-6)

    def step(self, games: Games, opposing: Array, *, in_order: bool) -> Array:
        """Play one step, and return all actions. `in_order` games are those of the last call."""
        episode_start = (games.steps == 0) | (not in_order)
        own = self.policy(games.observe(self.policy.team), episode_start)
        teams = (own, opposing) if self._sign > 0 else (opposing, own)
        actions = np.concatenate(teams, axis=1, dtype=np.float32, casting="unsafe")
        games.step(actions)
        return actions

    def losses(self, opponent: Opponent, copies: int) -> Array:
        """(copies, starts, evaders): what the policy loses to each copy of the opponent."""
        rows = np.arange(copies * len(self))
        games, losses = (
            self.starts.branch(rows % len(self)),
            np.empty((len(rows), self.settings.n_evaders)),
        )
        while True:
            for _ in range(_WEEDING_INTERVAL):
                self.step(games, opponent(games, rows), in_order=not self.is_memoryless)
            starts = rows % len(self)
            losses[rows] = now = self.losses_now(games, starts)
            going = games.running & self.is_hopeful(games, starts, now.max(axis=1))
            if not going.any() or self.is_out_of_time:
                return losses.reshape(copies, len(self), -1)
            if self.is_memoryless:
                games, rows = games.branch(going), rows[going]

    def record(self, opponent: Opponent) -> Recording:
        """One whole episode from each start, played as `evaluate` would."""
        games, rows = self.starts.branch(), np.arange(len(self))
        tally, owners, played = Tally(games, self.policy.team), [], []
        while len(running := np.flatnonzero(games.running)):
            played.append(self.step(games, opponent(games, rows), in_order=True)[running])
            owners.append(running)
            tally.note_choices()
        in_order = np.concatenate(played)[np.concatenate(owners).argsort(kind="stable")]
        return Recording(tally.figures(), np.split(in_order, games.steps.cumsum()[:-1]))

    def _probe(self) -> tuple[bool, bool]:
        """Play the same few odd steps twice; then show the last again, as if it were the first."""
        games, team, seen, first = self.starts.branch(), self.policy.team, [], []
        opposing = TeamPolicy("random", self.settings, self.opposing)
        opposing.seed(0)
        for _ in range(_PROBE_STEPS):
            seen.append(games.observe(team))
            first.append(
                self.step(games, opposing.act(games), in_order=True)[:, self.policy.agents]
            )
        again = [self.policy(rows, np.full(len(self), k == 0)) for k, rows in enumerate(seen)]
        afresh = self.policy(seen[-1], np.ones(len(self), bool))
        is_random = not np.allclose(first, again, atol=1e-5)
        return is_random, not is_random and np.allclose(afresh, first[-1], atol=1e-5)
