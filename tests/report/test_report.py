"""What the page holds, read without a browser."""

import base64
import io
import json
import re
import shutil
from dataclasses import replace
from html import unescape
from itertools import pairwise

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from bddg_agents import Mixture
from bddg_cli import main
from bddg_env import Games, Settings, Zone
from bddg_training import (
    FlawMap,
    Report,
    RunFolder,
    evaluate,
    get_suite,
    load_results,
    save_results,
    worst_case,
)
from bddg_training.evaluation._flaw_map import note_regrets
from bddg_training.evaluation._results import shortfall_difference
from bddg_training.figures._figures import draw_curve
from bddg_training.learning._run_figure import save_run_figure
from helpers import DATA


def searched(policy="pure-pursuit", task="2v2", team="pursuers", **arguments):
    arguments = {"episodes": 7, "methods": ()} | arguments
    return worst_case(policy, task, team, **arguments)


@pytest.fixture(scope="module")
def worst():
    return searched()


def text_of(report):
    page = re.sub(r"<(script|style).*?</\1>", "", report.html, flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", "", page)).split())


def films_of(report):
    """Each array with a row per frame."""
    for text in re.findall(r'<script type="application/json">(.*?)</script>', report.html):
        film = json.loads(text)
        arrays = {k: np.frombuffer(base64.b64decode(v), "<f4") for k, v in film["arrays"].items()}
        yield film | {k: array.reshape(len(arrays["steps"]), -1) for k, array in arrays.items()}


def turn(angles, to):
    return np.abs((angles - to + 180) % 360 - 180)


def test_it_gives_the_shortfall_with_its_interval(worst):
    summary, text = worst.summary(), text_of(Report(worst))
    assert worst.verdict in text
    assert f"{summary['shortfall_low']:.2%} to {summary['shortfall_high']:.2%}" in text
    assert "cut short" not in text
    assert "replay differs" not in text


def test_the_witnesses_are_those_with_the_largest_losses(worst):
    starts = [int(start) for start in re.findall(r"Start (\d+) lost", text_of(Report(worst)))]
    assert worst.episodes["loss"][starts].tolist() == sorted(worst.episodes["loss"])[::-1][:5]


@pytest.mark.slow
def test_worst_means_the_same_everywhere(worst, tmp_path, capsys):
    """A breach costs more than its gap, so the largest gap is another start's."""
    start = int(worst.episodes["loss"].argmax())
    assert start != worst.episodes["gap"].argmax()
    summary, text = worst.summary(), text_of(Report(worst))
    assert summary["worst_start"] == start == int(re.search(r"Start (\d+) lost", text)[1])
    assert summary["worst_loss"] == worst.episodes["loss"][start]
    assert summary["worst_gap"] == worst.episodes["gap"][start]

    save_results(tmp_path / "a.json", worst)
    assert main(["play", "--witness", str(tmp_path / "a.json")]) == 0
    printed, verdict = capsys.readouterr(), re.search(r'"blame">(.*?)<', Report(worst).html)[1]
    assert f"Start {start} of" in printed.err
    assert f"loses {summary['worst_loss']:.6f}" in printed.err
    assert "got through" in verdict
    assert verdict in printed.out.splitlines()

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        curve = RunFolder(DATA / "release-e4ae401/run").curve()
        save_run_figure(tmp_path / "a.svg", curve, replace(worst, worst_case=worst))
    assert f"At its worst: {worst.episodes['score'][start]:.3f}" in (tmp_path / "a.svg").read_text()


@pytest.mark.slow
def test_the_step_that_lost_the_game_is_a_frame_of_a_long_film():
    result = searched(task=get_suite("2v2").only(4), episodes=1, dt=0.01)
    (film,) = films_of(Report(result))
    steps, blame = film["steps"][:, 0], result.witnesses[0].replay().blame["pursuers"]
    assert np.diff(steps).max() > 1
    assert steps[film["opening"] :][:2].tolist() == [blame.step, blame.step + 1]


def test_the_bars_are_the_shares_lost(worst):
    shares = np.sort(worst.episodes["loss"] / worst.episodes["stake"])[::-1]
    page = Report(worst).html
    (outline,) = re.findall(r'class="bars pursuers".* d="(.*)"', page)
    top = max(map(float, re.findall(r'text-anchor="end">([\d.]+)%', page))) / 100
    bars = np.array(re.findall(r"V([\d.]+)H", outline), float) / 1000 * top
    assert bars == pytest.approx(shares, abs=1e-4)


def test_headings_are_those_of_the_geometry():
    """Without a radius, the lowest point of Apollonius's circle is where both should head."""
    start = {"pursuers": [[0, 2]], "evaders": [[6, 9]], "pursuer_speeds": 1, "evader_speeds": 0.5}
    (film,) = films_of(Report(searched(task=start, episodes=1, capture_radius=0, dt=0.01)))
    pursuer, evader = (film["positions"][:50] @ np.kron(np.eye(2), [[1], [1j]])).T
    aim = (evader - pursuer / 4) / 0.75 - 1j * abs(evader - pursuer) / 1.5
    assert turn(film["taken"][:50, 0], np.angle(evader - pursuer, deg=True)).max() < 0.01
    assert turn(film["optimal"][:50, 0], np.angle(aim - pursuer, deg=True)).max() < 0.01
    assert turn(film["optimal"][:50, 1], np.angle(aim - evader, deg=True)).max() < 0.01
    assert film["positions"][0, 1] - film["border"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("policy", "task", "team", "rules"),
    [
        ("pure-pursuit", "2v2", "pursuers", {}),
        ("pure-pursuit", "1v1", "pursuers", {"dt": 0.005}),  # more steps than frames
        ("random", "3v2-committed", "pursuers", {"action_type": "angle", "max_cycles": 20}),
        ("straight-to-border", "2v1", "evaders", {"max_cycles": 9}),
    ],
)
def test_regrets_add_up_to_the_gap(policy, task, team, rules):
    result = searched(policy, task, team, episodes=1, **rules)
    (film,) = films_of(Report(result))
    own = film["regrets"][:, result.witnesses[0].settings.team(team)]
    assert own.sum() == pytest.approx(result.gap, abs=1e-4)
    assert result.gap > 1e-3
    assert film["steps"][[0, -1], 0].tolist() == [0, result.episodes["steps"][0]]
    assert len(film["steps"]) <= 600
    assert (np.isnan(film["taken"]) == np.isnan(film["optimal"])).all()


@pytest.mark.parametrize("rules", [{"action_type": "discrete"}, {"assignment": "switching"}])
def test_optimal_play_takes_the_optimal_heading(rules):
    (film,) = films_of(Report(searched("saddle-point", episodes=1, **rules)))
    assert np.nanmax(turn(film["taken"], film["optimal"])) < 0.01


def test_a_flaw_is_drawn_where_it_is(worst):
    flaws = FlawMap.empty(16.0)
    flaws.visits[:, :, :48] = 1
    flaws.regrets[12:, :18, :16] = 1  # far, between 0° and 90°, and low
    page = Report(replace(worst, flaw_map=flaws)).html
    pictures = re.findall(r'<img class="picture" src="data:image/png;base64,([^"]*)"', page)
    assert len(pictures) == 3
    for data, side in zip(pictures, [(1, -1), (-1, 1), (1, 1)], strict=True):
        pixels = np.array(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB"), int)
        red, green = pixels[:, : int(0.72 * pixels.shape[1]), :2].T  # without the colour bar
        centre = np.argwhere(red - green > 60).mean(axis=0)
        middle = np.argwhere((red > 240) & (green < 250)).mean(axis=0)  # of the flawless cells
        assert tuple(np.sign(centre - middle)) == side


@pytest.mark.slow
def test_the_map_has_the_true_bearing_from_the_way_to_the_zone():
    """The pursuer bars the way, whichever side the evader comes from, and cannot see it."""
    for side in ([1, 0], [0, -1], [-0.6, 0.8]):
        start = {"pursuers": [np.multiply(side, 4)], "evaders": [np.multiply(side, 12)]}
        start |= {"pursuer_speeds": 1, "evader_speeds": 0.5, "zone": Zone([[0, 0]], 2)}
        games = Games(
            1, Settings.from_arguments(scenario=start, pursuer_limits={"sensing_range": 1})
        )
        games.reset(0)
        flaws = FlawMap.empty(games.settings.units[0])
        note_regrets(flaws, games, "pursuers", np.zeros((1, 1, 2)), np.random.default_rng(0))
        for (cell,), edges, expected in zip(
            flaws.visits.nonzero(), flaws.edges, (8, 90, 2), strict=True
        ):
            assert edges[cell] - 1e-3 <= expected <= edges[cell + 1] + 1e-3


@pytest.mark.slow
def test_beliefs_are_what_the_policy_was_shown(tmp_path):
    """With noise too, and after a trip through a file."""
    start = {"pursuers": [[0, 3]], "evaders": [[1, 12]], "pursuer_speeds": 1, "evader_speeds": 0.5}
    limits = {"pursuer_limits": {"delay": 3, "noise": 0.5, "sensing_range": 6}}
    save_results(tmp_path / "a.json", searched(task=start, episodes=1, **limits))
    (result,) = load_results(tmp_path / "a.json")
    (film,) = films_of(Report(result))
    pursuer, evader = np.split(film["pursuersBeliefs"][:-1], 2, axis=1)
    assert (pursuer[3:] == film["positions"][:-4, :2]).all()
    is_seen = np.hypot(*(film["positions"][:-4, 2:] - pursuer[3:]).T) <= 6
    assert 0 < is_seen.mean() < 1
    assert (np.isnan(evader[3:, 0]) == ~is_seen).all()
    chased = np.degrees(np.arctan2(*(evader - pursuer).T[::-1]))
    assert np.nanmax(turn(film["taken"][:-1, 0], chased)) < 0.01


@pytest.mark.slow
def test_a_bound_is_not_worded_as_an_optimum():
    turning = searched("fleeing", "2v1", episodes=1, pursuer_limits={"turn_radius": 4})
    text = text_of(Report(turning))
    assert "V is only an upper bound here" in text
    assert "optimal heading without limits" in text
    assert "Limits of the pursuers: turn radius 4." in text
    assert "lower bound" not in text
    assert "explains" not in text  # regrets and limit costs add up to the gap
    assert "V is only" not in text_of(Report(searched(task="2v1-delayed", episodes=1)))


@pytest.mark.slow
def test_a_penalty_and_limits_are_put_in_words():
    text = text_of(Report(searched("memoryless", get_suite("3v2-apart").only(5), episodes=1)))
    assert "lost 12.509 of 12.509" in text
    assert re.search(r"the score -16\.\d+\. There was 1 breach\. .{,50} a penalty of \d", text)
    assert "each player has only its own view; teammate range 0; messages of 3 numbers." in text


@pytest.mark.parametrize(
    "shortfalls", [[0.27], [0.0], [0.27, 0.21], [0.3, 0.29, None, 0.28], [0.9, 0.01, 0], [1e-9] * 2]
)
@pytest.mark.parametrize("turn", [512, 16_384, 2_500_000])
def test_a_curve_has_points_and_numbered_axes(shortfalls, turn):
    rows = [
        {"team": "pursuers", "steps": turn * (k + 1), "shortfall": shortfall}
        for k, shortfall in enumerate(shortfalls)
    ]
    figure = Figure((4, 3), layout="constrained")
    draw_curve(axes := figure.add_subplot(), rows)
    figure.draw_without_rendering()
    assert axes.lines[0].get_marker() == "o"
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        boxes = [label.get_window_extent() for at, label in ticks if low <= at <= high]
        assert len(boxes) >= 3
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))


