"""With a hidden carrier: a policy's expected loss against the best reply to its probabilities.

The choice is measured by many draws of the choosing step alone. The steering is measured by one
episode for each carrier. docs/bluffing.md gives the reasons.
"""

import copy
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bddg_agents import TeamPolicy
from bddg_env import Games, solve
from bddg_env._support import Array
from bddg_env.drawing import player_label
from bddg_training.evaluation._tally import Figures

# Calls of the policy for each half of the draws. Evenly spread coins need far fewer than chance.
_CALLS_BY_COIN, _CALLS_BY_CHANCE = 128, 1024
_LEAST_GAMES = 128  # in one call
_CHOICES_SHOWN = 8


class _Draws(NamedTuple):
    """A choice is the index of an assignment, or of a carrier."""

    coins: Array  # (draws, starts)
    choices: Array  # (draws, starts)
    halves: Array  # (2, starts, choices): the share of each choice in each half of the draws


class Bluff:
    """One policy's choices on some starts.

    Attributes:
        episodes: The games in which to measure the steering. Each batch has a game for each start,
            and comes with the member of a `Mixture` that plays it, and with its carrier.
    """

    def __init__(self, starts: Games, policy: TeamPolicy, rng: np.random.Generator) -> None:
        self._starts, self._team, self._rng = starts, policy.team, rng
        n, m = starts.settings.n_pursuers, starts.settings.n_evaders
        self._assignments = np.array(list(product(range(m), repeat=n)))
        self._matrices, self._rows = starts.payoff_matrices(), np.arange(len(starts))
        members = [(chance, member, self._draws(member)) for chance, member in policy.members]
        # (members, 2, starts, choices), weighted by the members' chances
        self._halves = np.array([chance * draws.halves for chance, _, draws in members])
        self.episodes = [
            (self._games_for(member, draws, carrier), member, carrier)
            for _, member, draws in members
            for carrier in range(0 if starts.settings.hand_over else m)
        ]

    def part(self, indices: Array) -> Self:
        """The same draws, on the starts at these indices."""
        part = copy.copy(self)
        vars(part).update(
            _starts=self._starts.branch(indices),
            _rows=np.arange(len(indices)),
            _matrices=self._matrices[indices],
            _halves=self._halves[:, :, indices],
            episodes=[(games.branch(indices), member, j) for games, member, j in self.episodes],
        )
        return part

    def __len__(self) -> int:
        return len(self._starts)

    def one_draw(self, policy: TeamPolicy, opponent: TeamPolicy) -> Games:
        """The starts, each with one choice of both teams."""
        sides = sorted([policy, opponent], key=lambda side: side.agents.start)
        choices = [self._one_choice(side) for side in sides]
        return _Scripted.of(self._starts, self._assignments[choices[0]], choices[1])

    def losses(self, played: Sequence[Figures], foreseen: Any) -> Figures:
        """Each start's stake and expected loss.

        Args:
            played: The figures of the `episodes`.
            foreseen: (episodes, starts) their losses again, by which the reply is picked. If the
                steering is random, these come from other episodes, so that luck does not count.
        """
        starts, matrices, halves = self._starts, self._matrices, self._halves
        values, m = starts.start_value, matrices.shape[2]
        by_carrier = np.zeros((3, len(halves), len(starts), m))  # and by member and start
        for k, figures in enumerate(played):
            by_carrier[:, k // m, :, k % m] = figures["loss"], foreseen[k], figures["stake"]
        if self._team == "evaders":
            gains = np.einsum("khsj,saj->hsa", halves, matrices) - values[:, None]
            by_steering = (halves.mean(axis=1) * by_carrier[0]).sum(axis=(0, 2))
            choice_loss = _of_best_reply(gains, gains)
            stake = starts.heights[:, starts.settings.n_pursuers :].max(axis=1) - values
            return {"stake": stake, "choice_loss": choice_loss, "loss": choice_loss + by_steering}
        payoffs = np.einsum("khsa,saj->khsj", halves, matrices)
        by_choice = values[:, None] - payoffs.sum(axis=0)
        lost_shares = by_carrier[:2] / np.where(by_carrier[2] > 0, by_carrier[2], 1)
        in_all = by_choice + np.einsum("khsj,eksj->ehsj", payoffs, lost_shares)
        choice_loss = _of_best_reply(by_choice, by_choice)
        return {"stake": values, "choice_loss": choice_loss, "loss": _of_best_reply(*in_all)}

    def likeliest_choices(self, g: int) -> list[tuple[str, float, float]]:
        """On one start: a choice in words, the policy's probability, and the optimal one."""
        settings, own = self._starts.settings, self._halves[:, :, g].sum(axis=0).mean(axis=0)
        solution = solve(self._starts.scenario(g), settings.capture_radius, carrier="hidden")
        best, choices = solution.pursuer_probabilities, self._assignments
        if self._team == "evaders":
            best, choices = solution.evader_probabilities, np.arange(len(own))[:, None]
        n, weights = settings.n_pursuers, np.maximum(own, best)
        shown = np.sort((-weights).argsort()[: min(_CHOICES_SHOWN, np.count_nonzero(weights))])
        words = (", ".join(player_label(n + j, n) for j in choices[k]) for k in shown)
        return list(zip(words, own[shown].tolist(), best[shown].tolist(), strict=True))

    def _sampler(self, policy: TeamPolicy) -> TeamPolicy:
        sampler = policy.with_sampling_models()
        sampler.seed(self._rng.integers(2**62))
        return sampler

    def _one_choice(self, policy: TeamPolicy) -> Array:
        """(starts,): the team's choice."""
        sampler = self._sampler(policy)
        with sampler.sampling_from(int(self._rng.integers(2**62))):
            return self._choices(sampler, self._starts)

    def _choices(self, sampler: TeamPolicy, games: Games) -> Array:
        actions, _ = sampler.predict(sampler.observe(games), None, np.ones(len(games), bool))
        _, targets = games.action_format.decode(actions)
        assert targets is not None
        if sampler.team == "evaders":
            return targets[:, 0]
        return targets @ games.settings.n_evaders ** np.arange(targets.shape[1])[::-1]

    def _draws(self, policy: TeamPolicy) -> _Draws:
        """No call tells the policy to which half it counts: that is drawn for each start."""
        sampler, rng, size = self._sampler(policy), self._rng, len(self._starts)
        calls = _CALLS_BY_CHANCE if sampler.is_stochastic else _CALLS_BY_COIN
        copies = max(_LEAST_GAMES // size, 1)
        strata = np.broadcast_to(np.arange(calls * copies)[:, None], (2, calls * copies, size))
        coins = (rng.permuted(strata, axis=1) + rng.random(strata.shape)) / (calls * copies)
        coins = coins.clip(max=1 - 1e-9)  # the sum may round up to 1, which no coin is
        turns = rng.random((2 * calls, 1, size)).argsort(axis=0)  # the place of each call's coins
        coins = np.take_along_axis(coins.reshape(2 * calls, copies, size), turns, axis=0)
        games, choices = self._starts.branch(np.tile(self._rows, copies)), []
        with sampler.sampling_from(int(rng.integers(2**62))):
            for own in coins:
                games.set_coins(policy.team, own.ravel())
                choices.append(self._choices(sampler, games).reshape(copies, size))
        halves = np.zeros((2, size, self._matrices.shape[1 if policy.team == "pursuers" else 2]))
        np.add.at(halves, (turns // calls, self._rows, np.array(choices)), 1 / (calls * copies))
        return _Draws(coins.reshape(-1, size), np.reshape(choices, (-1, size)), halves)

    def _games_for(self, policy: TeamPolicy, draws: _Draws, carrier: int) -> Games:
        """Games with this carrier, and a draw of the policy's that is picked by its worth."""
        rows, matrices = self._rows, self._matrices
        if policy.team == "pursuers":
            worths = matrices[rows, draws.choices, carrier].cumsum(axis=0)
        else:
            worths = (draws.choices == carrier).cumsum(axis=0)
        picks = (worths < self._rng.random(len(rows)) * worths[-1]).sum(axis=0)
        assignments = draws.choices[picks, rows]
        if policy.team == "evaders":
            shares = self._halves.sum(axis=(0, 1))
            assignments = np.einsum("sj,saj->sa", shares, matrices).argmax(axis=1)
        games = _Scripted.of(
            self._starts, self._assignments[assignments], np.full(len(rows), carrier)
        )
        games.set_coins(policy.team, draws.coins[picks, rows])
        return games


def _of_best_reply(losses: Array, foreseen: Array) -> Array:
    """From (2, starts, replies). Each half picks the reply that the other half scores.

    The largest of several noisy means would count noise as a loss.
    """
    replies = foreseen.argmax(axis=2, keepdims=True)
    return np.take_along_axis(losses, replies[::-1], axis=2).mean(axis=(0, 2))


class _Scripted(Games):
    """Games whose choosing step has a given outcome. Their weights and values foresee it."""

    choices: Array  # (games, players)

    @classmethod
    def of(cls, starts: Games, targets: Array, carriers: Array) -> Self:
        games = cls.__new__(cls)
        named = carriers[:, None].repeat(starts.settings.n_evaders, axis=1)
        vars(games).update(vars(starts.branch()), choices=np.hstack([targets, named]))
        return games

    def branch(self, indices: ArrayLike | None = None) -> Self:
        copies = super().branch(indices)
        copies.choices = self.choices if indices is None else self.choices[np.ravel(indices)]
        return copies

    def step(self, actions: Any) -> Array:
        """It overrules the choices in place, so that a recording has those that were played."""
        if self.choosing.any():
            actions[:] = self._opening()
        return super().step(actions)

    @property
    def weights(self) -> Array:
        return 1.0 * (self.choices[:, -1:] == np.arange(self.settings.n_evaders))

    def evader_values(self, *, penalty: bool = True) -> Array:
        games = self
        if self.choosing.any():
            (games := self.branch()).step(self._opening())
        return Games.evader_values(games, penalty=penalty)

    def _opening(self) -> Array:
        return self.action_format.encode(np.zeros((*self.choices.shape, 2)), self.choices)
