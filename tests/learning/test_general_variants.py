"""The general learner under limits and with zones."""

import json

import numpy as np
import pytest

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_agents._ground import survey
from bddg_agents._tracking import Tracker
from bddg_agents.networks import load_networks
from bddg_cli import main
from bddg_env import Games, Limits, Scenario, Settings, Zone, features
from bddg_training import RunFolder, TrainConfig, evaluate, get_suite, resume, train, unaided
from bddg_training._policy_files import save_policy
from bddg_training.learning._config import task_settings
from bddg_training.learning._general import GeneralLearner

ALL_LIMITS = "delay=2,noise=0.3,sensing_range=9,turn_radius=1"
POLYGON = Zone([[-4, -1], [0, -2], [4, -1], [3, 2]], 0.5)
LIMITED = ["2v1-delayed", "2v1-turning", "2v1-noisy", "2v1-shortsighted"]
ZONES = ["1v1-disc", "3v2-disc", "3v2-polygon"]


def started(task, **limits):
    config = TrainConfig(task, algorithm="general", **limits)
    learner = GeneralLearner(config, task_settings(config))
    learner.start(None)
    return learner


def saved(learner, folder):
    training = {"command": "", "steps": 0, "solver_use": learner.solver_use}
    save_policy(folder / "policy.npz", learner.networks(), learner.task, **training)
    return folder


def wander(steps, **settings):
    """After each random step: the games, and what each agent recalls."""
    games, rng = Games(20, Settings.from_arguments(**settings)), np.random.default_rng(0)
    games.reset(0)
    tracker, count = Tracker(games.settings), len(games.settings.agents)
    memory, drift = np.full((20 * count, tracker.size), np.inf), rng.normal(size=(20, count, 2))
    for _ in range(steps):
        rows, past = tracker.recall(np.concatenate(games.observe()), memory)
        roster = features.roster(rows, count).reshape(20, count, count, -1)
        yield games, roster[..., :2] * games.settings.units[0], roster[..., features.SPEED], past
        actions = np.zeros((20, count, *games.action_format.shape))
        actions[..., :2] = drift + rng.normal(size=drift.shape)
        games.step(actions)


@pytest.mark.parametrize("rules", [{}, {"assignment": "committed"}, {"zone": POLYGON, "dt": 0.1}])
@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.slow
def test_a_hidden_player_stays_where_it_was_last_seen(delay, rules):
    limits = {"delay": delay, "sensing_range": 7, "turn_radius": 1}
    last, n_stale = np.full((20, 4, 2), np.nan), 0
    for games, offsets, speeds, past in wander(25, pursuer_limits=limits, **rules):
        shown = games.beliefs("pursuers")
        last = np.where(np.isnan(shown), last, shown)
        playing, is_known = games.active[:, 0], ~np.isnan(last[..., 0])
        expected = np.nan_to_num(last - last[:, :1])
        np.testing.assert_allclose(offsets[playing, 0], expected[playing], atol=1e-4)
        np.testing.assert_array_equal(speeds[:, 0] != 0, is_known)
        np.testing.assert_array_equal(past.staleness[:, ::4].T > 0, np.isnan(shown[..., 0]))
        n_stale += (is_known & np.isnan(shown[..., 0])).sum()
    assert n_stale >= 10
    assert not is_known.all()


def test_an_agent_knows_the_others_last_moves_and_its_own_unshown_ones():
    places = []
    for games, _, _, past in wander(9, n_evaders=1, pursuer_limits={"delay": 4}):  # noqa: B007
        places.append(games.positions @ [1, 1j])
    playing, strides = games.running, games.speeds * games.dt[:, None]
    moves = (np.diff(places, axis=0) / strides)[:, playing]
    pursuer, evader = (past.trails[0, :, k::3].T[playing] for k in (0, 2))
    np.testing.assert_allclose(evader, moves[-1], atol=1e-3)
    np.testing.assert_allclose(pursuer, moves[-5], atol=1e-3)
    np.testing.assert_allclose(past.body[1, ::3][playing], moves[-4:, :, 0].mean(0), atol=1e-5)


def test_the_memory_halves_the_error_of_noise():
    *_, (games, offsets, _, _) = wander(20, pursuer_limits={"noise": 1.5})
    shown, truth = (p[:, 2:] - p[:, :1] for p in (games.beliefs("pursuers"), games.positions))
    assert np.abs(offsets[:, 0, 2:] - truth).mean() < 0.55 * np.abs(shown - truth).mean()


@pytest.mark.slow
def test_the_outline_is_that_of_points_along_the_edge():
    games = Games(20, Settings(n_pursuers=1, n_evaders=1, zone=POLYGON))
    games.reset(0)
    length, places = games.settings.units[0], games.positions[:, 1] @ [1, 1j]
    ground = survey(games.observe()[:, 0], POLYGON, slice(1, 2), length)
    edge = (POLYGON.outline() @ [1, 1j] - places[:, None]) * ground.turns.T + 1j * games.heights[
        :, 1:
    ]
    np.testing.assert_allclose(edge.imag.max(axis=1), 0, atol=0.01)  # so the zone lies below
    np.testing.assert_allclose(ground.outline[0, 0] * length, edge.real.max(axis=1), atol=0.01)
    np.testing.assert_allclose(ground.outline[-1, 0] * length, -edge.real.min(axis=1), atol=0.01)


