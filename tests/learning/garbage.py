"""Prints digests of what learners get and do. With "garbage", the solver is made nonsense."""

import contextlib
import hashlib
import json
import sys
import tempfile

import bddg_agents
import bddg_env
from bddg_agents.networks import load_networks
from bddg_env import _geometry
from bddg_training import TrainConfig, get_suite, train, unaided

TASKS = ("1v1", "2v2-committed", "3v2-committed", "5v3-committed", "2v2-switching")


def nonsense(threat):
    return StraightRun(0.6, -0.8, abs(threat.dx * 7.3 + threat.dy) % 5)  # noqa: F821


def digest(arrays):
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def weights(config, folder):
    def stop(steps, total, curve):
        if curve:
            raise InterruptedError  # at the first checkpoint

    with contextlib.suppress(InterruptedError):
        train(config, folder, overwrite=True, on_progress=stop)
    networks = load_networks(f"{folder}/policy.npz")[0].values()
    return digest(array for network in networks for layer in network for array in layer[:2])


def experience(settings):
    env = bddg_env.BatchEnv(300, **settings)
    env.action_space.seed(0)
    arrays = [env.reset(seed=0)[0]]
    for _ in range(450):
        seen, rewards, *flags, info = env.step(env.action_space.sample())
        rounded = rewards.round(6) + 0.0  # their running sum starts at V, which moves the last bit
        arrays += [seen, rounded, *flags, info["outcomes"], info["progress"], env.state()]
    return digest(arrays)


def play(policy, settings):
    env = bddg_env.BatchEnv(30, **settings)
    act, observations, actions = bddg_agents.make(policy, env), env.reset(seed=0)[0], []
    for _ in range(60):
        actions.append(act(observations))
        observations = env.step(actions[-1])[0]
    return digest(actions)


def digests(folder):
    found = {"aided weights": weights(TrainConfig(steps=1), folder)}
    for task in TASKS:
        settings = unaided.training_settings(task)
        minimax = TrainConfig(task, steps=250_000, unaided=True)
        general = TrainConfig(task, steps=200_000, algorithm="general")
        found[f"aided experience {task}"] = experience(get_suite(task).settings)
        found[f"aided play {task}"] = play("saddle-point", settings)
        found[f"unaided experience {task}"] = experience(settings)
        found[f"unaided weights {task}"] = weights(minimax, folder)
        found[f"unaided play {task}"] = play("unaided", settings)
        found[f"general weights {task}"] = weights(general, folder)
        found[f"general play {task}"] = play("general", settings)
    return found


if __name__ == "__main__":
    if sys.argv[1:] == ["garbage"]:  # every value, heading and assignment is compiled from this
        _geometry.lowest_run.func.__code__ = nonsense.__code__
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(digests(scratch)))
