"""Plays opponents against the policy under test, from a batch of starts."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bddg_agents import TeamPolicy
from bddg_env import Games
from bddg_env._support import TEAMS, Array, other_team
from bddg_training.evaluation._flaw_map import FlawMap, note_regrets
from bddg_training.evaluation._stakes import Stakes, Standing
from bddg_training.evaluation._tally import Tally
from bddg_training.evaluation.search._plans import follow, follow_blindly

Opponent = Callable[[Games, int], Array]  # its team's actions in some games, at that step

_MOST_AT_ONCE = 2048  # games in one call of a policy without memory
_PROBED_STARTS, _PROBED_STEPS = 8, 128
_ROUNDING = 1e-5  # of an action


class Recording(NamedTuple):
    figures: dict[str, Array]
    actions: list[Array]  # for each start: (steps, agents, ...)


class Arena:
    """The starts and the policy. All games in one call of the policy are at the same step.

    Attributes:
        remembers: Whether the policy may have a memory that cannot be branched.
        is_random: Whether it has been seen to play the same episode in two ways.
        flaws: Its regrets in a sample of all play.
    """

    def __init__(
        self,
        starts: Games,
        policy: TeamPolicy,
        flaws: FlawMap,
        rng: np.random.Generator,
        deadline: float,
    ) -> None:
        self.starts, self.policy, self.flaws, self.rng = starts, policy, flaws, rng
        self.settings, self.opposing = starts.settings, other_team(policy.team)
        self.stakes, self._deadline = Stakes(starts, policy.team), deadline
        self.has_noise = any(self.settings.limits(team).noise for team in TEAMS)
        self.remembers, self.is_random, self.was_cut = needs_replay(policy), self.has_noise, False

    @property
    def acts_on_sight(self) -> bool:
        """Whether, as far as is known, the same observation always gets the same action."""
        return not (self.remembers or self.is_random or self.policy.memory_size)

    def has_time(self) -> bool:
        """To be asked only where there is work to do, since a no marks the search as cut."""
        self.was_cut = time.monotonic() > self._deadline
        return not self.was_cut

    def following(self, plans: Array) -> Opponent:
        def opponent(games: Games, step: int) -> Array:
            # Against a policy that repeats itself, a plan is a list of moves and needs no senses.
            is_blind = self.is_random and self.settings.limits(self.opposing).on_sensing
            return (follow_blindly if is_blind else follow)(plans, self.opposing, games, step)

        return opponent

    def fresh(self, indices: Array) -> tuple[Games, Array]:
        """Games from those starts, and the policy's empty memory of them.

        Their noise is not that of the episodes that count, which no opponent could foresee.
        """
        games, team = self.starts.branch(indices), self.policy.agents
        if self.has_noise:
            games.reseed_noise(int(self.rng.integers(2**62)))
        return games, np.full((len(games), team.stop - team.start, self.policy.memory_size), np.inf)

    def reference(self, name: str) -> Opponent:
        agent = TeamPolicy(name, self.settings, self.opposing)
        agent.seed(int(self.rng.integers(2**62)))
        return lambda games, _: agent.act(games)

    def ask(self, seen: Array, step: int, memory: Array | None = None) -> Array:
        """The policy's actions. It gets few batch sizes, as a jitted one compiles for each."""
        if memory is not None and memory.size:
            parts = (slice(k, k + _MOST_AT_ONCE) for k in range(0, len(seen), _MOST_AT_ONCE))
            return np.concatenate([self.policy.act_from(seen[k], memory[k]) for k in parts])
        size, actions = len(seen) if self.remembers else _MOST_AT_ONCE, []
        for first in range(0, len(seen), size):
            part = seen[first : first + size]
            room = _batch_size(len(part))
            padded = part if len(part) == room else np.resize(part, (room, *part.shape[1:]))
            actions.append(self.policy(padded, np.full(room, step == 0))[: len(part)])
        return np.concatenate(actions)

    def step(self, games: Games, own: Array, opposing: Array) -> Array:
        """Play both teams' actions, and return them."""
        teams = (own, opposing) if self.opposing == "evaders" else (opposing, own)
        actions = np.concatenate(teams, axis=1, dtype=np.float32, casting="unsafe")
        games.step(actions)
        return actions

    def replayed(
        self, indices: Array, opponent: Opponent, copies: int, n_steps: float = math.inf
    ) -> Array:
        """(copies, indices): the balances of fresh games from those starts."""
        indices = np.tile(indices, copies)
        (games, memory), step = self.fresh(indices), 0
        while step < n_steps and games.running.any():
            own = self.ask(games.observe(self.policy.team), step, memory)
            self.step(games, own, opponent(games, step))
            step += 1
        return self.stakes.balances(Standing.of(games), indices).reshape(copies, -1)

    def record(self, opponent: Opponent) -> Recording:
        """One whole episode from each start, with the policy called just as `evaluate` does."""
        games, team = self.starts.branch(), self.policy.team
        tally, owners, played = Tally(games, team), [], list[Array]()
        while len(running := np.flatnonzero(games.running)):
            own = self.policy(games.observe(team), games.steps == 0)
            if len(played) % 4 == 1:
                note_regrets(self.flaws, games.branch(running), team, own[running], self.rng)
            played.append(self.step(games, own, opponent(games, len(played)))[running])
            owners.append(running)
            tally.note_choices()
        in_order = np.concatenate(played)[np.concatenate(owners).argsort(kind="stable")]
        return Recording(tally.figures(), np.split(in_order, games.steps.cumsum()[:-1]))

    def check_repeats(self, recording: Recording) -> None:
        """Play those episodes again, and set `is_random` if the policy now does otherwise."""
        lengths = np.array([len(actions) for actions in recording.actions])
        script, firsts = np.concatenate(recording.actions), lengths.cumsum() - lengths
        games = self.starts.branch()
        while (running := games.running).any() and not self.is_random:
            actions = script[firsts + np.minimum(games.steps, lengths - 1)]
            own = self.policy(games.observe(self.policy.team), games.steps == 0)
            self.is_random = _differ(own[running], actions[running, self.policy.agents])
            games.step(actions)

    def check_memory(self) -> None:
        """Set `remembers` for a policy that tells episodes apart by itself."""
        if self.policy.may_remember or self.remembers or self.is_random:
            return
        games = self.starts.branch(np.arange(min(len(self.starts), _PROBED_STARTS)))
        opponent, asked = self.reference("random"), list[tuple[Array, Array]]()
        while games.running.any() and len(asked) < _PROBED_STEPS:
            own = self.ask(seen := games.observe(self.policy.team), len(asked))
            self.step(games, own, opponent(games, len(asked)))
            asked.append((seen, own))
        shuffled = (asked[k] for k in self.rng.permutation(len(asked)))
        self.remembers = any(_differ(self.ask(seen, 1), own) for seen, own in shuffled)


def needs_replay(policy: TeamPolicy) -> bool:
    return policy.may_remember and not policy.memory_size


def _batch_size(count: int) -> int:
    """The least of 1, 2, 3, 4, 6, 8, 12, 16, ... that has room."""
    power = 1 << (count - 1).bit_length()
    return power * 3 // 4 if count <= power * 3 // 4 else power


def _differ(actions: Array, others: Array) -> bool:
    return not np.allclose(actions, others, rtol=_ROUNDING, atol=_ROUNDING)
