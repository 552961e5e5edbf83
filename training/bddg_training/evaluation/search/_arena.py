"""Plays opponents against the policy under test, from a batch of starts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games
from bddg_env._support import TEAMS, Array, other_team
from bddg_training.evaluation._flaw_map import FlawMap, note_regrets
from bddg_training.evaluation._overtime import Overtime, settled
from bddg_training.evaluation._stakes import Stakes, Standing
from bddg_training.evaluation._tally import Recording, Tally
from bddg_training.evaluation.search._budget import Budget
from bddg_training.evaluation.search._plans import follow, follow_blindly

Opponent = Callable[[Games, int], Array]  # its team's actions in some games, at that step

_MOST_AT_ONCE = 2048  # games in one call of a policy without memory
_ASKS_A_STEP = 4  # To ask the policy this often counts as the work of one step.


class Arena:
    """The starts and the policy. All games in one call of the policy are at the same step.

    Attributes:
        is_random: Whether the policy samples its actions, or anyone's senses have noise.
        flaws: The policy's regrets in a sample of all play.
    """

    def __init__(
        self,
        starts: Games,
        policy: TeamPolicy,
        flaws: FlawMap,
        rng: np.random.Generator,
        budget: Budget,
    ) -> None:
        self.starts, self.policy, self.flaws, self.rng = starts, policy, flaws, rng
        self.settings, self.opposing = starts.settings, other_team(policy.team)
        self.stakes, self.budget = Stakes(starts, policy.team), budget
        self.n_opponents = len(self.settings.agents[self.settings.team(self.opposing)])
        self.has_noise = any(self.settings.limits(team).noise for team in TEAMS)
        self.is_random = policy.is_stochastic or self.has_noise

    def following(self, plans: Array) -> Opponent:
        def opponent(games: Games, step: int) -> Array:
            # Against a policy that repeats itself, a plan is a list of moves and needs no senses.
            is_blind = self.is_random and self.settings.limits(self.opposing).on_sensing
            return (follow_blindly if is_blind else follow)(plans, self.opposing, games, step)

        return opponent

    def fresh(self, indices: Array) -> Games:
        """Games from those starts, with other noise than in the episodes that count.

        No opponent could foresee that noise.
        """
        games = self.starts.branch(indices)
        if self.has_noise:
            games.reseed_noise(int(self.rng.integers(2**62)))
        return games

    def reference(self, policy: str | TeamPolicy) -> Opponent:
        """An agent that draws the same random numbers whenever it plays these starts."""
        agent, seed = TeamPolicy(policy, self.settings, self.opposing), self.rng.integers(2**62)

        def opponent(games: Games, step: int) -> Array:
            if step == 0:
                agent.seed(seed)
            return agent.act(games)

        return opponent

    def ask(self, seen: Array, state: Any, step: int) -> tuple[Array, Any]:
        """The policy's actions and its next state.

        The batch is padded to one of few sizes, since a jitted policy compiles for each size.
        """
        self.budget.spend(seen.size // _ASKS_A_STEP)
        policy, count = self.policy, len(seen)
        if not policy.may_remember and count > _MOST_AT_ONCE:
            parts = np.split(seen, range(_MOST_AT_ONCE, count, _MOST_AT_ONCE))
            return np.concatenate([self._padded_ask(part, None, step)[0] for part in parts]), None
        return self._padded_ask(seen, state, step)

    def _padded_ask(self, seen: Array, state: Any, step: int) -> tuple[Array, Any]:
        policy, games = self.policy, np.arange(len(seen))
        padded = np.resize(games, _padded_size(len(games)))
        is_padded = len(padded) > len(games)
        if is_padded:
            seen, state = (
                seen[padded],
                state if policy.needs_replay else policy.branch(state, padded),
            )
        actions, state = policy.predict(seen, state, np.full(len(seen), step == 0))
        if is_padded and not policy.needs_replay:
            state = policy.branch(state, games)
        return actions[: len(games)], state

    def actions(self, own: Array, opposing: Array) -> Array:
        """Both teams' actions, for a step whose work this counts."""
        teams = (own, opposing) if self.opposing == "evaders" else (opposing, own)
        self.budget.spend(len(own) * len(self.settings.agents) * self.settings.observation_size)
        return np.concatenate(teams, axis=1, dtype=np.float32, casting="unsafe")

    def replayed(
        self, indices: Array, opponent: Opponent, copies: int, n_steps: int | None = None
    ) -> Array:
        """(copies, indices): the balances of fresh games from those starts, by default whole."""
        indices, team = np.tile(indices, copies), self.policy.team
        games, state, step = self.fresh(indices), None, 0
        overtime = Overtime(games, team)
        while step != n_steps and games.running.any():
            own, state = self.ask(self.policy.observe(games), state, step)
            overtime.step(self.actions(own, opponent(games, step)))
            step += 1
        standing = Standing.of(games) if n_steps else settled(games, team)[0]
        return self.stakes.balances(standing, indices).reshape(copies, -1)

    def record(self, opponent: Opponent) -> Recording:
        """One whole episode from each start, with the policy called just as `evaluate` does."""
        games, team = self.starts.branch(), self.policy.team
        tally, step = Tally(games, team), 0
        while len(running := np.flatnonzero(games.running)):
            own = self.policy(self.policy.observe(games), games.steps == 0)
            if step % 4 == 1:
                note_regrets(self.flaws, games.branch(running), team, own[running], self.rng)
            tally.step(self.actions(own, opponent(games, step)))
            step += 1
        return tally.recording()


def _padded_size(count: int) -> int:
    """The least of 1, 2, 3, 4, 6, 8, 12, 16, ... that holds so many."""
    power = 1 << (count - 1).bit_length()
    return power * 3 // 4 if count <= power * 3 // 4 else power
