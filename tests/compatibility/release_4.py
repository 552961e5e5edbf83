"""What users stored with commit 63f3bc8, and how its agents played.

Run as `python -m compatibility.release_4 FOLDER` against that commit, with Minari installed, it
writes the record that `test_release_4.py` holds later releases to.
"""

import gzip
import os
import pickle
import re
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import bddg_agents
import bddg_env
import bddg_training
from bddg_training import unaided
from compatibility import release, release_3
from core.stored_environments import play

SEEDED_PLAY = [  # task, pursuers, evaders
    ("2v2", "saddle-point~0.3", "dodging"),
    ("2v2", "constant-bearing", "held-heading"),
    ("2v2", "pretrained", "random"),
    ("3v2-committed", "nearest-target", "wrong-assignment"),
    ("3v2-committed", "unaided", "general"),
    ("2v2-committed", "pretrained-v0", "fleeing"),
    ("2v2-switching", "saddle-point~0.5", "saddle-point"),
    ("2v1-delayed", "saddle-point", "dodging"),
    ("2v1-delayed", "general", "saddle-point"),
    ("2v1-noisy", "filtered", "saddle-point"),
    ("2v1-shortsighted", "general", "dodging"),
    ("2v1-shortsighted", "filtered", "dodging"),
    ("2v1-heavy", "counter-steering", "saddle-point"),
    ("2v1-heavy", "saddle-point", "dodging"),
    ("2v1-spotter", "saddle-point", "dodging"),
    ("3v2-apart", "saddle-point", "dodging"),
    ("3v2-apart", "silent", "saddle-point"),
    ("3v2-disc", "general", "saddle-point"),
]


def seeded_play(task, pursuers, evaders):
    """Where everyone stands after 25 steps of three games."""
    games = next(bddg_training.get_suite(task).validation(3).batches())
    sides = [
        bddg_agents.TeamPolicy(policy, games.settings, team)
        for policy, team in ((pursuers, "pursuers"), (evaders, "evaders"))
    ]
    for side in sides:
        side.seed(5)
    for _ in range(25):
        games.step(np.concatenate([side.act(games) for side in sides], axis=1))
    return games.positions.round(8).ravel().tolist()


def smoothed(observations, state=None):
    heading = observations[..., :2] + (0 if state is None else state / 2)
    return heading, heading


class Drifting:
    def __call__(self, observations, episode_start):
        self.sum = observations[..., :2] + (0 if episode_start.all() else self.sum)
        return self.sum


def _under_way():
    from compatibility import release_4  # so that no pickle names __main__

    pool = bddg_agents.Mixture(["held-heading", "dodging", release_4.smoothed], [2, 1, 1])
    each = {"evader_0": "held-heading", "evader_1": release_4.smoothed}
    delayed = {"pursuer_limits": {"delay": 3, "inertia": 1}, "capture_radius": 1, "dt": 0.1}
    things = {
        "switching": bddg_env.TeamVectorEnv(3, "pursuers", assignment="switching"),
        "delayed": bddg_env.TeamVectorEnv(3, "evaders", opponent="filtered", **delayed),
        "mixture": bddg_env.TeamVectorEnv(6, "pursuers", opponent=pool),
        "each": bddg_env.TeamEnv("pursuers", opponent=each),
        "state": bddg_env.TeamVectorEnv(3, "pursuers", opponent=release_4.smoothed),
        "own memory": bddg_env.TeamEnv("pursuers", opponent=release_4.Drifting()),
        "noisy": gymnasium.make("bddg/Evaders-v1", opponent="saddle-point~0.4").unwrapped,
        "BatchEnv": bddg_env.BatchEnv(3, n_pursuers=3, assignment="committed"),
        "parallel_env": bddg_env.parallel_env(zone={"points": [[0, 0]], "radius": 2}),
    }
    for thing in things.values():
        thing.reset(seed=1)
        play(thing, 5)
    return things


def _write_pickles(folder):
    things, settings = _under_way(), bddg_env.Settings(assignment="switching")
    others = {
        "Policy": bddg_agents.make("saddle-point", settings),
        "Learned": bddg_agents.make("pretrained", settings),
        "Evaluation": bddg_training.evaluate("greedy", "1v1", episodes=2),
        "Suite": bddg_training.get_suite("3v2-apart"),
    }
    stored = pickle.dumps(things | others)
    later = {name: play(thing, 15) for name, thing in things.items()}
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps((stored, later))))


def _write_results(folder):
    from bddg_training.evaluation.search import _worst_case

    _worst_case._QUICK_STARTS = 2  # so that the file is small, and most starts are not searched
    pool = bddg_agents.Mixture(["fleeing", "saddle-point"])
    results = [
        bddg_training.evaluate("pure-pursuit", "2v2-committed", episodes=12),
        bddg_training.evaluate(pool, "1v1", episodes=2, search="full"),
        bddg_training.evaluate("silent", "2v1-spotter", episodes=3, search="none"),
        bddg_training.worst_case("held-heading", "1v1", "evaders", episodes=2, effort=0.1),
    ]
    bddg_training.save_results(folder / "results.json", results)


def _write_manual(folder):
    """Its code blocks alone."""
    root = Path(bddg_env.__file__).parent.parent
    folder.mkdir()
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        blocks = re.findall(r"^```(?:python|toml|sh)\n.*?^```\n", page.read_text(), re.S | re.M)
        if blocks:
            (folder / page.name).write_text("\n".join(blocks))


if __name__ == "__main__":
    from stable_baselines3 import PPO

    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True)
    _write_manual(folder / "manual")
    _write_pickles(folder)
    os.environ["MINARI_DATASETS_PATH"] = str(folder / "datasets")
    bddg_training.export_dataset("expert", "1v1", episodes=1, dataset_id="exported-v0")
    with tempfile.TemporaryDirectory() as scratch:
        release_3._write_run(folder / "run", Path(scratch, "run"))
    small = {"policy_kwargs": {"net_arch": [4]}, "n_steps": 64, "seed": 0}
    PPO("MlpPolicy", gymnasium.make("bddg/Pursuers-v1"), **small).learn(64).save(folder / "model")
    for name, task, steps in [("stored", "1v1", 1000), ("rule", "2v1-heavy", 0)]:
        unaided.enter(name, "random", folder, steps=steps, tasks=[task], seeds=[0], track="general")
    (folder / "entries/.lock").unlink(missing_ok=True)
    _write_results(folder)
    suite = bddg_training.get_suite("2v2").validation(6)
    files = {n: bddg_training.evaluate(folder / n, suite, search="none").gap for n in ["model.zip"]}
    played = {" ".join(match): seeded_play(*match) for match in SEEDED_PLAY}
    release._write(folder / "scores.json", {"files": files, "play": played})
