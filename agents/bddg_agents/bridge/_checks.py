"""Checks of a policy by its behaviour. Each asks the policy again about the same few games."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_agents.bridge import _torch
from bddg_agents.bridge._contract import Player, SinglePlayer
from bddg_env import Games, Settings
from bddg_env._support import Array, name_of

POOLS = "its agents read each other's observations, which the task keeps apart"
MAY_POOL = "it does not repeat itself, so its agents may read each other's observations"
_SEED = 0xBDD6_2000_0000_0000
_ROWS, _STEPS = 32, 16  # of the check for repeats: agents in all games, and steps
_POOLING_GAMES, _POOLING_STEPS = 16, 400
# Shares of the largest action. In another batch, half precision rounds very differently.
_SAME_BATCH, _OTHER_BATCH = 1e-4, 0.03
_FLIPS = 0.1  # the share of one step's actions that rounding may flip, as in a near tie of logits

Observe = Callable[[Games], Array]


def check_repeats(players: list[SinglePlayer], starts: Games, observe: Observe) -> None:
    """Refuse a policy whose actions change with the order or the batch in which it is asked."""
    n_games = max(_ROWS // observe(starts).shape[1], 4)
    seen = _episodes(starts.branch(np.arange(n_games) % len(starts)), observe, _STEPS)
    for player in players:
        agent = player.role.agent
        with _torch.generators_kept():
            repeats = _repeats(player, seen if agent is None else seen[:, :, agent : agent + 1])
        if not repeats:
            raise ValueError(
                f"The policy {name_of(player.policy)} gave other actions when it was asked again "
                "about the same games. It samples its actions, has a memory that it does not "
                "declare, or is a network in training mode. If it samples, pass stochastic=True. "
                "For a memory, write: def policy(observations, state=None): ...; return actions, "
                "state. For a network, call network.eval() first."
            )


def _repeats(player: SinglePlayer, seen: Array) -> bool:
    """From (steps, games, agents, features)."""
    games = np.arange(seen.shape[1])
    actions, states = _played(player, seen)
    again = _asked_again(player, seen, states, games)
    if _differing(actions, again, _SAME_BATCH).any():
        return False
    batches = np.split(games[::-1], [len(games) // 4])  # a small one and a large one
    apart = np.concatenate([_asked_again(player, seen, states, batch) for batch in batches], axis=1)
    flipped = _differing(actions[:, ::-1], apart, _OTHER_BATCH)
    return bool(flipped.mean(axis=(1, 2)).max() <= _FLIPS)


def _asked_again(player: SinglePlayer, seen: Array, states: list[Any], games: Array) -> Array:
    """The actions in some of the games. It asks backwards in time, unless it must replay."""
    if player.needs_replay:
        return _played(player, seen[:, games])[0]
    answers = [
        player.predict(seen[t, games], player.branch(states[t], games), np.full(len(games), t == 0))
        for t in reversed(range(len(seen)))
    ]
    return np.array([actions for actions, _ in reversed(answers)])


def pooling_of(player: Player, settings: Settings, observe: Observe) -> str | None:
    """Whether each agent's actions follow from its own rows, by whole episodes of a few games.

    Those are played again with some teammates' rows from other games. Over the replays, each
    agent has kept its own rows while each other agent's were replaced.
    """

    def replayed(seen: Array) -> Array:
        player.seed([0])
        with _torch.seeded_generators(0):
            return _played(player, seen)[0]

    games = Games(2 * _POOLING_GAMES, settings)
    games.reset(_SEED)
    episodes = _episodes(games, observe, _POOLING_STEPS)
    (seen, others), size = np.split(episodes, 2, axis=1), episodes.shape[2]
    actions = replayed(seen)
    if _differing(actions, replayed(seen), _SAME_BATCH).any():
        return MAY_POOL
    bits = np.arange(size) >> np.arange((size - 1).bit_length())[:, None] & 1 == 1
    for keeps in (*bits, *~bits):
        mixed = replayed(np.where(keeps[:, None], seen, others))
        if _differing(actions, mixed, _SAME_BATCH)[:, :, keeps].any():
            return POOLS
    return None


def _episodes(games: Games, observe: Observe, n_steps: int) -> Array:
    """(steps, games, teammates, features) of play that is mostly optimal."""
    rng, seen = np.random.default_rng(0), list[Array]()
    while games.running.any() and len(seen) < n_steps:
        seen.append(observe(games))
        headings, targets = games.action_format.decode(games.optimal_actions())
        # Everyone strays at times, so that even the games of a single scenario differ.
        strays = rng.random(len(games)) < 0.3
        headings[strays] = rng.normal(size=headings[strays].shape)
        games.step(games.action_format.encode(headings, targets))
    return np.array(seen)


def _played(player: Player, seen: Array) -> tuple[Array, list[Any]]:
    """Each step's actions, and the state before each step if that can be branched."""
    actions, states, state, games = [], [], None, np.arange(seen.shape[1])
    for step, rows in enumerate(seen):
        states.append(None if player.needs_replay else player.branch(state, games))
        own, state = player.predict(rows, state, np.full(len(rows), step == 0))
        actions.append(own)
    return np.array(actions), states


def _differing(actions: Array, others: Array, share: float) -> Array:
    """(steps, games, agents): whether the two differ by more than this share of the largest."""
    if actions.ndim == 3:  # discrete
        return actions != others
    return np.abs(actions - others).max(axis=-1) > share * np.abs(actions).max()
