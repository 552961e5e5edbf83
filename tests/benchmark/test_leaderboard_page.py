"""What `publish` makes of the entries' files."""

import json
import shutil
from dataclasses import asdict

import pytest
from unaided_entries import WHOLE, write_entry, write_mixed_entries

from bddg_training import unaided
from bddg_training.unaided import _boards, _marl_eval, _page, _pictures
from helpers import ROOT


@pytest.fixture
def ours(tmp_path, monkeypatch):
    """A folder in place of our entries. No figures are drawn."""
    monkeypatch.setattr(_boards, "OURS", tmp_path / "ours")
    for name in ("draw_scores", "draw_curves"):
        monkeypatch.setattr(_page, name, lambda *_: None)
    return tmp_path / "ours"


@pytest.mark.slow
def test_the_page_in_the_docs_is_that_of_our_files(tmp_path):
    unaided.publish(tmp_path)
    for name in ("leaderboard.md", "marl-eval.json"):
        assert (tmp_path / name).read_text() == (ROOT / "docs/leaderboard" / name).read_text()


@pytest.mark.usefixtures("ours")
@pytest.mark.parametrize("first_version", [False, True])
def test_the_headline_is_the_worst_seed_and_text_stays_text(first_version, tmp_path):
    about = "<b>a|b</b>\n[c](d)"
    write_entry(tmp_path, "mine", [0.01, 0.25, 0.02], first_version=first_version, about=about)
    assert unaided.publish(tmp_path)[-1] == ["mine", "25.0 / 25.0", "", "", "", ""]
    page = (tmp_path / "leaderboard.md").read_text()
    assert r"| mine | 5 | \<b\>a\|b\</b\> \[c\](d) |" in page
    assert "| mine | pursuers | 0, 1, 2 | 1.00, 25.0, 2.00 |" in page
    assert ("pays for breaches" in page) == first_version
    assert ("100 starts, effort 1, seed 0: references" in page) != first_version


@pytest.mark.usefixtures("ours")
def test_budgets_tracks_and_versions_stand_apart_with_the_best_first(tmp_path):
    write_mixed_entries(tmp_path)
    write_entry(tmp_path, "a-few", [0, 0, 0])
    write_entry(tmp_path, "a-first", [0], first_version=True)
    assert [row[0] for row in unaided.publish(tmp_path)[1:]] == [
        *("Shortfall at 1 million steps: general methods", "_five, $_$", "whole", "a-few"),
        *("Shortfall at 1 million steps: with the game's structure built in", "extra"),
        *("Shortfall at 10 million steps: no track declared", "long"),
        *("First version: a gap that pays for breaches, from an older search", "a-first"),
    ]


def test_a_stored_entry_with_a_name_of_ours_is_told_apart(ours, tmp_path):
    write_entry(ours, "general", [0.1])
    write_entry(tmp_path, "general", [0.2], first_version=True)
    copied = write_entry(ours, "other", [0.3])
    shutil.copy(copied, tmp_path / "entries")
    names = [row[0] for row in unaided.publish(tmp_path) if row[1]]
    assert names == ["Entry", "general", "other", "general (yours)"]


@pytest.mark.usefixtures("ours")
@pytest.mark.parametrize("draw", [_pictures.draw_scores, _pictures.draw_curves])
def test_names_stay_text_in_figures(draw, tmp_path):
    import matplotlib

    write_entry(tmp_path, "_ppo$_$", [0.1])
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(tmp_path / "a.svg", _boards.load_boards(tmp_path))
    assert ">_ppo$_$ (general)</text>" in (tmp_path / "a.svg").read_text()


@pytest.mark.usefixtures("ours")
@pytest.mark.parametrize("scores", [[0.1, 0.2], [0.1, 0.2, 0.3]])
def test_page_and_figure_both_mark_missing_seeds(scores, tmp_path):
    import matplotlib

    write_entry(tmp_path, "mine", scores)
    unaided.publish(tmp_path)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        _pictures.draw_scores(tmp_path / "a.svg", _boards.load_boards(tmp_path))
    for name in ("leaderboard.md", "a.svg"):
        assert ("seeds missing" in (tmp_path / name).read_text()) == (len(scores) < 3)


@pytest.mark.usefixtures("ours")
def test_marl_eval_gets_every_run_in_environments_of_one_shape(tmp_path):
    write_mixed_entries(tmp_path)
    write_entry(tmp_path, "old", [0.1], first_version=True)
    tree = _marl_eval.marl_eval_tree(_boards.load_boards(tmp_path))
    assert {env: sorted(tasks["1v1"]) for env, tasks in tree.items() if "evaders" in env} == {
        "bddg-evaders": ["-five- -_-", "whole"],
        "bddg-evaders-seeds-0+1+2+3+4": ["-five- -_-"],
        "bddg-evaders-on-1v1+2v2-committed": ["-five- -_-", "extra-", "whole"],
        "bddg-evaders-10m-on-1v1-seeds-0": ["long"],
        "bddg-evaders-first-version-on-1v1-seeds-0": ["old"],
    }
    *curve, last = tree["bddg-pursuers"]["1v1"]["whole"]["seed_1"].values()
    assert [point["step_count"] for point in curve] == [*range(0, 1_000_001, 100_000)]
    assert [point["score"][0] for point in curve] == [0] * 3 + [0.25] * 7 + [0.9375]
    assert last == {"score": [0.8]}


@pytest.mark.parametrize(
    "changes",
    [
        {"runs": []},
        {"runs": [{}]},
        {"format_version": 2},
        {"protocol": 3},
        {"track": "mine"},
        {"shares": ["1"]},
        {"shares": [-0.1]},
        {"steps": 10**9},
        {"steps": 2 * 10**6, "first_version": True},
        {"run": {"seed": 0}, "shares": [0, 0]},
        {"run": {"curve": {}}},
        {"run": {"solver_use": ["a teacher"]}},
        {"tasks": ["2v1-heavy"]},  # whose evaders are not scored
        {"run": {"search": asdict(WHOLE) | {"cut_short": True}}},
        {"run": {"search": asdict(WHOLE) | {"starts": 99}}},
        {"run": {"search": asdict(WHOLE) | {"effort": 0.5}}},
    ],
    ids=json.dumps,
)
def test_a_damaged_or_cut_entry_is_named(changes, tmp_path):
    write_entry(tmp_path, "mine", **{"shares": [0.1]} | changes)
    with pytest.raises(ValueError, match=r"mine\.json"):
        unaided.publish(tmp_path)
    assert not list(tmp_path.glob("leaderboard.*"))


@pytest.mark.slow
def test_an_entry_of_the_first_search_says_so(tmp_path):
    search = {key: value for key, value in asdict(WHOLE).items() if key != "version"}
    write_entry(tmp_path, "mine", [0.1], run={"search": search})
    assert "mine (first search)" in [row[0] for row in unaided.publish(tmp_path)]


@pytest.mark.usefixtures("ours")
def test_the_page_says_which_intervals_over_seeds_are_apart(tmp_path):
    shares = {"a": [0.01, 0.02, 0.03], "b": [0.1, 0.5, 0.3], "c": [0.2, 0.25, 0.2]}
    shares |= {"d": [0.4, 0.6, 0.6], "e": [0.9, 0.7, 0.8], "unfinished": [0.05]}
    for name, by_seed in shares.items():
        write_entry(tmp_path, name, by_seed)
    unaided.publish(tmp_path)
    row = r"| 1 million steps | 1v1 | evaders | 8 of 10 | a \< b, c, d \< e |"
    assert row in (tmp_path / "leaderboard.md").read_text()
