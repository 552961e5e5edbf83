"""Outputs are checked before the work, never replace an input, and keep what is finished."""

import errno
import fcntl
import json
import os
import shutil
import signal
from pathlib import Path

import pytest

import bddg_training
from bddg_cli import main
from bddg_training import load_results
from bddg_training.benchmark import _entries, _protocol
from helpers import DATA, EXAMPLE

EVALUATE = "evaluate pure-pursuit --task 1v1 --episodes 2 --search none"
ENTER = "leaderboard --name mine --policy random --steps 1 --task 1v1 --seeds 0"


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.fixture(autouse=True)
def _in_a_folder_with_inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("game.json").write_text(json.dumps(EXAMPLE.to_dict()))
    Path("link.json").symlink_to("game.json")
    Path("folder.json").mkdir()
    shutil.copytree(DATA / "run-v1", "run")
    shutil.copy("run/checkpoints/000000008192/policy.npz", "run")
    Path("run/curve.csv").write_text("steps,team,format_version\n")


@pytest.fixture
def _without_work(monkeypatch):
    def fail(*_, **__):
        pytest.fail("The work began.")

    monkeypatch.setattr(bddg_training, "evaluate", fail)
    monkeypatch.setattr(_protocol, "score", fail)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{EVALUATE} --out game.json/a.json new/b.csv", "game.json is a file"),
        (f"{EVALUATE} --out new/b.csv folder.json", "it is a folder"),
        (f"{EVALUATE} --out {'a' * 300}.json", "Cannot write"),
        (f"{EVALUATE} --out a.json ./run/../a.json", "Two outputs"),
        ("evaluate random --map game.json/map.png", "game.json is a file"),
        ("evaluate random --task game.json --out game.json", "is an input"),
        ("evaluate random --task 1v1 link.json --out a.csv run/../game.json", "is an input"),
        ("evaluate run --out run/settings.json", "is an input"),
        ("evaluate run/policy.npz --out run/curve.csv", "is an input"),
        ("evaluate random --opponent run/checkpoints/000000008192 --out run/curve.csv", "an input"),
        ("train --out game.json/run", "game.json is a file"),
        (f"{ENTER} --out game.json", "game.json is a file"),
        ("leaderboard --out game.json", "game.json is a file"),
    ],
    ids=lambda value: value[-40:],
)
@pytest.mark.usefixtures("_without_work")
def test_a_bad_output_fails_before_the_work_and_changes_nothing(line, message, capsys):
    before = contents()
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


def test_results_may_go_into_the_run_that_is_scored_and_replace_earlier_ones():
    for episodes in (1, 2):
        line = f"evaluate run --episodes {episodes} --search none --out run/a.json"
        assert main(line.split()) == 0
        assert load_results("run/a.json")[0].summary()["episodes"] == episodes


def test_an_output_that_fails_later_costs_no_other(monkeypatch, capsys):
    def evaluate_and_block(*arguments, evaluate=bddg_training.evaluate, **named):
        Path("a.csv").mkdir()
        return evaluate(*arguments, **named)

    monkeypatch.setattr(bddg_training, "evaluate", evaluate_and_block)
    assert main(f"{EVALUATE} --out a.csv b.json".split()) == 2
    printed = capsys.readouterr()
    assert "Cannot write a.csv" in printed.err
    assert "shortfall" in printed.out
    assert load_results("b.json")[0].policy == "pure-pursuit"


def interrupted(observations):
    raise KeyboardInterrupt


def terminated(observations):
    signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize(("stop", "status"), [("interrupted", 130), ("terminated", 143)])
def test_a_stop_keeps_the_finished_results_beside_the_earlier_file(stop, status, capsys):
    Path("a.json").write_text("earlier")
    line = EVALUATE.replace("pure-pursuit", f"pure-pursuit {__name__}:{stop}")
    assert main(f"{line} --out a.json".split()) == status
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    assert "a-unfinished-1.json" in capsys.readouterr().err
    assert [result.policy for result in load_results("a-unfinished-1.json")] == ["pure-pursuit"]
    assert Path("a.json").read_text() == "earlier"


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
@pytest.mark.parametrize(
    ("line", "lock"),
    [
        (f"{ENTER} --out board", "board/entries/.lock-held"),
        ("leaderboard --out board", "board/entries/.lock-held"),
        ("train --resume --out run", "run/.lock-held"),
    ],
)
@pytest.mark.usefixtures("_without_work")
def test_without_flock_a_killed_jobs_lock_is_named(line, lock, code, monkeypatch, capsys):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(_entries, "_PATIENCE", 0.05)
    Path(lock).parent.mkdir(parents=True, exist_ok=True)
    Path(lock).write_text("1234\nanother-node\n")
    assert main(line.split()) == 2
    assert f"delete {lock}" in capsys.readouterr().err
    Path(lock).unlink()
    board = Path("board")
    with _entries.locked(board), pytest.raises(BlockingIOError), _entries.locked(board):
        pytest.fail("A second writer got in.")
