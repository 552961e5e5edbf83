"""A reader that leaves, as `head` does, is no error."""

import os
import subprocess
import sys

import pytest

import bddg_cli
from bddg_cli._solve import Solve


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
