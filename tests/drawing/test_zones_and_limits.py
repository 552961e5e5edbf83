"""Frames and figures of zones and limits, read back from their pixels and artists."""

import numpy as np
import pygame
import pytest
from matplotlib.figure import Figure

from bddg_env import Games, Scenario, Settings, Zone
from bddg_env.drawing import BELIEF_COLOURS, Viewer, _frames
from bddg_env.drawing._canvas import Canvas
from bddg_env.drawing._limits import LimitMarks
from bddg_env.drawing._scene import aimpoints
from bddg_training import get_suite, record_episode, watch_episode
from bddg_training.figures._figures import draw_curve, draw_paths
from helpers import started

pytestmark = pytest.mark.slow

ZONES = {
    "point": Zone([[0, 0]]),
    "segment": Zone([[-2, 1], [4, -1]]),
    "disc": Zone([[0, 0]], 2),
    "polygon": Zone([[-2, -1], [2, -2], [3, 1], [0, 2]], 0.5),
}
DUEL = Scenario([[0, 2]], [[3, 12]], 1, 0.6)
SHOWN = pygame.Color(BELIEF_COLOURS["pursuers"])[:3]


def siege(zone):
    """The first evader gets through, and the second is caught at y < 0."""
    return Scenario([[9, 9], [-4, -3]], [[3, 5], [-8, -6]], 1, 0.8, zone=zone)


def played(steps, **arguments):
    games, viewer = Games(1, Settings.from_arguments(**arguments)), Viewer()
    games.reset(0)
    for _ in range(steps):
        viewer.follow(games, 0)
        games.step(games.optimal_actions())
    return games, viewer.render(games, 0, "rgb_array"), viewer.view


def around(frame, pixel, reach=0):
    x, y = np.rint(pixel).astype(int)
    return frame[y - reach : y + reach + 1, x - reach : x + reach + 1].reshape(-1, 3)


def axes_of(episode):
    draw_paths(axes := Figure().subplots(), episode)
    return axes


def marked(axes, label):
    (line,) = [line for line in axes.lines if line.get_label().startswith(label)]
    points = line.get_xydata()
    return points[~np.isnan(points[:, 0])]


@pytest.mark.parametrize("name", ZONES)
def test_aimpoints_are_where_optimal_play_ends(name):
    starts = {"holdable": False, "pursuer_y": (4, 20)}
    settings = Settings.from_arguments(zone=ZONES[name], starts=starts)
    games = Games(60, settings)
    games.reset(0)
    aims = [aimpoints(games._players[[g]], settings) for g in range(len(games))]
    runs = games.optimal_actions("evaders")  # held, as there are many ways to breach
    while games.running.any():
        games.step(np.hstack([games.optimal_actions("pursuers"), runs]))
    assert 0 < games.breaches.sum() < 2 * len(games)
    np.testing.assert_allclose(aims, games.positions[:, 2:], atol=2e-3)


@pytest.mark.parametrize("name", ZONES)
def test_a_frame_has_the_whole_zone_and_no_border(name):
    _, frame, view = played(0, scenario=siege(ZONES[name]))
    for pixel in view.to_pixels(ZONES[name].outline()):
        assert around(frame, pixel, 2).max(axis=1).min() < 60
    assert (frame.max(axis=2) < 40).mean(axis=1).max() < 0.5


def test_only_a_capture_is_marked_as_one(monkeypatch):
    ringed, scenario = [], siege(ZONES["disc"])
    monkeypatch.setattr(Canvas, "evader", lambda *_, captured: ringed.append(captured))
    games = played(100, scenario=scenario)[0]
    assert ringed == [False, True]
    lines = axes_of(record_episode(scenario=scenario, regret=False)).lines
    ends = {line.get_marker(): line.get_xydata()[0] for line in lines if len(line.get_xdata())}
    np.testing.assert_allclose([ends["X"], ends["*"]], games.positions[0, 2:])
    assert ends["X"][1] > 0 > ends["*"][1]


