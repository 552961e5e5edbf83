"""The sweep: a search forwards in time that covers the states within its focus.

A sweep keeps a few **nodes** for each start. A node is a game in mid-play, with the opponents' plan
that led there. In each round the sweep branches every node by a few moves, plays those moves, and
keeps some of the new nodes, far apart. The saddle point never gives back what a policy has lost.
So an opponent can make sure of the loss in any node on the way.
"""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from bddg_env import Games
from bddg_env._support import Array
from bddg_training.evaluation._flaw_map import note_regrets
from bddg_training.evaluation._stakes import Standing
from bddg_training.evaluation.search._arena import Arena
from bddg_training.evaluation.search._best_plans import BestPlans
from bddg_training.evaluation.search._cover import Leads, promise, spread_out
from bddg_training.evaluation.search._focus import Focus
from bddg_training.evaluation.search._moves import BRANCHES
from bddg_training.evaluation.search._plans import HOLD, extended, trimmed, true_sight

_FADING = 0.8  # the share of a node's past errors of heading that counts in the next round
_MOVES_TO_GROW = 90  # replaying gets dearer, so after this many moves a round has one move more
_COPIES_AN_OBSERVATION = 8  # To copy this many numbers of a plan is the work of observing one.
_MOST_REGRETS = 512  # that a round notes on the map of flaws
_REPLAYS, _MOVES_A_CHECK = 4, 6  # of plans against a random policy; long ones are checked less


class _Nodes(NamedTuple):
    """Each field has a row for each node. Nodes come by start, equally many of each start."""

    games: Games
    starts: Array  # the index of each node's start
    errors: Array  # the policy's recent errors of heading
    policy_state: Any
    history: list[Array]  # what the policy saw at each step, if its memory must be replayed


