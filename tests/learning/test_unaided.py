import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from garbage import TASKS

import bddg_agents
from bddg_env import Settings
from bddg_training import RunFolder, TrainConfig, evaluate, resume, train, unaided, worst_case


@pytest.mark.slow
def test_a_garbage_solver_changes_no_training_or_play_that_is_unaided(tmp_path):
    def digests(*arguments, **environment):
        command = [sys.executable, Path(__file__).with_name("garbage.py"), *arguments]
        return json.loads(subprocess.check_output(command, env=os.environ | environment))

    real, garbage = digests(), digests("garbage", NUMBA_CACHE_DIR=str(tmp_path))
    same = {key for key in real if real[key] == garbage[key]}
    assert same == {key for key in real if not key.startswith("aided")}
    assert len(same) == 25


@pytest.mark.slow
def test_it_learns_both_teams_and_resumes(tmp_path):
    def stop(steps, *_):
        if steps == 30_000:
            raise KeyboardInterrupt

    config = TrainConfig("1v1", steps=100_000, unaided=True)
    with pytest.raises(KeyboardInterrupt):
        train(config, tmp_path, on_progress=stop)
    result = resume(tmp_path, search="none")
    assert (result.steps, result.solver_use) == (100_000, [])
    assert [e.team for e in result.evaluations if e.relative_gap < 0.03] == ["pursuers", "evaders"]
    assert RunFolder(tmp_path).config() == config
    assert config.command == "bddg train --task 1v1 --unaided --steps 100000"


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.slow
def test_the_shipped_entry_is_within_one_percent(task, team):
    results = (
        evaluate("unaided", task, team, episodes=100, search="none"),
        worst_case("unaided", task, team, episodes=2, effort=0.1, methods=["sweep"]),
    )
    assert max(result.summary()["relative_gap_without_penalty"] for result in results) < 0.01


def test_the_shipped_entry_says_how_it_was_trained():
    about = bddg_agents.make("unaided", Settings()).about["assignment"]
    assert about["command"] == TrainConfig(unaided=True).command
    assert (about["solver_use"], about["steps"]) == ([], 1_000_000)


def test_a_task_that_the_solver_assigns_is_refused():
    with pytest.raises(ValueError, match="3v2-committed"):
        unaided.training_settings("3v2")
