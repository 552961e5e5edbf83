"""What commit e4ae401 added to the first release, gathered through public names alone.

Run as `python -m compatibility.release_2 FOLDER` against that commit, with JAX, TorchRL and
BenchMARL installed, it writes the record that `test_release_2.py` holds later releases to.
"""

import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import bddg_agents
import bddg_env
import bddg_training
from bddg_training import unaided
from compatibility import release

COMMANDS = ["evaluate greedy --task example-1", "train --task cooperative-2v1 --steps 1"]
AGENTS = ["held-heading", "unaided"]
POLICY_FILES = ["whole.npz", "run"]


def policy_scores(path):
    suite = bddg_training.get_suite("2v2-committed").validation(6)
    results = [
        bddg_training.evaluate(path, suite, team, opponent="saddle-point")
        for team in ("pursuers", "evaders")
    ]
    return [result.gap for result in results]


def played_on(objects):
    """A few more steps of environments that were stored in the middle of an episode."""
    games, batch, single = (objects[name] for name in ("Games", "BatchEnv", "parallel_env"))
    figures = []
    for _ in range(80):
        figures.append([games.step(games.optimal_actions()).sum(), games.values().sum()])
        figures[-1] += [array.sum() for array in batch.step(batch.games.optimal_actions())[:2]]
    observations = single.step({agent: np.float32([1, 0]) for agent in single.agents})[0]
    return release._digest(*np.transpose(figures), list(observations.values()))


def _stored_objects():
    games = bddg_env.Games(3, bddg_env.Settings(assignment="committed", reward="capture"))
    batch, single = bddg_env.BatchEnv(3, reward="shaped"), bddg_env.parallel_env()
    for each in (games, batch, single):
        each.reset(seed=1)
    for _ in range(5):
        games.step(games.optimal_actions())
        batch.step(batch.games.optimal_actions())
    return {
        "Games": games,
        "BatchEnv": batch,
        "parallel_env": single,
        "Policy": bddg_agents.make("saddle-point", single),
        "Evaluation": bddg_training.evaluate("greedy", "1v1", episodes=2, search="full"),
        "TrainConfig": bddg_training.TrainConfig(unaided=True),
    }


def _write_stored_files(folder, scratch):
    from bddg_training import jax_ppo

    results = [
        bddg_training.evaluate(policy, task, team, episodes=2, search="full", max_cycles=40)
        for policy, task, team in [
            ("pure-pursuit", "1v1", "pursuers"),
            ("wrong-assignment", "2v2-committed", "evaders"),
        ]
    ]
    bddg_training.save_results(folder / "results.json", results)
    config = jax_ppo.Config("2v2-committed", "both", steps=64, games=8, rollout=8)
    shutil.copy(
        jax_ppo.train(config, scratch / "jax").folders[0] / "policy.npz", folder / "whole.npz"
    )
    config = bddg_training.TrainConfig(unaided=True, steps=20_000)

    def stop(steps, total, curve):
        raise KeyboardInterrupt

    try:
        bddg_training.train(config, scratch / "run", on_progress=stop)
    except KeyboardInterrupt:
        shutil.copytree(
            scratch / "run", folder / "run", ignore=shutil.ignore_patterns(".lock", "tensorboard")
        )
    unaided.enter("stored", "random", folder, steps=1000, tasks=["1v1"], seeds=[0], about="None.")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    release._write(folder / "commands.json", {line: release.command(line) for line in COMMANDS})
    with tempfile.TemporaryDirectory() as scratch:
        _write_stored_files(folder, Path(scratch))
    stored = pickle.dumps(_stored_objects())
    (folder / "objects.pickle").write_bytes(stored)
    scores = {agent: release.scores(agent) for agent in AGENTS}
    scores["files"] = {name: policy_scores(folder / name) for name in POLICY_FILES}
    scores["objects"] = {"played on": played_on(pickle.loads(stored))}
    release._write(folder / "scores.json", scores)
