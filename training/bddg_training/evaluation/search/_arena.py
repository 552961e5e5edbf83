"""Plays opponents against the policy under test, from a batch of starts."""

from collections.abc import Callable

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
_PROBED_STARTS, _PROBED_STEPS = 8, 128
_ASKS_A_STEP = 4  # To ask the policy this often counts as the work of one step.
_ROUNDING = 1e-5  # of an action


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
        budget: Budget,
    ) -> None:
        self.starts, self.policy, self.flaws, self.rng = starts, policy, flaws, rng
        self.settings, self.opposing = starts.settings, other_team(policy.team)
        self.stakes, self.budget = Stakes(starts, policy.team), budget
        self.n_opponents = len(self.settings.agents[self.settings.team(self.opposing)])
        self.has_noise = any(self.settings.limits(team).noise for team in TEAMS)
        self.remembers, self.is_random = needs_replay(policy), self.has_noise

    @property
    def is_predictable(self) -> bool:
        """Whether, as far as is known, an observation and the branched memory decide its action."""
        return not (self.remembers or self.is_random)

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

    def reference(self, policy: str | TeamPolicy) -> Opponent:
        """An agent that draws the same random numbers whenever it plays these starts."""
        agent, seed = TeamPolicy(policy, self.settings, self.opposing), self.rng.integers(2**62)

        def opponent(games: Games, step: int) -> Array:
            if step == 0:
                agent.seed(seed)
            return agent.act(games)

        return opponent

    def ask(self, seen: Array, step: int, memory: Array | None = None) -> Array:
        """The policy's actions. It gets few batch sizes, as a jitted one compiles for each."""
        self.budget.spend(seen.size // _ASKS_A_STEP)
        size, actions = len(seen) if self.remembers else _MOST_AT_ONCE, []
        for first in range(0, len(seen), size):
            part, count = slice(first, first + size), min(size, len(seen) - first)
            rows = _padded(seen[part])
            if memory is not None and memory.size:
                actions.append(self.policy.act_from(rows, kept := _padded(memory[part]))[:count])
                memory[part] = kept[:count]
            else:
                actions.append(self.policy(rows, np.full(len(rows), step == 0))[:count])
        return np.concatenate(actions)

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
        (games, memory), step = self.fresh(indices), 0
        overtime = Overtime(games, team)
        while step != n_steps and games.running.any():
            own = self.ask(self.policy.observe(games), step, memory)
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

    def check_repeats(self, recording: Recording) -> None:
        """Play those episodes again, and set `is_random` if the policy now does otherwise."""
        lengths = np.array([len(actions) for actions in recording.actions])
        script, firsts = np.concatenate(recording.actions), lengths.cumsum() - lengths
        games = self.starts.branch()
        overtime = Overtime(games, self.policy.team)
        while (running := games.running).any() and not self.is_random:
            actions = script[firsts + np.minimum(games.steps, lengths - 1)]
            own = self.policy(self.policy.observe(games), games.steps == 0)
            self.is_random = _differ(own[running], actions[running, self.policy.agents])
            overtime.step(actions)

    def check_memory(self) -> None:
        """Set `remembers` for a policy that tells episodes apart by itself."""
        if self.policy.may_remember or self.remembers or self.is_random:
            return
        games = self.starts.branch(np.arange(min(len(self.starts), _PROBED_STARTS)))
        opponent, asked = self.reference("random"), list[tuple[Array, Array]]()
        while games.running.any() and len(asked) < _PROBED_STEPS:
            own = self.ask(seen := self.policy.observe(games), len(asked))
            games.step(self.actions(own, opponent(games, len(asked))))
            asked.append((seen, own))
        shuffled = (asked[k] for k in self.rng.permutation(len(asked)))
        self.remembers = any(_differ(self.ask(seen, 1), own) for seen, own in shuffled)


def needs_replay(policy: TeamPolicy) -> bool:
    return policy.may_remember and not policy.memory_size


def _padded(rows: Array) -> Array:
    """The rows, repeated up to the least of 1, 2, 3, 4, 6, 8, 12, 16, ... that holds them."""
    power = 1 << (len(rows) - 1).bit_length()
    size = power * 3 // 4 if len(rows) <= power * 3 // 4 else power
    return rows if size == len(rows) else np.resize(rows, (size, *rows.shape[1:]))


def _differ(actions: Array, others: Array) -> bool:
    return not np.allclose(actions, others, rtol=_ROUNDING, atol=_ROUNDING)
