"""Every example in the docs runs, and so does every script in examples/ that needs no Ray."""

import re
import runpy
from dataclasses import fields

import pytest

import bddg_agents
import bddg_env
from bddg_training import evaluate, get_suite
from helpers import ROOT, run_example, run_page
from made_up_entries import unsearched_score

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
IPPO = "ippo.py --total-steps 1 --episodes 2 --out run"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "jax.md"], ids=lambda page: page.name
)
@pytest.mark.slow
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bddg_training.evaluation.search._worst_case.BENCHMARK_STARTS", 2)
    monkeypatch.setattr("bddg_training.benchmark._protocol.score", unsearched_score)
    monkeypatch.setattr("bddg_training.benchmark._protocol.CURVE_STARTS", 2)
    run_page(page)


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_page_is_on_the_site_under_a_name_that_sphinx_leaves_free():
    names = {page.relative_to(ROOT / "docs").with_suffix("").as_posix() for page in PAGES[1:]}
    assert names - {"index"} <= set((ROOT / "docs/index.md").read_text().split())
    assert not names & {"search", "genindex", "py-modindex"}


def test_the_reference_tables_are_complete():
    text = (ROOT / "docs/environment.md").read_text() + (ROOT / "docs/evaluation.md").read_text()
    names = [field.name for kind in (bddg_env.Settings, bddg_env.Starts) for field in fields(kind)]
    names += bddg_agents.names() + bddg_env.scenario_names()
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("planner.py", r"planner: loses 0\.\d\d%.*chase: loses \d\d\."),
        ("sb3_batched.py", r"shortfall 1?\d\.\d\d% \(quick search: 100 starts searched\)"),
        (
            f"{IPPO} --team both --unaided --task 1v1",
            r"solver: none.*IPPO as the evaders.*searched",
        ),
        (f"{IPPO} --algorithm mappo --recurrent", r"MAPPO, recurrent as the pursuers.*searched"),
        (f"{IPPO} --task 3v3-choice", r"hand-over.*the choice is scored exactly"),
        ("sb3_subprocesses.py", r"Mean return: 11\.1448"),
        ("supersuit_ppo.py", "Trained on 4096"),
        ("record_video.py", "Payoff 13"),
    ],
    ids=lambda value: value.split()[0],
)
@pytest.mark.slow
def test_examples(command, expected, tmp_path):
    assert re.search(expected, run_example(command, tmp_path), re.DOTALL)
    if "video" in command:
        assert list(tmp_path.glob("runs/videos/*.mp4"))


@pytest.mark.slow
def test_the_ippo_example_learns_at_its_defaults():
    ippo = runpy.run_path(str(ROOT / "examples/ippo.py"))
    agent = ippo["train"](ippo["Args"]("1v1", total_steps=300_000, seed=100))["pursuers"]
    assert evaluate(agent, get_suite("1v1").validation(), search="none").shortfall < 0.25


@pytest.mark.slow
def test_the_ippo_example_samples_its_choice_against_a_hidden_carrier():
    ippo = runpy.run_path(str(ROOT / "examples/ippo.py"))
    agent = ippo["train"](ippo["Args"]("1v2-bluff", total_steps=1, num_envs=8))["pursuers"]
    assert evaluate(agent, "1v2-bluff", episodes=10, search="none").shortfall_from_choice < 0.5
