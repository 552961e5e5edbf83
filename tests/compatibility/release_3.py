"""What users stored with commit eedccd2, whose default reward was the terminal one.

Run as `python -m compatibility.release_3 FOLDER` against that commit, with Minari installed, it
writes the record that `test_release_3.py` holds later releases to.
"""

import gzip
import os
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium

import bddg_agents
import bddg_env
import bddg_training
from bddg_training import unaided
from compatibility import release
from core.stored_environments import play

POLICY_FILES = {"version-3.npz": "1v1", "version-4.npz": "2v1-noisy"}


def policy_score(path):
    suite = bddg_training.get_suite(POLICY_FILES[path.name]).validation(6)
    return bddg_training.evaluate(path, suite, search="none").gap


def _under_way():
    limited = {"reward": "progress", "evader_limits": {"delay": 2}, "assignment": "committed"}
    things = {
        "Games": bddg_env.Games(3, bddg_env.Settings(assignment="switching")),
        "BatchEnv": bddg_env.BatchEnv(3, **limited),
        "parallel_env": bddg_env.parallel_env(),
        "Pursuers-v0": gymnasium.make("bddg/Pursuers-v0").unwrapped,
    }
    for thing in things.values():
        thing.reset(seed=1)
        play(thing, 3)
    return things


def _write_pickles(folder):
    things, games = _under_way(), _under_way()["Games"]
    views = bddg_env.Views(games.observe()[:, 0], games.settings).optimally_assigned()
    others = {
        "Views": views,
        "Settings": bddg_env.Settings(),
        "TrainConfig": bddg_training.TrainConfig(),
        "spec": gymnasium.spec("bddg/Evaders-v0"),
    }
    stored = pickle.dumps(things | others)
    later = {name: play(thing, 15) for name, thing in things.items()}
    later["Views"] = views.optimal_headings()
    (folder / "objects.pickle.gz").write_bytes(gzip.compress(pickle.dumps((stored, later))))


def _write_run(folder, scratch):
    def stop(steps, total, curve):
        raise KeyboardInterrupt

    try:
        bddg_training.train(bddg_training.TrainConfig(steps=20_000), scratch, on_progress=stop)
    except KeyboardInterrupt:
        shutil.copytree(scratch, folder, ignore=shutil.ignore_patterns(".lock", "tensorboard"))


def _write_datasets(folder):
    import minari

    os.environ["MINARI_DATASETS_PATH"] = str(folder)
    bddg_training.export_dataset("expert", "1v1", episodes=1, dataset_id="exported-v0")
    env = minari.DataCollector(gymnasium.make("bddg/Pursuers-v0", n_pursuers=1, n_evaders=1))
    policy, observation, done = bddg_agents.make("saddle-point", env), env.reset(seed=0)[0], False
    while not done:
        observation, _, done, *_ = env.step(policy(observation))
    env.create_dataset("collected-v0")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    _write_pickles(folder)
    _write_datasets(folder / "datasets")
    with tempfile.TemporaryDirectory() as scratch:
        _write_run(folder / "run", Path(scratch, "run"))
    results = [
        bddg_training.evaluate(policy, task, episodes=2, search="full", max_cycles=40)
        for policy, task in [("pure-pursuit", "1v1"), ("filtered", "2v1-noisy")]
    ]
    bddg_training.save_results(folder / "results.json", results)
    unaided.enter("stored", "random", folder, steps=1000, tasks=["1v1"], seeds=[0], track="general")
    (folder / "entries/.lock").unlink(missing_ok=True)
    for name, task in POLICY_FILES.items():
        shipped = Path(bddg_agents.__file__).parent / "learned/general" / f"{task}.npz"
        shutil.copy(shipped, folder / name)
    scores = {name: policy_score(folder / name) for name in POLICY_FILES}
    release._write(folder / "scores.json", {"files": scores})