@pytest.mark.slow
def test_the_worst_start_is_replayed_though_it_was_not_searched():
    result = evaluate("pure-pursuit", "2v2", episodes=7)
    start, losses = result.worst_starts[0], result.episodes["loss"]
    assert start >= result.search.starts
    for shown in (result, replace(result, worst_case=None, search=None, flaw_map=None)):
        text = text_of(Report(shown))
        starts = re.findall(r"Start (\d+) lost", text)
        assert (starts[0], len(set(starts))) == (str(start), 5)
        assert f"Start {start} lost {losses[start]:.3f}" in text
        assert "replay differs" not in text
    assert "larger" not in text_of(Report(result))


def test_it_gives_the_difference_between_two_policies():
    better, worse, fewer = (
        evaluate(policy, "1v1", episodes=episodes, search="none")
        for policy, episodes in (("saddle-point~0.3", 6), ("fleeing", 6), ("random", 1))
    )
    better, worse, fewer = (replace(r, opponent_witnesses={}) for r in (better, worse, fewer))
    points = [100 * share for share in shortfall_difference(worse, better)]
    text = text_of(Report([better, worse, fewer]))
    figures = "{:.2f} points (95% interval {:.2f} to {:.2f})".format(*points)
    assert f"fleeing minus saddle-point~0.3 as pursuers on 1v1-v0: {figures}" in text
    assert text.count("not comparable") == 2
    assert "gives no interval" in text_of(Report([fewer, fewer]))
    assert text_of(Report([worse] * 7)).count("which includes 0") == 6
    assert "Differences" not in text_of(Report([better, replace(worse, task="another")]))