class Sweeps:
    """Sweeps from the arena's starts, each of which builds on the best plans so far."""

    def __init__(self, arena: Arena, leads: Leads, best: BestPlans) -> None:
        self._arena, self._leads, self._best = arena, leads, best

    def sweep(self, focus: Focus, n_kept: int, starts: Array) -> None:
        """Cover the starts at these indices, with `n_kept` nodes for each."""
        arena, best, background = self._arena, self._best, focus.background(self._best.plans)
        width = n_kept * BRANCHES  # the nodes of one start, once they have branched
        starts = starts[best.is_open[starts]].repeat(n_kept)
        kept = _Nodes(arena.fresh(starts), starts, 0.0 * starts, None, [])
        plans, next_check = background[starts, :0], _MOVES_A_CHECK  # the plans of the kept nodes
        # The best of many nodes is also where a random policy had the worst luck.
        found = deepcopy(best) if arena.is_random else best
        while len(kept.starts) and arena.budget.allows_more():
            nodes = self._take(kept, np.arange(len(kept.starts)).repeat(BRANCHES))
            moves = self._moves(nodes, plans, focus, background, width)
            nodes = self._played(nodes, moves, HOLD * plans.shape[1])
            balances = arena.stakes.balances(Standing.of(nodes.games), nodes.starts)
            balances, n_moves = balances.reshape(-1, width), plans.shape[1] + moves.shape[1]
            firsts = width * np.arange(len(balances)) + balances.argmax(axis=1)
            found.offer(nodes.starts[firsts], _grown(plans, moves, firsts), balances.max(axis=1))
            if arena.is_random and n_moves >= next_check:
                self._check(found)
                found, next_check = deepcopy(best), max(n_moves + _MOVES_A_CHECK, n_moves * 4 // 3)
            chosen = self._worth_keeping(nodes, balances, focus, background[:, n_moves:])
            kept, plans = self._take(nodes, chosen), _grown(plans, moves, chosen)
            arena.budget.spend(plans.size // _COPIES_AN_OBSERVATION)
        if arena.is_random:
            self._check(found)
        self._leads.adopt()

    def _take(self, nodes: _Nodes, indices: Array) -> _Nodes:
        policy = self._arena.policy
        return _Nodes(
            nodes.games.branch(indices),
            nodes.starts[indices],
            nodes.errors[indices],
            None if policy.needs_replay else policy.branch(nodes.policy_state, indices),
            [seen.take(indices, axis=0) for seen in nodes.history],
        )

    def _moves(
        self, nodes: _Nodes, plans: Array, focus: Focus, background: Array, width: int
    ) -> Array:
        """(nodes, moves, opponents, columns) for one round, after their parents' `plans`."""
        n_done = plans.shape[1]
        n_moves = 1 + n_done // _MOVES_TO_GROW * self._arena.policy.needs_replay
        planned = extended(background[:, n_done : n_done + n_moves], n_moves)[nodes.starts]
        last_moves = extended(plans[:, -1:], 1)[:, 0].repeat(BRANCHES, axis=0)
        return focus.moves(nodes.games, last_moves, planned, width)

    def _played(self, nodes: _Nodes, moves: Array, first_step: int) -> _Nodes:
        """The nodes after the opponents have made those moves."""
        arena, policy, games = self._arena, self._arena.policy, nodes.games
        state, history, opponent = nodes.policy_state, nodes.history, arena.following(moves)
        for step, seen in enumerate(history):  # to rebuild a memory that cannot be branched
            state = arena.ask(seen, state, step)[1]
        steps = range(first_step, first_step + HOLD * moves.shape[1])
        for step in steps:
            seen = policy.observe(games)
            if step == first_step and not policy.needs_replay:
                actions, state = self._ask_once_a_parent(seen, state, step)
            else:
                actions, state = arena.ask(seen, state, step)
            if policy.needs_replay:
                history.append(seen)
            if step == steps[-1]:
                errors = _FADING * nodes.errors + self._heading_errors(games, seen, actions)
            games.step(arena.actions(actions, opponent(games, step - first_step)))
        return _Nodes(games, nodes.starts, errors, state, history)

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
        sample = arena.rng.permutation(np.arange(BRANCHES - 1, len(games), BRANCHES))
        sample = sample[:_MOST_REGRETS]
        note_regrets(arena.flaws, games.branch(sample), team, actions[sample], arena.rng)
        return errors.sum(axis=1)

    def _check(self, found: BestPlans) -> None:
        """Replay the plans that seem better, and offer them with what they take without luck.

        A policy with a memory can make a whole episode of one rare draw, so there the least loss
        counts.
        """
        arena, starts = self._arena, np.flatnonzero(found.losses > self._best.losses)
        if not len(starts):
            return
        plans = trimmed(found.plans[starts])
        losses = arena.replayed(starts, arena.following(plans), _REPLAYS, HOLD * plans.shape[1])
        is_wary = arena.policy.may_remember and not arena.has_noise
        self._best.offer(starts, plans, losses.min(axis=0) if is_wary else losses.mean(axis=0))

    def _worth_keeping(self, nodes: _Nodes, balances: Array, focus: Focus, to_come: Array) -> Array:
        """The indices of the nodes to go on from. A start is left once it has no more to give.

        `to_come` is the rest of the background.
        """
        shape, width = balances.shape, balances.shape[1]
        games, starts = nodes.games, nodes.starts[::width]
        running, (points, distances) = games.running.reshape(shape), focus.locate(games)
        distances = None if distances is None else distances.reshape(shape)
        weights = promise(balances, nodes.errors.reshape(shape), distances, running)
        kept = spread_out(points, weights, width // BRANCHES)
        kept += width * np.arange(len(starts))[:, None]

        background_goes_on = to_come[starts].any(axis=(1, 2, 3))
        in_play = (focus.is_in_play(games) | background_goes_on.repeat(width)).reshape(shape)
        return kept[(running & in_play).any(axis=1) & self._best.is_open[starts]].ravel()


def _grown(plans: Array, moves: Array, indices: Array) -> Array:
    """The whole plans of the nodes at these indices: their parents' plans, and their own moves."""
    return np.hstack([plans.take(indices // BRANCHES, axis=0), moves[indices]])
