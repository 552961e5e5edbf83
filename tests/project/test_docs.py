"""Every example in the docs runs, and so does every script in examples/ that needs no Ray."""

import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

import bddg_agents
import bddg_env
from bddg_cli import main
from helpers import ROOT, run_example

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)  # named in its first comment
        for line in re.findall(r"^bddg (.*)", code, re.MULTILINE):
            words = shlex.split(line, comments=True)
            if words[0] == "train" and "--resume" not in words:
                words += ["--steps", "1"]
            if not {"--human", "--cross-play", "reproduce"} & set(words):  # these have their own
                assert main(words) == 0, line


def test_the_reference_tables_are_complete():
    text = (ROOT / "docs/environment.md").read_text() + (ROOT / "docs/evaluation.md").read_text()
    names = [field.name for kind in (bddg_env.Settings, bddg_env.Starts) for field in fields(kind)]
    names += bddg_agents.names() + bddg_env.scenario_names()
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("demo.py --steps 20000", r"10\.696302.*saddle-point +0\.0000.*report\.png"),
        ("planner.py", r"planner: loses 0\.\d\d%.*chase: loses \d\d\."),
        ("sb3_batched.py", r"Relative value gap: 1?\d\.\d%"),
        ("sb3_subprocesses.py", r"Mean return: 11\.1448"),
        ("supersuit_ppo.py", "Trained on 4096"),
        ("record_video.py", "Payoff 13"),
    ],
    ids=lambda value: value.split()[0],
)
def test_examples(command, expected, tmp_path):
    assert re.search(expected, run_example(command, tmp_path), re.DOTALL)
    if "video" in command:
        assert list(tmp_path.glob("runs/videos/*.mp4"))