def test_a_committed_shortfall_is_split(worst):
    result = evaluate("nearest-target", get_suite("3v3-committed").only(8), search="none")
    assert result.shortfall_from_choice > 0
    assert f"{result.shortfall_from_choice:.2%} is lost by the choice" in text_of(Report(result))
    assert "by steering" not in text_of(Report(worst))


@pytest.mark.slow
def test_a_mixtures_witness_is_one_members(worst, tmp_path):
    mixed = evaluate(Mixture(["saddle-point", "pure-pursuit"]), "1v1", episodes=2)
    save_results(tmp_path / "a.json", [mixed, worst])
    mixed, pure = (text_of(Report(result)) for result in load_results(tmp_path / "a.json"))
    assert "the member that lost most" in mixed
    assert "replay differs" not in mixed
    assert "mixture" not in pure


@pytest.mark.slow
def test_shuffled_messages_are_not_the_agents_own():
    result = evaluate("saddle-point", "3v2-apart", episodes=2, search="none", messages="shuffled")
    text = text_of(Report(result))
    assert "those of another game" in text
    assert "Says" not in text


@pytest.mark.slow
def test_an_evader_at_large_after_overtime_is_explained():
    limits = {"evader_limits": {"turn_radius": 500}}
    start = {"pursuers": [[0, 2]], "evaders": [[1, 4]], "pursuer_speeds": 1, "evader_speeds": 0.5}
    result = evaluate("fleeing", start, opponent="fleeing", max_cycles=1, **limits)
    assert result.episodes["settled_breaches"][0] > result.episodes["breaches"][0]
    text = text_of(Report(result))
    assert f"the score {result.episodes['score'][0]:z.3f}" in text
    assert "still at large" in text
    assert "replay differs" not in text


