"""The sweep: a search forwards in time that covers the states within its focus.

In each round it branches the states that it has kept by a few moves, plays those, and keeps some
of the results, far apart. The saddle point never gives back what a policy has lost, so the loss in
any state on the way is one that an opponent can make sure of.
"""

from typing import NamedTuple

import numpy as np

from bddg_env import Games
from bddg_env._support import Array
from bddg_training.evaluation._flaw_map import note_regrets
from bddg_training.evaluation._stakes import LEAST_GAIN, Standing
from bddg_training.evaluation.search._arena import Arena
from bddg_training.evaluation.search._cover import Leads, promise, spread_out
from bddg_training.evaluation.search._focus import Focus
from bddg_training.evaluation.search._moves import BRANCHES
from bddg_training.evaluation.search._plans import HOLD, extended, no_plans, true_sight

_FADING = 0.8  # of a state's past errors, in each round
_MOVES_TO_GROW = 90  # a memory gets dearer to rebuild, so after this many a round has a move more
_COPIES_AN_OBSERVATION = 8  # To copy this many numbers of a plan is the work of observing one.
_REPLAYS, _ROUNDS_A_REPLAY = 4, 6


class _States(NamedTuple):
    """Each has a row for each state. States come by start, equally many of each."""

    games: Games
    starts: Array
    plans: Array  # which led here
    errors: Array  # the policy's recent errors of heading
    memory: Array  # the policy's, as far as it can be branched

    def take(self, indices: Array) -> "_States":
        return _States(self.games.branch(indices), *(rows.take(indices, 0) for rows in self[1:]))


