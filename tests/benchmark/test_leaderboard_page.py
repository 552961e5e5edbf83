"""What `publish` makes of the entries' files."""

import json
import shutil
from dataclasses import asdict

import matplotlib
import pytest

from bddg_training import benchmark
from bddg_training.benchmark import _boards, _marl_eval, _page, _pictures
from made_up_entries import WHOLE, write_entry, write_mixed_entries

BASELINES = ["Entry", "Best known policy", "Best simple rule"]


@pytest.fixture(autouse=True)
def ours(tmp_path, monkeypatch):
    """A folder in place of our entries. No figures are drawn."""
    monkeypatch.setattr(_boards, "OURS", tmp_path / "ours")
    for name in ("draw_scores", "draw_curves"):
        monkeypatch.setattr(_page, name, lambda *_: None)
    return tmp_path / "ours"


def rows_of(folder):
    return {name: cells for name, *cells in benchmark.publish(folder)}


@pytest.mark.parametrize("protocol", [1, 2, 3])
def test_the_headline_is_the_worst_seed_and_text_stays_text(protocol, tmp_path):
    write_entry(tmp_path, "mine", [0.01, 0.25, 0.02], protocol=protocol, about="<b>a|b</b>\n[c](d)")
    assert rows_of(tmp_path)["mine"][0] == "25.0"
    page = (tmp_path / "leaderboard.md").read_text()
    assert r"| mine | none declared | 5 | \<b\>a\|b\</b\> \[c\](d) |" in page
    assert "| 2v1 | mine | 0, 1, 2 | 1.0, 25.0, 2.0 |" in page
    assert ("can score below 0" in page) == (protocol == 1)
    assert ("mine" in (tmp_path / "leaderboard.tex").read_text()) == (protocol == 3)


def test_only_like_runs_share_a_table_and_the_best_come_first(tmp_path):
    write_mixed_entries(tmp_path)
    write_entry(tmp_path, "a-few", [0, 0, 0])
    assert [row[0] for row in benchmark.publish(tmp_path)] == [
        *("The ten tasks", *BASELINES, "_five, $_$", "whole", "a-few", "extra"),
        *("Other suites", "Entry", "extra"),
        *("Evaders, after up to 1 million steps", "Entry", "extra"),
        *("Pursuers, after up to 10 million steps", *BASELINES, "long"),
        *("Protocol 2: pursuers, after up to 1 million steps", "Entry", "second"),
        *("Protocol 1: pursuers, after up to 1 million steps", "Entry", "first"),
    ]


def test_only_a_whole_row_has_a_mean(tmp_path):
    write_entry(tmp_path, "whole", [0.1, 0.2, 0.3], benchmark.TASKS)
    write_entry(tmp_path, "nine-tasks", [0.1, 0.2, 0.3], benchmark.TASKS[1:])
    write_entry(tmp_path, "two-seeds", [0.1, 0.2], benchmark.TASKS)
    rows = rows_of(tmp_path)
    assert [rows[name][-1] for name in ("whole", "nine-tasks", "two-seeds")] == ["30.0", "", ""]


def test_page_and_latex_both_tell_of_help_and_of_a_bound(tmp_path):
    facts = {"solver_use": ["a 50% teacher"], "value_is": "only an upper bound"}
    write_entry(tmp_path, "my_ppo", [0.1] * 3, ["1v1-heavy"], **facts)
    assert "1v1-heavy*" in rows_of(tmp_path)["Entry"]
    page, latex = ((tmp_path / f"leaderboard.{kind}").read_text() for kind in ("md", "tex"))
    assert r"| my\_ppo | a 50% teacher |" in page
    assert r"my\_ppo: a 50\% teacher" in latex
    assert "is only a bound" in page
    assert "is only a bound" in latex


def test_a_stored_entry_with_a_name_of_ours_is_told_apart(ours, tmp_path):
    write_entry(ours, "general", [0.1])
    write_entry(tmp_path, "general", [0.2])
    shutil.copy(write_entry(ours, "other", [0.3]), tmp_path / "entries")
    assert [*rows_of(tmp_path)][-3:] == ["general", "other", "general (yours)"]


@pytest.mark.slow
@pytest.mark.parametrize("scores", [[0.1, 0.2], [0.1, 0.2, 0.3]])
def test_names_stay_text_in_figures_and_missing_seeds_are_marked(scores, tmp_path):
    write_entry(tmp_path, "_ppo$_$", scores)
    benchmark.publish(tmp_path)
    boards = _boards.load_boards(tmp_path)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        _pictures.draw_scores(tmp_path / "scores.svg", boards[0])
        _pictures.draw_curves(tmp_path / "curves.svg", boards)
    for name in ("scores.svg", "curves.svg"):
        assert ">_ppo$_$</text>" in (tmp_path / name).read_text()
    for name in ("leaderboard.md", "leaderboard.tex", "scores.svg"):
        assert ("seeds missing" in (tmp_path / name).read_text()) == (len(scores) < 3)


def test_marl_eval_gets_every_run_in_environments_of_one_shape(tmp_path):
    write_mixed_entries(tmp_path)
    tree = _marl_eval.marl_eval_tree(_boards.load_boards(tmp_path))
    assert {env: sorted(next(iter(tasks.values()))) for env, tasks in tree.items()} == {
        "bddg-pursuers": ["-five- -_-", "whole"],
        "bddg-pursuers-seeds-0+1+2+3+4": ["-five- -_-"],
        "bddg-pursuers-on-2v1+3v2-disc": ["-five- -_-", "extra-", "whole"],
        "bddg-pursuers-on-4v3": ["extra-"],
        "bddg-evaders-on-2v1+3v2-disc+4v3": ["extra-"],
        "bddg-pursuers-10m-on-2v1-seeds-0": ["long"],
        "bddg-pursuers-protocol-2-on-1v1-seeds-0": ["second"],
        "bddg-pursuers-protocol-1-on-1v1-seeds-0": ["first"],
    }
    *curve, last = tree["bddg-pursuers"]["2v1"]["whole"]["seed_1"].values()
    assert [point["step_count"] for point in curve] == [*range(0, 1_000_001, 100_000)]
    assert [point["score"][0] for point in curve] == [0] * 3 + [0.25] * 7 + [0.9375]
    assert last == {"score": [0.8]}


@pytest.mark.parametrize(
    "changes",
    [
        {"shares": []},
        {"protocol": 4},
        {"track": "mine"},
        {"shares": ["1"]},
        {"shares": [-0.1]},
        {"steps": 10**9},
        {"seed": 0, "shares": [0, 0]},
        {"curve": {}},
        {"figures": {}},
        {"figures": [1]},
        {"solver_use": "a teacher"},
        {"tasks": ["2v1-hard"]},
        {"teams": ["both"]},
        {"search": None},
        {"search": asdict(WHOLE) | {"cut_short": True}},
        {"search": asdict(WHOLE) | {"starts": 99}},
        {"search": asdict(WHOLE) | {"effort": 0.5}, "protocol": 2},
    ],
    ids=json.dumps,
)
def test_a_damaged_or_cut_entry_is_named(changes, tmp_path):
    write_entry(tmp_path, "mine", **{"shares": [0.1]} | changes)
    with pytest.raises(ValueError, match=r"mine\.json"):
        benchmark.publish(tmp_path)
    assert not list(tmp_path.glob("leaderboard.*"))


def test_an_entry_of_the_first_search_says_so(tmp_path):
    search = {key: value for key, value in asdict(WHOLE).items() if key != "version"}
    write_entry(tmp_path, "mine", [0.1], protocol=2, search=search)
    assert "mine (older search)" in rows_of(tmp_path)
