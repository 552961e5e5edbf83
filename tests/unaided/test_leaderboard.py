import json

import pytest

from bddg_cli import main
from bddg_training import evaluate, unaided
from bddg_training.unaided import _entries, _protocol
from helpers import ROOT


@pytest.fixture(autouse=True)
def _fewer_starts(monkeypatch):
    monkeypatch.setattr(_protocol, "SEARCHED_STARTS", 3)


def chase(observations):
    return observations[..., :2]


def write_entry(folder, name, gaps, **changes):
    runs = [
        {"task": "1v1", "team": team, "seed": seed, **dict.fromkeys(_protocol.FIGURES, gap)}
        for team in ("pursuers", "evaders")
        for seed, gap in enumerate(gaps)
    ]
    (folder / "entries").mkdir(exist_ok=True)
    content = {"format_version": 1, "about": "", "steps": 5, "runs": runs} | changes
    (folder / f"entries/{name}.json").write_text(json.dumps(content))


def test_the_page_in_the_docs_is_that_of_our_files(tmp_path):
    unaided.publish(tmp_path)
    for name in ("leaderboard.md", "marl-eval.json"):
        assert (tmp_path / name).read_text() == (ROOT / "docs/leaderboard" / name).read_text()


def test_our_entry_is_the_score_of_the_shipped_policy():
    stored = _entries.load_entries(_entries.OURS)["unaided"].scores["3v2-committed", "evaders", 0]
    now = evaluate("unaided", "3v2-committed", "evaders").summary()
    assert stored["value_gap"] == pytest.approx(now["relative_gap_without_penalty"], rel=0.01)


def test_one_command_puts_an_entry_beside_ours(tmp_path, capsys):
    line = f"leaderboard --name mine --policy {__name__}:chase --steps 9 --task 1v1 --seeds 4"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    assert {"mine", "unaided", "sb3-ppo", "missing)"} < set(capsys.readouterr().out.split())
    run = json.loads((tmp_path / "marl-eval.json").read_text())["bddg-pursuers"]["1v1"]["mine"]
    metrics, gap = run["seed_4"]["absolute_metrics"], evaluate(chase, "1v1").relative_gap
    assert run == {"seed_4": {"step_1": {"step_count": 9, **metrics}, "absolute_metrics": metrics}}
    assert metrics["value_gap"] == [gap]
    assert metrics["score"] == [1 - metrics["worst_case_gap"][0]]


def test_the_headline_is_the_worst_seed_and_text_stays_text(tmp_path):
    write_entry(tmp_path, "mine", [0.01, 0.25, 0.02], about="<b>a|b</b>\n[c](d)")
    assert unaided.publish(tmp_path)[-1] == ["mine", "25.0 / 25.0", "", "", "", ""]
    page = (tmp_path / "leaderboard.md").read_text()
    assert r"| mine | 5 | \<b\>a\|b\</b\> \[c\](d) |" in page
    assert "| mine | pursuers | 0, 1, 2 | 1.00, 25.0, 2.00 |" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "pretrained"}, "imitation"),
        ({"policy": "saddle-point~0.1"}, "help from the solver"),
        ({"policy": "pretrained-v0"}, "shaped reward"),
        ({"steps": unaided.STEPS + 1}, "The budget"),
        ({"name": "../up"}, "Name the entry"),
        ({"name": "unaided"}, "Choose another name"),
        ({"tasks": ["2v2"]}, "Unknown task"),
        ({"seeds": [0, 1]}, "One policy is one seed"),
        ({"seeds": []}, "one or more"),
    ],
)
def test_a_bad_entry_is_refused_and_writes_nothing(arguments, message, tmp_path):
    good = {"name": "mine", "policy": "unaided", "steps": 1, "seeds": [0]}
    with pytest.raises(ValueError, match=message):
        unaided.enter(folder=tmp_path, **good | arguments)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "changes",
    [{"runs": []}, {"runs": [{}]}, {"steps": 10**9}, {"format_version": 2}, {"gaps": ["1"]}],
)
def test_a_damaged_entry_is_named(changes, tmp_path):
    write_entry(tmp_path, "mine", **{"gaps": [0.1]} | changes)
    with pytest.raises(ValueError, match=r"mine\.json"):
        unaided.publish(tmp_path)
    assert not list(tmp_path.glob("leaderboard.*"))
