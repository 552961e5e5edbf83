"""The sweep: a search forwards in time that covers the states within its focus.

A sweep keeps a few **nodes** for each start. A node is a game in mid-play, with the opponents' plan
that led there. In each round the sweep branches every node by a few moves, plays those moves, and
keeps some of the new nodes, far apart. The saddle point never gives back what a policy has lost.
So an opponent can make sure of the loss in any node on the way.
"""

from typing import Any, NamedTuple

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

_FADING = 0.8  # the share of a node's past errors of heading that counts in the next round
_MOVES_TO_GROW = 90  # replaying gets dearer, so after this many moves a round has one move more
_COPIES_AN_OBSERVATION = 8  # To copy this many numbers of a plan is the work of observing one.
_REPLAYS, _ROUNDS_A_REPLAY = 4, 6  # for a random policy


class _Nodes(NamedTuple):
    """Each field has a row for each node. Nodes come by start, equally many of each start."""

    games: Games
    starts: Array  # the index of each node's start
    plans: Array
    errors: Array  # the policy's recent errors of heading
    policy_state: Any
    history: list[Array]  # what the policy saw at each step, if its memory must be replayed


class Sweeps:
    """Sweeps from the arena's starts, each of which builds on the best plans so far.

    Attributes:
        plans: The best for each start.
    """

    def __init__(self, arena: Arena, leads: Leads, is_open: Array) -> None:
        self._arena, self._leads, self._stakes = arena, leads, arena.stakes.amounts
        self.plans = no_plans(len(is_open), arena.n_opponents)
        self._losses = np.where(is_open, 0.0, self._stakes)  # those that the plans achieve
        self._n_rounds = 0

    @property
    def share_taken(self) -> float:
        """Of all the stakes."""
        return float(self._losses.sum() / self._stakes.sum())

    def sweep(self, focus: Focus, n_kept: int, n_starts: int | None) -> None:
        """Cover the first `n_starts`, or all, with `n_kept` nodes for each."""
        arena, background = self._arena, focus.background(self.plans)
        width = n_kept * BRANCHES  # the nodes of one start, once they have branched
        starts = np.flatnonzero((self._losses < self._stakes)[:n_starts]).repeat(n_kept)
        kept = _Nodes(arena.fresh(starts), starts, background[starts, :0], 0.0 * starts, None, [])
        while len(kept.starts) and arena.budget.allows_more():
            self._n_rounds += 1
            nodes = self._take(kept, np.arange(len(kept.starts)).repeat(BRANCHES))
            nodes = self._played(nodes, self._moves(nodes, focus, background, width))
            balances = arena.stakes.balances(Standing.of(nodes.games), nodes.starts)
            balances = balances.reshape(-1, width)
            self._keep_best_plans(nodes, balances)
            kept = self._take(nodes, self._worth_keeping(nodes, balances, focus, background))
        self._leads.adopt()

    def _take(self, nodes: _Nodes, indices: Array) -> _Nodes:
        policy = self._arena.policy
        return _Nodes(
            nodes.games.branch(indices),
            nodes.starts[indices],
            nodes.plans.take(indices, axis=0),
            nodes.errors[indices],
            None if policy.needs_replay else policy.branch(nodes.policy_state, indices),
            [seen.take(indices, axis=0) for seen in nodes.history],
        )

    def _moves(self, nodes: _Nodes, focus: Focus, background: Array, width: int) -> Array:
        """(nodes, moves, opponents, columns) for one round."""
        n_done = nodes.plans.shape[1]
        n_moves = 1 + n_done // _MOVES_TO_GROW * self._arena.policy.needs_replay
        planned = extended(background[:, n_done : n_done + n_moves], n_moves)[nodes.starts]
        last_moves = extended(nodes.plans[:, -1:], 1)[:, 0]
        return focus.moves(nodes.games, last_moves, planned, width)

    def _played(self, nodes: _Nodes, moves: Array) -> _Nodes:
        """The nodes after the opponents have made those moves."""
        arena, policy, games = self._arena, self._arena.policy, nodes.games
        plans, state, history = np.hstack([nodes.plans, moves]), nodes.policy_state, nodes.history
        arena.budget.spend(plans.size // _COPIES_AN_OBSERVATION)
        for step, seen in enumerate(history):  # to rebuild a memory that cannot be branched
            state = arena.ask(seen, state, step)[1]
        steps = range(HOLD * nodes.plans.shape[1], HOLD * plans.shape[1])
        for step in steps:
            seen = policy.observe(games)
            if step == steps[0] and not (policy.needs_replay or arena.is_random):
                actions, state = self._ask_once_a_parent(seen, state, step)
            else:
                actions, state = arena.ask(seen, state, step)
            if policy.needs_replay:
                history.append(seen)
            if step == steps[-1]:
                errors = _FADING * nodes.errors + self._heading_errors(games, seen, actions)
            games.step(arena.actions(actions, arena.following(plans)(games, step)))
        return _Nodes(games, nodes.starts, plans, errors, state, history)

    def _ask_once_a_parent(self, seen: Array, state: Any, step: int) -> tuple[Array, Any]:
        """The branches of a node are alike until their first step."""
        policy, nodes = self._arena.policy, np.arange(len(seen))
        firsts, parents = nodes[::BRANCHES], nodes // BRANCHES
        actions, state = self._arena.ask(seen[firsts], policy.branch(state, firsts), step)
        return actions[parents], policy.branch(state, parents)

    def _heading_errors(self, games: Games, seen: Array, actions: Array) -> Array:
        """Each game's sum of 1 - cos(error of heading). Also notes where the policy errs."""
        arena, team, decode = self._arena, self._arena.policy.team, games.action_format.decode
        taken, best = decode(actions)[0], decode(games.optimal_actions(team))[0]
        errors = np.einsum("...a,...a", best, best - taken) * games.running[:, None]
        if arena.policy.observation or arena.settings.limits(team).on_sensing:
            seen = true_sight(games, team)
        self._leads.note(seen, errors, arena.rng)
        sample = np.arange(BRANCHES - 1, len(games), BRANCHES)
        note_regrets(arena.flaws, games.branch(sample), team, actions[sample], arena.rng)
        return errors.sum(axis=1)

    def _keep_best_plans(self, nodes: _Nodes, balances: Array) -> None:
        """Where a start's best node beats its best plan so far, take that node's plan."""
        n_starts, width = balances.shape
        best = width * np.arange(n_starts) + balances.argmax(axis=1)
        starts, plans, losses = nodes.starts[best], nodes.plans[best], balances.max(axis=1)
        to_beat = self._losses[starts] + LEAST_GAIN * self._stakes[starts]
        if not (losses > to_beat).any():
            return
        if self._arena.is_random:
            losses = self._without_luck(starts, plans)
        is_better, self.plans = losses > to_beat, extended(self.plans, plans.shape[1])
        self.plans[starts[is_better]] = extended(plans[is_better], self.plans.shape[1])
        self._losses[starts[is_better]] = losses[is_better]

    def _without_luck(self, starts: Array, plans: Array) -> Array:
        """What these plans take from a random policy in a few replays, made in some rounds only.

        The best of many nodes is also where the policy had the worst luck. A policy with a memory
        can make a whole episode of one rare draw, so there the least loss counts.
        """
        arena = self._arena
        if self._n_rounds % _ROUNDS_A_REPLAY:
            return np.zeros(len(starts))
        losses = arena.replayed(starts, arena.following(plans), _REPLAYS, HOLD * plans.shape[1])
        is_wary = arena.policy.may_remember and not arena.has_noise
        return losses.min(axis=0) if is_wary else losses.mean(axis=0)

    def _worth_keeping(
        self, nodes: _Nodes, balances: Array, focus: Focus, background: Array
    ) -> Array:
        """The indices of the nodes to go on from. A start is left once it has no more to give."""
        shape, width = balances.shape, balances.shape[1]
        games, starts = nodes.games, nodes.starts[::width]
        running, (points, distances) = games.running.reshape(shape), focus.locate(games)
        distances = None if distances is None else distances.reshape(shape)
        weights = promise(balances, nodes.errors.reshape(shape), distances, running)
        kept = spread_out(points, weights, width // BRANCHES)
        kept += width * np.arange(len(starts))[:, None]

        background_goes_on = background[starts, nodes.plans.shape[1] :].any(axis=(1, 2, 3))
        in_play = (focus.is_in_play(games) | background_goes_on.repeat(width)).reshape(shape)
        has_stake_left = self._losses[starts] < self._stakes[starts]
        return kept[(running & in_play).any(axis=1) & has_stake_left].ravel()