@pytest.mark.parametrize("limits", [None, "delay=2,turn_radius=1"])
@pytest.mark.slow
def test_turning_and_moving_a_zone_game_turns_its_play(limits, tmp_path):
    policy = saved(started("3v2-polygon", pursuer_limits=limits), tmp_path)
    start, paths = get_suite("3v2-polygon").only(0).scenarios()[0].to_dict(), []
    for turn, shift in ((1, 0), (np.exp(2j), 5 - 3j)):

        def moved(points, turn=turn, shift=shift):
            return (np.array(points) @ [1, 1j] * turn + shift)[:, None].view(float)

        places = {team: moved(start[team]) for team in ("pursuers", "evaders")}
        scenario = Scenario(**start | places | {"zone": Zone(moved(POLYGON.points))})
        rules = {"assignment": "committed", "observation_units": (16, 1, 1)}
        games = Games(1, Settings(scenario=scenario, n_pursuers=3, pursuer_limits=limits, **rules))
        games.reset(0)
        agent = bddg_agents.make(policy, games.settings)
        for _ in range(8):
            games.step(agent(games.observe()))
        paths.append((games.positions @ [1, 1j] - shift) / turn)
    np.testing.assert_allclose(*paths, atol=1e-3)


@pytest.mark.parametrize("task", ["2v2-committed", "2v2-switching", "3v2-polygon"])
@pytest.mark.slow
def test_training_and_play_share_a_memory_that_can_be_branched(task, tmp_path):
    learner = started(task, pursuer_limits=ALL_LIMITS, evader_limits=ALL_LIMITS)
    learner.take_turn(0)
    games = Games(5, learner.task)
    games.reset(0)
    keeps, borrows = (TeamPolicy(saved(learner, tmp_path), learner.task, "pursuers") for _ in "ab")
    state = None
    for _ in range(10):
        actions, order = games.optimal_actions(), np.arange(5)[::-1]
        actions[:, keeps.agents] = own = keeps.act(games)
        state, seen = borrows.branch(state, order), games.observe("pursuers")[order]
        borrowed, state = borrows.predict(seen, state, games.steps == 0)
        np.testing.assert_array_equal(borrowed, own[order])
        state = borrows.branch(state, order)
        games.step(actions)


def test_the_memory_sees_every_step_of_a_held_decision(monkeypatch):
    learner, seen, recall = started("2v1-noisy"), [], Tracker.recall
    monkeypatch.setattr(Tracker, "recall", lambda *a: (seen.append(len(a[1])), recall(*a))[1])
    learner.take_turn(0)
    assert sum(seen) == 3 * learner.turn_steps


@pytest.mark.slow
def test_a_policy_is_refused_where_its_inputs_are_missing(tmp_path):
    for trained, played, cause in (
        ("1v1", "1v1-disc", "for the border"),
        ("1v1-disc", "1v1", "for a zone"),
        ("2v1-noisy", "2v1", "under limits"),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(saved(started(trained), tmp_path), played)
        header = json.loads(np.load(tmp_path / "policy.npz")["header"].tobytes())
        assert header["format_version"] == 5


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["general", "ppo"])
def test_a_run_keeps_its_limits_when_it_resumes(algorithm, tmp_path, monkeypatch):
    def stop(steps, total, curve):
        raise KeyboardInterrupt

    steps = 10_000 if algorithm == "general" else 20_000
    config = TrainConfig("1v1", algorithm=algorithm, steps=steps, pursuer_limits="noise=0.5")
    with pytest.raises(KeyboardInterrupt):
        train(config, tmp_path, on_progress=stop)
    result = resume(tmp_path, search="none").evaluations[0]
    assert RunFolder(tmp_path).config().command.endswith("--pursuer-limits noise=0.5")
    assert Settings.from_arguments(**result.settings).pursuer_limits == Limits(noise=0.5)
    assert result.task == "1v1-v0 with pursuer_limits(noise=0.5)"
    assert all(notes["limits"] for notes in load_networks(tmp_path / "policy.npz")[1].values())


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--task 1v1-disc", "Use --algorithm general"),
        ("--task 1v1-disc --unaided", "Use --algorithm general"),
        ("--task 2v1-noisy --unaided", "Use --algorithm general"),
        ("--pursuer-limits late", "like delay=9"),
        ("--evader-limits noise=-1", "noise"),
    ],
)
def test_a_bad_request_names_its_cure_and_writes_nothing(flags, cure, tmp_path, capsys):
    assert main(["train", "--out", str(tmp_path / "x"), *flags.split()])
    assert cure in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("task", [*LIMITED, *ZONES])
def test_training_settings_keep_the_variant_and_drop_the_solver(task):
    own = Settings.from_arguments(**get_suite(task).settings)
    settings = Settings.from_arguments(**unaided.training_settings(task))
    assert (settings.zone, settings.pursuer_limits) == (own.zone, own.pursuer_limits)
    assert not TeamPolicy.solver_use_in(settings)


@pytest.mark.parametrize("task", [*LIMITED, *ZONES])
def test_each_suite_has_its_own_shipped_policy(task):
    about = bddg_agents.make("general", Settings.from_arguments(**get_suite(task).settings)).about
    assert {notes["command"].split()[3] for notes in about.values()} == {task}
    helped = ["holdable starts", "cooperative starts"] * (task == "2v1-shortsighted")
    assert all(notes["solver_use"] == helped for notes in about.values())


def test_a_detour_teaches_the_pursuers_alone():
    learner = started("2v1-turning")
    played = learner._collect_rollout(0.3, 2)
    samples, counts = learner._samples(played), played.counts.sum(dim=(0, 1))
    pursuers, evaders, critic = (len(columns[0]) for columns in samples.values())
    assert pursuers == counts[:2].sum()
    assert 0.5 * counts[2] < evaders == critic < 0.9 * counts[2]


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("task", ZONES)
@pytest.mark.slow
def test_the_shipped_policy_plays_for_a_zone(task, team):
    assert evaluate("general", get_suite(task).validation(50), team).shortfall < 0.05
