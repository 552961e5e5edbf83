import json
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_env import Settings
from bddg_env.jax import make
from bddg_training import evaluate, get_suite, record_episode
from bddg_training.jax_ppo import _PPO, Config, _shuffled, train
from bddg_training.learning._run_writer import writing
from helpers import ROOT, run_page

WITHOUT_JAX = (
    "import sys, bddg_cli; sys.modules['jax'] = None; sys.exit(bddg_cli.main(sys.argv[1:]))"
)


def test_ippo_learns_for_each_seed_and_is_scored_without_jax(tmp_path):
    result = train(Config("1v1", seeds=(0, 5), steps=160_000), tmp_path)
    command = [sys.executable, "-c", WITHOUT_JAX, "evaluate", *result.folders]
    output = subprocess.check_output([*command, "--task", "1v1", "--search", "none", "--json"])
    first, second = (row["relative_gap"] for row in json.loads(output)["results"])
    assert first != second
    assert max(first, second) < 0.08  # pure pursuit loses 0.2
    with pytest.raises(FileExistsError, match="seed-5 is trained already"):
        train(Config(seeds=(1, 5)), tmp_path)
    assert not (tmp_path / "seed-1").exists()


def test_mappo_plays_itself_where_pursuers_choose(tmp_path):
    config = Config("2v2-committed", "both", "mappo", steps=80_000)
    (folder,), suite = train(config, tmp_path).folders, get_suite(config.task).validation(50)
    for team in config.teams:
        assert evaluate(folder, suite, team).gap < evaluate("random", suite, team).gap
    policy = bddg_agents.make(folder, bddg_env.Settings(assignment="committed"))
    assert policy.about["evaders"]["solver_use"] == ["holdable starts"]
    with pytest.raises(ValueError, match="other team sizes"):
        evaluate(folder, "3v3-committed")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "others"),
    [
        ("1v1-disc", [{"n_pursuers": 1, "n_evaders": 1}]),
        ("2v1-delayed", [{"n_evaders": 1}, {"n_pursuers": 1, "pursuer_limits": {"delay": 9}}]),
    ],
)
def test_ippo_learns_with_a_zone_or_limits_and_plays_no_other_game(task, others, tmp_path):
    (folder,) = train(Config(task, steps=160_000), tmp_path).folders
    suite = get_suite(task).validation(50)
    learned, random = (evaluate(policy, suite).shortfall for policy in (folder, "random"))
    print("SHORTFALLS", task, learned, random)
    assert learned < random / 2
    for settings in others:
        with pytest.raises(ValueError, match=r"for a zone|another kind of game"):
            bddg_agents.make(folder, Settings(**settings))