class Sweeps:
    """Sweeps from the arena's starts, each of which builds on the best plans so far.

    Attributes:
        plans: The best for each start.
    """

    def __init__(self, arena: Arena, leads: Leads, is_open: Array) -> None:
        self._arena, self._leads, self._stakes = arena, leads, arena.stakes.amounts
        self.plans = no_plans(len(is_open), arena.n_opponents)
        self._losses = np.where(is_open, 0.0, self._stakes)
        self._n_rounds = 0

    @property
    def share_taken(self) -> float:
        """Of all the stakes."""
        return float(self._losses.sum() / self._stakes.sum())

    def sweep(self, focus: Focus, n_kept: int, n_starts: int | None) -> None:
        """Cover the first `n_starts`, or all."""
        arena, width, background = self._arena, n_kept * BRANCHES, focus.background(self.plans)
        starts = np.flatnonzero((self._losses < self._stakes)[:n_starts]).repeat(n_kept)
        games, memory = arena.fresh(starts)
        kept = _States(games, starts, background[starts, :0], 0.0 * starts, memory)
        past: list[Array] = []  # for any other memory: what it saw on the way to each of those
        while len(kept.starts) and arena.budget.allows_more():
            parents = np.arange(len(kept.starts)).repeat(BRANCHES)
            self._n_rounds += 1
            for step, seen in enumerate(past):  # it cannot be branched, but it can be rebuilt
                arena.ask(seen.take(parents, 0), step)
            states = kept.take(parents)
            states, lately = self._played(states, self._moves(states, focus, background, width))
            balances = arena.stakes.balances(Standing.of(states.games), states.starts)
            self._note_leaders(states, balances.reshape(-1, width))
            chosen = self._to_keep(states, balances.reshape(-1, width), focus, background)
            kept = states.take(chosen)
            if arena.remembers:
                past = [seen[parents[chosen]] for seen in past] + [seen[chosen] for seen in lately]
        self._leads.adopt()

    def _moves(self, states: _States, focus: Focus, background: Array, width: int) -> Array:
        """(states, moves, opponents, columns) for one round."""
        done = states.plans.shape[1]
        length = 1 + done // _MOVES_TO_GROW * self._arena.remembers
        planned = extended(background[:, done : done + length], length)[states.starts]
        return focus.moves(states.games, extended(states.plans[:, -1:], 1)[:, 0], planned, width)

    def _played(self, states: _States, moves: Array) -> tuple[_States, list[Array]]:
        """The states after those moves, and what the policy saw at each step."""
        arena, games, plans = self._arena, states.games, np.hstack([states.plans, moves])
        arena.budget.spend(plans.size // _COPIES_AN_OBSERVATION)
        steps, lately = range(HOLD * states.plans.shape[1], HOLD * plans.shape[1]), []
        memory = states.memory
        for step in steps:
            lately.append(seen := arena.policy.observe(games))
            # A state's branches part only after their first step.
            alike = BRANCHES if step == steps[0] and arena.is_predictable else 1
            memory = np.ascontiguousarray(memory[::alike])
            own = arena.ask(seen[::alike], step, memory).repeat(alike, axis=0)
            memory = memory.repeat(alike, axis=0)
            if step == steps[-1]:
                errors = _FADING * states.errors + self._inspect(games, seen, own)
            games.step(arena.actions(own, arena.following(plans)(games, step)))
        return _States(games, states.starts, plans, errors, memory), lately

    def _inspect(self, games: Games, seen: Array, own: Array) -> Array:
        """Note where the policy errs, and return each game's sum of 1 - cos(error of heading)."""
        arena, team = self._arena, self._arena.policy.team
        taken, best = (games.action_format.decode(a)[0] for a in (own, games.optimal_actions(team)))
        errors = np.einsum("...a,...a", best, best - taken) * games.running[:, None]
        if arena.policy.observation or arena.settings.limits(team).on_sensing:
            seen = true_sight(games, team)
        self._leads.note(seen, errors, arena.rng)
        sample = np.arange(BRANCHES - 1, len(games), BRANCHES)
        note_regrets(arena.flaws, games.branch(sample), team, own[sample], arena.rng)
        return errors.sum(axis=1)

    def _note_leaders(self, states: _States, balances: Array) -> None:
        """Keep each start's largest loss with its plan."""
        count, width = balances.shape
        leaders = width * np.arange(count) + balances.argmax(axis=1)
        starts, plans, losses = states.starts[leaders], states.plans[leaders], balances.max(axis=1)
        to_beat = self._losses[starts] + LEAST_GAIN * self._stakes[starts]
        if (losses > to_beat).any():
            losses = self._without_luck(starts, plans, losses)
            gains, self.plans = losses > to_beat, extended(self.plans, plans.shape[1])
            self.plans[starts[gains]] = extended(plans[gains], self.plans.shape[1])
            self._losses[starts[gains]] = losses[gains]

    def _without_luck(self, starts: Array, plans: Array, losses: Array) -> Array:
        """Keeping the worst of many states also picks a random policy's bad luck.

        So its plans count by a few replays, made in some rounds only. A memory can make a whole
        episode of one rare draw: with one, the least counts, and no start is left without them.
        """
        arena, n_moves = self._arena, plans.shape[1]
        if arena.is_random and self._n_rounds % _ROUNDS_A_REPLAY:
            return np.zeros_like(losses)
        if not (arena.is_random or (arena.remembers and (losses >= self._stakes[starts]).any())):
            return losses
        replays = arena.replayed(starts, arena.following(plans), _REPLAYS, HOLD * n_moves)
        arena.is_random |= not np.allclose(replays, losses, rtol=0.01, atol=1e-6)
        remembers = arena.remembers or arena.policy.may_remember
        return replays.min(axis=0) if remembers and not arena.has_noise else replays.mean(axis=0)

    def _to_keep(self, states: _States, balances: Array, focus: Focus, background: Array) -> Array:
        """The states to go on from. A start is left once it has nothing more to give."""
        shape, width = balances.shape, balances.shape[1]
        games, starts = states.games, states.starts[::width]
        running, (points, distances) = games.running.reshape(shape), focus.locate(games)
        distances = None if distances is None else distances.reshape(shape)
        weights = promise(balances, states.errors.reshape(shape), distances, running)
        kept = spread_out(points, weights, width // BRANCHES)
        kept += width * np.arange(len(starts))[:, None]

        others_go_on = background[starts, states.plans.shape[1] :].any(axis=(1, 2, 3))
        in_play = (focus.is_in_play(games) | others_go_on.repeat(width)).reshape(shape)
        goes_on = (running & in_play).any(axis=1) & (self._losses[starts] < self._stakes[starts])
        return kept[goes_on].ravel()
