"""A reader that leaves, as `head` does, is no error."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import bddg_cli
from bddg_cli._solve import Solve
from bddg_training import load_results


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("line", ["solve example-1", "solve --json", "--help"])
@pytest.mark.slow
def test_a_closed_pipe_is_silent(line, unbuffered):
    assert bddg_cli.main(["solve"]) == 0  # so that there is no compiling to tell of
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "bddg_cli", *line.split()],
        stdout=writer,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
    )
    os.close(writer)
    assert done.stderr == b""


def test_another_broken_pipe_is_reported(monkeypatch, capsys):
    def run(_):
        raise BrokenPipeError("The encoder has died.")

    monkeypatch.setattr(Solve, "run", run)
    assert bddg_cli.main(["solve"]) == 2
    assert "encoder" in capsys.readouterr().err


CHATTY = """
import sys
def policy(observations):
    print("thinking", flush=True)
    print("doubting", file=sys.stderr)
    return observations[..., :2]
"""


@pytest.mark.slow
def test_results_are_saved_whatever_becomes_of_the_printing(tmp_path):
    (tmp_path / "chatty.py").write_text(CHATTY)
    line = "evaluate chatty:policy --task 1v1 --episodes 2 --search none --out a.json"
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bddg_cli", *line.split()]
    status = subprocess.call(command, stdout=writer, stderr=writer, cwd=tmp_path)
    os.close(writer)
    assert status == 141
    assert load_results(tmp_path / "a.json")[0].policy == "chatty:policy"


@pytest.mark.slow
def test_output_to_a_full_disk_is_an_error_of_one_line():
    assert bddg_cli.main(["solve"]) == 0  # so that there is no compiling to tell of
    command = [sys.executable, "-m", "bddg_cli", "solve"]
    with Path("/dev/full").open("w") as file:
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "Error: Cannot print the results: No space left on device.\n"