def test_a_frame_shows_a_late_team_the_past():
    games, frame, view = played(20, scenario=DUEL, pursuer_limits={"delay": 12})
    for then in played(8, scenario=DUEL)[0].positions[0]:
        assert (around(frame, view.to_pixels(then)) == SHOWN).all()
    assert "V without limits" in _frames._figures(games)


@pytest.mark.parametrize(("radius", "is_unseen"), [(4, True), (13, False), (1e12, False)])
def test_a_frame_shows_the_range_and_who_is_beyond_it(radius, is_unseen):
    _, frame, view = played(0, scenario=DUEL, pursuer_limits={"sensing_range": radius})
    assert (around(frame, view.to_pixels(DUEL.evaders[0]), 22) == SHOWN).all(1).any() == is_unseen
    within, beyond = (around(frame, view.to_pixels(np.array([-x, 2]))) for x in (3.8, 4.2))
    assert within.min() < 255
    assert (beyond.min() == 255) == is_unseen


def test_turning_circles_touch_the_heading():
    games, frame, view = played(5, scenario=DUEL, pursuer_limits={"turn_radius": 1})
    x, y = games.optimal_actions()[0, 0]
    for side in (-1, 1):
        centre = games.positions[0, 0] + side * np.array([-y, x])
        assert around(frame, view.to_pixels(centre), 2).min() == 255
        assert around(frame, view.to_pixels(centre + side * np.array([-y, x])), 2).min() < 200


def test_a_figure_has_the_circle_that_a_turning_player_follows():
    def turn_left(observations, episode_start):
        x, y = observations[0, 0, -3:-1]
        return np.array([[[1, 0] if episode_start[0] else [-y, x]]])

    limits = {"pursuer_limits": {"turn_radius": 2}, "max_cycles": 30}
    episode = record_episode(turn_left, scenario=DUEL, regret=False, **limits)
    circle = marked(axes_of(episode), "pursuers' tightest turns")
    assert np.linalg.norm(episode.paths[:, :1] - circle, axis=2).min(axis=1).max() < 0.05


def test_a_figure_shows_what_was_seen():
    def figure(**limits):
        episode = record_episode(scenario=DUEL, regret=False, pursuer_limits=limits)
        return axes_of(episode), episode.paths

    axes, paths = figure(sensing_range=8)
    is_beyond = np.linalg.norm(paths[:, 0] - paths[:, 1], axis=1) > 8
    np.testing.assert_array_equal(marked(axes, "unseen by pursuers"), paths[is_beyond, 1])
    radii = np.linalg.norm(marked(axes, "pursuers' range") - paths[0, 0], axis=1)
    np.testing.assert_allclose(radii, 8)
    axes, paths = figure(delay=1000)
    assert (marked(axes, "as pursuers see it, 1000 steps late") == paths[0, 1]).all()


@pytest.mark.parametrize(("task", "is_bound"), [("2v1-noisy", True), ("2v1-delayed", False)])
def test_a_figure_says_where_v_is_a_bound(task, is_bound, tmp_path):
    watch_episode(figure=tmp_path / "a.svg", out=tmp_path / "a.png", **get_suite(task).settings)
    assert ("only an upper bound" in (tmp_path / "a.svg").read_text()) == is_bound


def test_a_learning_curve_says_where_v_is_a_bound():
    row = {"team": "pursuers", "steps": 1, "shortfall": 0.1, "value_is": "only an upper bound"}
    draw_curve(axes := Figure().subplots(), [row])
    assert axes.get_ylabel().endswith("V is only an upper bound")


def test_a_frame_says_what_each_player_sees_and_says():
    limits = {"shared_view": False, "sensing_range": [None, 0], "teammate_range": [None, 0]}
    game = started(1, n_evaders=1, pursuer_limits=limits | {"message_size": 2})
    game.step([[[0, 0, 0.5, -3], [0, 0, 0, 0.25], [0, 0, 1, 1]]])
    assert LimitMarks(game, "pursuers").notes() == [
        "P0 sees P1, E0;  says  +0.50  -1.00",
        "P1 sees nobody;  says  +0.00  +0.25",
    ]
    before = Viewer().render(game, 0, "rgb_array")
    game._limit_state.messages[:] = 0
    assert (Viewer().render(game, 0, "rgb_array") != before).any()