def test_it_gives_what_no_regret_explains():
    result = searched("saddle-point", "1v1", episodes=1, action_type="discrete", n_headings=4)
    text = text_of(Report(result))
    assert f"regret explains {result.witnesses[0].replay().unexplained:.3f}" in text
    assert ": 1 start searched" in text
    assert "1 episode>" in repr(result)


def test_it_says_what_a_figure_lacks(worst):
    cut = replace(worst, search=replace(worst.search, cut_short=True))
    assert text_of(Report(cut)).count("cut short") == 4  # the table, both headlines, the chart
    assert "There was no search" in text_of(
        Report(evaluate("pure-pursuit", episodes=1, search="none"))
    )
    edited = replace(worst, episodes=worst.episodes | {"score": worst.episodes["score"] + 0.01})
    assert "replay differs" in text_of(Report(edited))


@pytest.mark.slow
def test_the_command_writes_what_its_json_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = "evaluate pure-pursuit --task 1v1 --episodes 3 --out a.HTML a.json"
    assert main(line.split()) == 0
    save_results("b.html", load_results("a.json"))
    first, second = (
        re.sub(r"base64,[^\"]*", "", (tmp_path / name).read_text("utf-8"))
        for name in ("a.HTML", "b.html")
    )
    assert first == second  # but for the map, which is stored as float32
    assert all(part in first for part in ("Worst witnesses", "Losses by start", "Map of flaws"))


