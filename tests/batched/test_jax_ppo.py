import json
import re
import subprocess
import sys

import pytest

import bddg_agents
import bddg_env
from bddg_env import Settings
from bddg_training import evaluate, get_suite
from bddg_training.jax_ppo import Config, train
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
    assert max(first, second) < 0.02  # pure pursuit loses ten times that
    with pytest.raises(FileExistsError):
        train(Config(), tmp_path)


def test_mappo_plays_itself_where_pursuers_choose(tmp_path):
    config = Config("2v2-committed", "both", "mappo", steps=80_000)
    (folder,), suite = train(config, tmp_path).folders, get_suite(config.task).validation(50)
    for team in config.teams:
        assert evaluate(folder, suite, team).gap < evaluate("random", suite, team).gap
    policy = bddg_agents.make(folder, bddg_env.Settings(assignment="committed"))
    assert policy.about["evaders"]["solver_use"] == ["shaped reward", "holdable starts"]
    with pytest.raises(ValueError, match="other team sizes"):
        evaluate(folder, "3v3-committed")


@pytest.mark.parametrize("bad", [{"seeds": (1, 1)}, {"gamma": 2}, {"task": "2v2-switching"}])
def test_a_bad_request_writes_nothing(bad, tmp_path):
    with pytest.raises(ValueError, match=r"seeds|gamma|shaped"):
        train(Config(**bad), tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_the_page_on_jax(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page := ROOT / "docs/jax.md")
    (command,) = re.findall(r"^python (.*)", page.read_text(), re.MULTILINE)
    subprocess.run([sys.executable, *command.split(), "--steps", "1"], check=True)
    assert len(list(tmp_path.glob("runs/jax/seed-*/policy.npz"))) == 3


def test_unaided_self_play_uses_no_solver(tmp_path):
    config = Config("1v1", "both", reward="capture", steps=1, games=4, rollout=2, unaided=True)
    (folder,) = train(config, tmp_path).folders
    assert bddg_agents.TeamPolicy(folder, Settings(), "evaders").solver_use == []
    with pytest.raises(ValueError, match="needs --team both"):
        train(Config(unaided=True), tmp_path / "other")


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
