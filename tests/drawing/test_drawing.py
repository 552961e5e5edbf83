import json

import gymnasium
import imageio_ffmpeg
import numpy as np
import pygame
import pytest
from stable_baselines3.common.vec_env import VecVideoRecorder

import bddg_env
from bddg_cli import main
from bddg_env.drawing import _frames
from bddg_env.drawing._canvas import Canvas
from bddg_training import SB3VecEnv
from helpers import EXAMPLE, changed, sample_actions

PURSUER, EVADER = (0x00, 0x72, 0xB2), (0xD5, 0x5E, 0x00)


def field(frame):
    return frame[_frames.HEADER + 1 :]


def border_rows(frame):
    return np.flatnonzero((field(frame).max(axis=2) < 40).mean(axis=1) > 0.7).tolist()


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-4, 0), (1e5, -1e9)])
def test_the_view_fits_any_scenario_and_holds_still(scale, shift):
    moved = {t: getattr(EXAMPLE, t) * scale + [shift, 0] for t in ("pursuers", "evaders")}
    env = bddg_env.parallel_env(
        scenario=changed(EXAMPLE, **moved), capture_radius=0.2 * scale, render_mode="rgb_array"
    )
    env.reset()
    first = env.render()
    for colour in (PURSUER, EVADER):
        inner = field(first)[15:-15, 15:-15]
        assert (inner == colour).all(axis=2).sum() > 150  # two markers each
    for _ in range(60):
        env.step(dict.fromkeys(env.agents, np.array([1, 1])))
    assert border_rows(env.render()) == border_rows(first) != []
    assert not np.array_equal(env.render(), first)


def test_trails_show_even_if_only_the_last_step_is_rendered():
    frames = []
    for every_step in (True, False):
        env = bddg_env.parallel_env(render_mode="rgb_array")
        env.reset(seed=0)
        actions = dict.fromkeys(sample_actions(env), np.array([1, 0]))
        for _ in range(10):
            env.step(actions)
            if every_step:
                env.render()
        frames.append(env.render())
    np.testing.assert_array_equal(*frames)


def test_a_vector_env_renders_a_frame_for_each_game():
    env = gymnasium.make_vec("bddg/Evaders-v1", 3, render_mode="rgb_array", assignment="committed")
    env.reset(seed=0)
    assert len({frame.tobytes() for frame in env.render()}) == 3


def test_vec_video_recorder(tmp_path):
    env = SB3VecEnv(2, render_mode="rgb_array")
    env = VecVideoRecorder(env, str(tmp_path), lambda step: step == 0, video_length=5)
    env.reset()
    for _ in range(6):
        env.step(np.ones((2, 4)))
    env.close()
    assert imageio_ffmpeg.count_frames_and_secs(next(tmp_path.glob("*.mp4")))[0] >= 5


def test_a_person_steers_with_the_mouse(monkeypatch, capsys):
    assert main(["play", "--human", "evader_0"]) == 2
    assert "no display" in capsys.readouterr().err
    # The dummy display has no pointer, so the mouse rests at (0, 0): up and to the left.
    monkeypatch.setattr(_frames.Window, "is_visible", True)
    monkeypatch.setattr("bddg_training.figures._watching._WINDOW_FPS", 0)
    pygame.display.init()
    pygame.event.post(pygame.event.Event(pygame.MOUSEBUTTONDOWN))
    assert main(["play", "--human", "evader_0", "--json"]) == 0
    regrets = json.loads(capsys.readouterr().out)["regrets"]
    assert regrets.pop("evader_0") > 5
    assert set(regrets.values()) == {0}


def test_circles_need_nothing_that_plain_pygame_lacks(monkeypatch):
    monkeypatch.delattr(pygame.draw, "aacircle", raising=False)
    canvas = Canvas(None, 0)
    canvas.circle_at(np.array([100, 100]), 40, "black", 0)
    canvas.circle_at(np.array([300, 100]), 40, "black", 2)
    is_inked = _frames.to_array(canvas.surface).max(axis=2) < 128
    rows, columns = np.indices(is_inked.shape)
    disc, ring = (np.hypot(columns - x, rows - 100) for x in (100, 300))
    assert is_inked[(disc < 38.5) | (abs(ring - 39) < 0.5)].all()
    assert not is_inked[(disc > 41) & (abs(ring - 39) > 2)].any()
