"""Short trials that show where a user's policy keeps its memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bddg_agents.bridge._actors import Actor
from bddg_agents.bridge._answers import are_close
from bddg_agents.bridge._holdings import fingerprints
from bddg_agents.bridge._states import Packing
from bddg_env import Games, Settings
from bddg_env._support import Array

_GAMES, _STEPS = 5, 8
_OTHER_GAMES = slice(None, 1, -1)  # fewer, and in another order


def rehearsal(settings: Settings, observe: Callable[[Games], Array]) -> Array:
    """(steps, games, ...): what is observed at the start of a few games of random play."""
    games, rng, seen = Games(_GAMES, settings), np.random.default_rng(0), []
    games.reset(0)
    for _ in range(_STEPS):
        seen.append(observe(games))
        games.step(random_actions(games, rng))
    return np.array(seen)


def random_actions(games: Games, rng: np.random.Generator) -> Array:
    angles = rng.uniform(-np.pi, np.pi, games.active.shape)
    headings = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    targets = rng.integers(games.settings.n_evaders, size=angles.shape)
    return games.action_format.encode(headings, targets)


def is_disturbed(actor: Actor, scenes: Array, other: Actor, other_scenes: Array) -> bool:
    """Whether the other's play reaches a memory that the actor does not hand back.

    That shows in its actions. A memory that seldom does still shows in the policy's data, as
    something that play changes and a start puts back, unlike a count of calls.
    """
    actor, other, other_scenes = actor.twin(), other.twin(), other_scenes[:, _OTHER_GAMES]
    alone = _played(actor, scenes)
    repeats = are_close(_played(actor, scenes), alone)
    if actor.is_told:
        prints = []
        for player, seen in ((actor, scenes[:1]), (other, other_scenes), (actor, scenes[:1])):
            _played(player, seen)
            prints.append(fingerprints(actor.policy))
        first, meanwhile, again = prints
        changed = [route for route, value in first.items() if meanwhile.get(route) != value]
        if any(not repeats or again.get(route) == first[route] for route in changed):
            return True
    try:
        return repeats and not are_close(_played(actor, scenes, other, other_scenes), alone)
    except Exception:  # its memory was of another number of games
        return True


def packing_of(actor: Actor, scenes: Array) -> Packing:
    """Raises if the state does not pack, or if it does not follow games that change places."""
    actor, states = actor.twin(), []
    for count in (2, 3):
        _played(actor := actor.twin(), scenes[:1, :count])
        states.append(actor.state)
    packing = Packing(states[0], states[1], 2)
    if not packing.size:
        return packing
    after = _reordered(actor, scenes, packing, 0)[1]
    moved_actions, moved_after = _reordered(actor, scenes, packing, 2)
    alone = _played(actor, scenes)
    # Of a policy that draws its actions at random, only the states can be compared.
    repeats = are_close(_played(actor, scenes), alone)
    if not (are_close(moved_actions, alone) if repeats else are_close(moved_after, after)):
        raise ValueError("The policy acts otherwise from a state that was unpacked.")
    return packing


def _reordered(actor: Actor, scenes: Array, packing: Packing, shift: int) -> tuple[Array, Array]:
    """Each step's actions and packed state, if the games move `shift` places after every step."""
    order, actions, states = np.arange(_GAMES), [], []
    for step, seen in enumerate(scenes):
        actions.append(actor(seen[order], np.full(_GAMES, step == 0))[order.argsort()])
        states.append(packing.pack(actor.state, _GAMES)[order.argsort()])
        order = np.roll(order, shift)
        actor.state = packing.unpack(states[-1][order])
    return np.array(actions), np.array(states)


def _played(
    actor: Actor, scenes: Array, other: Actor | None = None, other_scenes: Any = None
) -> Array:
    """The actor's actions from a start on. The other plays games of its own in between."""
    actions = []
    for step, seen in enumerate(scenes):
        actions.append(actor(seen, np.full(len(seen), step == 0)))
        if other:
            other(other_scenes[step], np.full(len(other_scenes[step]), step == 0))
    return np.array(actions)