@pytest.mark.parametrize(
    ("name", "has_witnesses"), [("results-v1.json", False), ("release-e4ae401/results.json", True)]
)
def test_old_results_get_no_shortfall(name, has_witnesses):
    report = Report(load_results(DATA / name))
    assert "shortfall not recorded" in text_of(report)
    assert not re.search(r"\bnan\b|replay differs", text_of(report))
    assert bool(list(films_of(report))) == has_witnesses


@pytest.mark.slow
def test_a_run_reports_its_help_and_curve(tmp_path):
    with pytest.raises(FileNotFoundError, match="has not finished"):
        RunFolder(DATA / "run-v1").report()
    line = "train --task 1v1 --steps 1 --pursuer-limits noise=0.5"
    assert main([*line.split(), "--out", str(tmp_path)]) == 0
    run = RunFolder(tmp_path)
    report, curve = run.report(), run.curve()
    for page in (report.html, (tmp_path / "report.html").read_text("utf-8")):
        assert "Help from the solver: saddle-point opponent" in page
        assert "bddg train --task 1v1 --steps 1" in page
        assert f"Trained for {int(run.checkpoints()[-1].name):,} steps." in page
        assert "The shortfall at each checkpoint" in page
        assert load_results(tmp_path / "report.json")[0].verdict in page
        assert "V is only an upper bound here" in page
    shutil.rmtree(tmp_path / "checkpoints")
    assert run.curve() == curve  # now from curve.csv alone


@pytest.mark.slow
def test_witnesses_give_way_before_the_size_does(monkeypatch):
    result, counts = searched(task="12v6", episodes=3), []
    for most in (1_000_000, 290_000, 125_000):
        monkeypatch.setattr("bddg_training.report._report._MOST_BYTES", most)
        report = Report([result] * 2)
        assert len(report.html.encode()) <= most
        counts.append(len(list(films_of(report))))
    assert counts[0] == 6 > counts[1] > counts[2] == 2
    assert "The player shows one step in" in text_of(report)
    monkeypatch.setattr("bddg_training.report._report._MOST_BYTES", 0)
    assert "no room" in text_of(Report(result))


def test_the_page_does_not_grow_with_the_starts(worst):
    many = {key: np.tile(array, 200) for key, array in worst.episodes.items()}
    page = Report(replace(worst, episodes=many, witnesses=())).html
    (outline,) = re.findall(r'class="bars pursuers".* d="(.*)"', page)
    assert outline.count("H") <= 500
    assert outline.endswith("H1000V0")


def test_bad_input_writes_nothing(worst, tmp_path):
    with pytest.raises(ValueError, match="no evaluations"):
        save_results(tmp_path / "a.html", [])
    with pytest.raises(TypeError, match="load_results"):
        save_results(tmp_path / "a.html", "results.json")
    with pytest.raises(ValueError, match=r"End the name in \.html"):
        Report(worst).save(tmp_path / "a.json")
    assert not list(tmp_path.iterdir())


def test_a_name_need_not_be_valid_text(worst, tmp_path):
    save_results(tmp_path / "a.html", replace(worst, policy="runs/\udcff"))
    assert r"runs/\udcff" in (tmp_path / "a.html").read_text("utf-8")
