"""Checks on what a team's agents know: from their messages, and from each other's rows."""

from typing import TYPE_CHECKING

import numpy as np

from bddg_agents.bridge import _torch
from bddg_agents.bridge._answers import are_close
from bddg_agents.bridge._trials import random_actions
from bddg_env import ActionFormat, Games, Settings
from bddg_env._support import Array

if TYPE_CHECKING:
    from bddg_agents.bridge._team_policy import TeamPolicy

CHANNELS = ("heard", "muted", "shuffled")
POOLS = "its agents read each other's observations, which the task keeps apart"
MAY_POOL = "it does not repeat itself, so its agents may read each other's observations"
_GAMES, _MOST_STEPS, _SEED = 16, 400, 0xBDD6_2000_0000_0000


def tampered(actions: Array, channel: str, action_format: ActionFormat) -> Array:
    """(games, teammates, ...) actions that send nothing, or the messages of another game.

    That game is half the batch away, since a search keeps the branches of one start together.
    """
    messages = action_format.messages(actions)
    others = np.roll(messages, len(messages) // 2, axis=0)
    return action_format.with_messages(
        actions, others * (channel == "shuffled" and len(others) > 1)
    )


def pooling_of(policy: "TeamPolicy", settings: Settings) -> str | None:
    """Whether each agent's actions follow from its own rows, by whole episodes of a few games.

    Those are played again with some teammates' rows from other games. Over the replays, each
    agent has kept its own rows while each other agent's were replaced.
    """
    size = policy.agents.stop - policy.agents.start
    if settings.limits(policy.team).shared_view or size == 1:
        return None
    with _torch.random_state_kept():
        seen, others = np.split(_episodes(policy, settings), 2, axis=1)
        actions = _replayed(policy, seen)
        if not are_close(_replayed(policy, seen), actions):
            return MAY_POOL
        bits = np.arange(size) >> np.arange((size - 1).bit_length())[:, None] & 1 == 1
        for keeps in (*bits, *~bits):
            mixed = _replayed(policy, np.where(keeps[:, None], seen, others))
            if not are_close(mixed[:, :, keeps], actions[:, :, keeps]):
                return POOLS
    return None


def _episodes(policy: "TeamPolicy", settings: Settings) -> Array:
    """(steps, games, teammates, features), against opponents that mostly play well."""
    games, rng, seen = Games(2 * _GAMES, settings), np.random.default_rng(0), list[Array]()
    games.reset(_SEED)
    policy.seed(0)
    while games.running.any() and len(seen) < _MOST_STEPS:
        seen.append(policy.observe(games))
        actions, strays = games.optimal_actions(), rng.random(len(games)) < 0.3
        actions[:, policy.agents] = policy(seen[-1], games.steps == 0)
        # Everyone strays at times, so that even the games of a single scenario differ.
        actions[strays] = random_actions(games, rng)[strays]
        games.step(actions)
    return np.array(seen)


def _replayed(policy: "TeamPolicy", seen: Array) -> Array:
    policy.seed(0)
    _torch.seed_global_generators(0)
    return np.array([policy(rows, np.full(len(rows), t == 0)) for t, rows in enumerate(seen)])