@pytest.mark.parametrize(
    "bad",
    [
        {"seeds": (1, 1)},
        {"gamma": 2},
        {"task": "2v2-switching", "reward": "shaped"},
        {"task": "2v1-noisy", "team": "evaders"},
        {"entropy": -1},
        {"old_opponents": 0.5},
    ],
)
def test_a_bad_request_writes_nothing(bad, tmp_path):
    with pytest.raises(ValueError, match=r"seeds|gamma|shaped|both teams|entropy|old_opponents"):
        train(Config(**bad), tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_it_trains_against_switching_evaders(tmp_path):
    (folder,) = train(Config("2v2-switching", steps=8, games=4, rollout=2), tmp_path).folders
    assert (folder / "policy.npz").exists()


def test_the_page_on_jax(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page := ROOT / "docs/jax.md")
    (command,) = re.findall(r"^python (.*)", page.read_text(), re.MULTILINE)
    subprocess.run([sys.executable, *command.split(), "--steps", "1"], check=True)
    assert len(list(tmp_path.glob("runs/jax/seed-*/policy.npz"))) == 3


def test_the_page_of_commit_eedccd2_still_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(ROOT / "tests/data/release-63f3bc8/manual/jax.md")


def test_unaided_self_play_beside_another_job_keeps_its_stages_and_its_budget(tmp_path):
    sizes = {"steps": 107, "games": 4, "rollout": 2, "keep_stages": True}
    config = Config("1v1", "both", reward="progress", unaided=True, **sizes)
    with writing(tmp_path / "seed-1"):  # the other job
        result = train(config, tmp_path)
    (folder,) = result.folders
    stages = [
        bddg_agents.TeamPolicy(place, Settings(), "evaders")
        for place in (*sorted(folder.glob("checkpoints/*")), folder)
    ]
    assert [stage.trained_steps for stage in stages] == [
        8,
        16,
        24,
        40,
        48,
        56,
        72,
        80,
        88,
        104,
        104,
    ]
    assert (result.steps, stages[-1].solver_use) == (104, [])
    with pytest.raises(ValueError, match="needs --team both"):
        train(Config(unaided=True), tmp_path / "other")


def test_old_opponents_play_their_share_and_entropy_widens_the_policy():
    env = make(n_pursuers=1, n_evaders=1, reward="progress", pool_size=8)
    sizes = {"games": 8, "rollout": 2, "epochs": 1, "learning_rate": 0.01}
    ppo = _PPO(Config(team="both", entropy=1e3, old_opponents=0.5, **sizes), env, 10**6)
    before = jax.jit(ppo._begin)(0, env.pool)

    def heading(params, dx):
        weights, biases = params["actor"][-1]
        actor = [*params["actor"][:-1], (0 * weights, 0 * biases + jnp.array([dx, 0]))]
        return params | {"actor": actor, "log_std": 0 * params["log_std"] - 5}

    now = {team: heading(params, 1) for team, params in before.params.items()}
    old = {team: heading(params, -1) for team, params in before.snapshots.items()}
    run = jax.jit(ppo.run)
    after = run(before._replace(params=now, snapshots=old), env.pool, 999_998, 999_999)
    went_left = np.array(after.games.x < before.games.x)
    assert went_left.T.tolist() == [[True] * 2 + [False] * 6, [False] * 6 + [True] * 2]
    assert after.snapshots["evaders"]["actor"][-1][1][-2:, 0].tolist() == [-1, 1]
    after = run(before._replace(params=now), env.pool, 0, 1)
    assert all((params["log_std"] > -4.995).all() for params in after.params.values())


BEGIN_OFTEN = """
import jax, jax.numpy as jnp
from bddg_env.jax import make
from bddg_training.jax_ppo import _PPO, Config

env = make(team="pursuers", n_pursuers=1, n_evaders=1)
pools = jax.tree.map(lambda *columns: jnp.stack(columns), env.draw_pool(0), env.draw_pool(1))
begin = jax.jit(_PPO(Config(), env, 1).begin_each)
print(len([jax.block_until_ready(begin(jnp.uint32([0, 5]), pools))[-1] for _ in range(300)]))
"""


def test_several_seeds_begin_without_a_deadlock():
    output = subprocess.check_output([sys.executable, "-c", BEGIN_OFTEN], text=True, timeout=600)
    assert output.split()[-1] == "300"


def test_a_shuffle_has_every_sample_once_and_every_step_in_each_minibatch():
    first, second = (np.array(_shuffled(8, 12, jax.random.key(seed))) for seed in (0, 1))
    assert sorted(first) == [*range(96)]
    assert (first.reshape(12, 8) // 12 == np.arange(8)).all()
    assert (first != second).mean() > 0.5


@pytest.mark.slow
def test_its_policy_talks_as_it_did_in_training(tmp_path):
    (folder,) = train(Config("3v2-apart", steps=8, games=4, rollout=2), tmp_path).folders
    episode = record_episode(folder, regret=False, max_cycles=3, **get_suite("3v2-apart").settings)
    assert episode.messages[:, :3].all()


ON_A_MESH = """
import sys
sys.modules["jaxmarl"] = None  # it is optional, and slow to import
import jax, numpy as np
from bddg_training import jax_ppo

parts, spread = set(), jax_ppo._spread

def noting(tree):
    leaf = jax.tree.leaves(tree := spread(tree))[0]
    jax.debug.inspect_array_sharding(leaf, callback=lambda s: parts.add(s.is_fully_replicated))
    return tree

config = jax_ppo.Config("1v1", "both", steps=64, games=8, rollout=4, minibatch=16, epochs=1)
alone = jax_ppo.train(config, "alone").folders[0]
jax_ppo._spread = noting
with jax.set_mesh(jax.make_mesh((2,), ("devices",))):
    shared = jax_ppo.train(config, "shared").folders[0]
ours, theirs = (np.load(folder / "policy.npz") for folder in (shared, alone))
for name in set(ours) - {"header"}:
    np.testing.assert_allclose(ours[name], theirs[name], atol=1e-4)
print("Replicated:", parts)
"""


@pytest.mark.slow
def test_on_a_mesh_of_two_devices_it_learns_the_same_weights(tmp_path):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-c", ON_A_MESH]
    output = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
    assert output == "Replicated: {False}\n"
