"""Environments in mid-episode. Run against a release, this stores them with their later play."""

import gzip
import pickle
import sys
from pathlib import Path

import numpy as np

import bddg_env


def play(thing, steps):
    """The rewards and the last state, under actions that depend on nothing."""
    rng, rewards = np.random.default_rng(steps), []
    for _ in range(steps):
        if isinstance(thing, bddg_env.Games):
            rewards.append(thing.step(rng.normal(size=thing.optimal_actions().shape)))
        elif hasattr(thing, "action_spaces"):
            actions = {a: rng.normal(size=thing.action_space(a).shape) for a in thing.agents}
            rewards.append(list(thing.step(actions)[1].values()))
        else:
            rows = (thing.num_envs,) if hasattr(thing, "step_wait") else ()
            rewards.append(thing.step(rng.normal(size=rows + thing.action_space.shape))[1])
    thing = getattr(thing, "_env", thing)
    state = thing.states() if isinstance(thing, bddg_env.Games) else thing.state()
    return np.concatenate([np.ravel(rewards), state.ravel()])


def under_way():
    short = {"max_cycles": 6, "reward": "shaped"}
    things = [
        bddg_env.Games(3, bddg_env.Settings(assignment="switching", reward="shaped")),
        bddg_env.BatchEnv(3, num_threads=2, **short),
        bddg_env.BatchEnv(3, autoreset_mode="same-step", scenario="example-1", **short),
        bddg_env.TeamVectorEnv(3, "evaders", assignment="switching", **short),
        bddg_env.TeamEnv("evaders", assignment="switching", reward="shaped"),
        bddg_env.TeamEnv("pursuers", reward="shaped"),
        bddg_env.parallel_env(reward="shaped"),
    ]
    for thing in things:
        thing.reset(seed=1)
        play(thing, 3)
    return things


if __name__ == "__main__":
    things = under_way()
    stored = pickle.dumps(things), [play(thing, 15) for thing in things]
    Path(sys.argv[1]).write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
