"""Prints digests of what learners get. With the argument "garbage", the solver is made nonsense."""

import contextlib
import hashlib
import json
import sys
import tempfile

import bddg_env
from bddg_agents.networks import load_networks
from bddg_env.solver import _geometry
from bddg_training import TrainConfig, get_suite, train, unaided


def nonsense(threat, radius):
    return Run(0.6, -0.8, abs(threat.dx * 7.3 + threat.dy) % 5)  # noqa: F821


def digest(arrays):
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def weights(config):
    def stop(steps, total, curve):
        if curve:
            raise InterruptedError  # at the first checkpoint

    with tempfile.TemporaryDirectory() as folder:
        with contextlib.suppress(InterruptedError):
            train(config, folder, on_progress=stop)
        networks = load_networks(f"{folder}/policy.npz")[0].values()
    return digest(array for network in networks for layer in network for array in layer[:2])


def experience(settings):
    env = bddg_env.BatchEnv(300, **settings)
    env.action_space.seed(0)
    arrays = [env.reset(seed=0)[0]]
    for _ in range(450):
        *step, info = env.step(env.action_space.sample())
        arrays += [*step, info["outcomes"], env.state()]
    return digest(arrays)


if __name__ == "__main__":
    if sys.argv[1:] == ["garbage"]:  # every value, heading and assignment is compiled from this
        _geometry.lowest_run.py_func.__code__ = nonsense.__code__
    found = {"aided weights": weights(TrainConfig(steps=1))}
    for task in unaided.TASKS:
        found[f"aided experience {task}"] = experience(get_suite(task).settings)
        found[f"unaided experience {task}"] = experience(unaided.training_settings(task))
        found[f"unaided weights {task}"] = weights(TrainConfig(task, steps=250_000, unaided=True))
    print(json.dumps(found))
