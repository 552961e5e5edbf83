import itertools

import numpy as np
import pytest

import bddg_agents
import bddg_env
from bddg_agents import general
from bddg_agents.networks import load_networks, save_networks
from bddg_cli import main
from bddg_env import Games, Settings
from bddg_training import RunFolder, TrainConfig, evaluate, resume, train
from bddg_training.learning._config import task_settings
from bddg_training.learning._general import GeneralLearner

CONFIG = TrainConfig("1v1", algorithm="general", steps=504_000, seed=100)


def started(task, checkpoint=None):
    config = TrainConfig(task, algorithm="general")
    learner = GeneralLearner(config, task_settings(config))
    learner.start(checkpoint)
    return learner


@pytest.fixture(scope="module")
def policy_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("general") / "policy.npz"
    save_networks(path, started("3v2-committed").networks(), {})
    return path


def sight_of(n, m, size=20):
    games = Games(size, Settings(n_pursuers=n, n_evaders=m, assignment="committed"))
    games.reset(0)
    return games, general.Sight.of(games.observe()[:, 0], n + m)


@pytest.mark.slow
def test_it_learns_both_teams_within_its_steps_and_resumes(tmp_path, monkeypatch):
    def stop(steps, total, curve):
        if curve:
            raise KeyboardInterrupt

    monkeypatch.setattr("bddg_training.learning._train._CHECKPOINTS", 2)
    with pytest.raises(KeyboardInterrupt):
        train(CONFIG, tmp_path, on_progress=stop)
    result = resume(tmp_path, search="none")
    assert (result.steps, result.solver_use) == (500_000, [])
    # Pursuers that have not learned lose nearly all, and evaders that run straight down a tenth.
    assert [e.team for e in result.evaluations if e.shortfall < 0.06] == ["pursuers", "evaders"]
    assert RunFolder(tmp_path).config() == CONFIG
    assert CONFIG.command == "bddg train --task 1v1 --algorithm general --steps 504000 --seed 100"


def test_a_turn_plays_the_steps_that_it_counts(monkeypatch):
    learner, played, step = started("2v2-switching"), [], Games.step
    monkeypatch.setattr(Games, "step", lambda games, a: (played.append(len(games)), step(games, a)))
    learner.take_turn(0)
    assert sum(played) == learner.turn_steps


def test_a_checkpoint_keeps_the_networks_and_the_optimiser(tmp_path):
    first = started("2v1")
    first.take_turn(0)
    first.save(tmp_path)
    second = started("2v1", tmp_path)
    np.testing.assert_equal(second.networks(), first.networks())
    moments = [
        [state["exp_avg_sq"].numpy() for state in learner._optimizer.state.values()]
        for learner in (first, second)
    ]
    assert moments[0]
    np.testing.assert_equal(*moments)


@pytest.mark.parametrize("task", ["3v2", "example-1", "decoy", "outnumbered"])
def test_other_tasks_train_and_play(task, tmp_path):
    learner = started(task)
    learner.take_turn(0)
    save_networks(tmp_path / "policy.npz", learner.networks(), {})
    assert np.isfinite(evaluate(tmp_path, task, episodes=5, search="none").gap)


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--steps 100", "at least"),
        ("--team evaders", "Leave out --team"),
        ("--reward terminal", "Leave out --reward"),
        ("--gamma 0.9", "Leave out --gamma"),
        ("--opponent random", "Leave out the opponent"),
        ("--task 12v6-committed", "smaller teams"),
        ("--task 500v1", "smaller task"),
    ],
)
def test_a_bad_request_names_its_cure_and_writes_nothing(flags, cure, tmp_path, capsys):
    assert main(["train", "--algorithm", "general", "--out", str(tmp_path / "x"), *flags.split()])
    assert cure in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 1), (2, 3), (4, 3)])
def test_the_choice_is_the_best_of_all_when_each_is_played(n, m):
    def critic(inputs):
        return np.sin(inputs.astype(float) @ weights)

    (games, sight), weights = sight_of(n, m), np.random.default_rng(0).normal(size=(60, 2))
    choices, totals = np.array(list(itertools.product(range(m), repeat=n))), []
    for targets in choices:
        actions = np.zeros((len(games), n + m, 2 + m))
        actions[:, :n, 2:] = np.eye(m)[targets]
        (after := games.branch()).step(actions)
        seen = general.Sight.of(np.concatenate(after.observe("evaders")), n + m)
        height, odds = critic(general.describe(seen, seen.targets(n))).T
        totals.append((height - 1 / (1 + np.exp(-odds))).reshape(-1, m).sum(axis=1))
    np.testing.assert_array_equal(general.choose(sight, n, critic).T, choices[np.argmax(totals, 0)])


def test_columns_after_the_roster_reach_the_networks():
    games, sight = sight_of(2, 2)
    longer = np.hstack([games.observe()[:, 0], np.full((20, 3), 7, np.float32)])
    plain, more = (general.describe(s, s.targets(2)) for s in (sight, general.Sight.of(longer, 4)))
    np.testing.assert_array_equal(more, np.hstack([plain, longer[:, -3:]]))


@pytest.mark.parametrize("assignment", ["optimal", "committed", "switching"])
def test_an_action_does_not_depend_on_the_batch(policy_file, assignment, monkeypatch):
    monkeypatch.setattr(general, "_ROWS_AT_ONCE", 64)
    env = bddg_env.BatchEnv(30, n_pursuers=4, assignment=assignment)
    policy, observations = bddg_agents.make(policy_file, env), env.reset(seed=0)[0]
    for _ in range(2):
        actions = policy(observations)
        np.testing.assert_array_equal(actions, [[policy(row) for row in g] for g in observations])
        observations = env.step(actions)[0]
    assert policy(observations[:0]).shape == (0, *actions.shape[1:])


def test_evaders_heed_no_target_that_may_yet_change(policy_file):
    games = Games(20, Settings(assignment="switching"))
    games.reset(0)
    actions, policy = [], bddg_agents.make(policy_file, games.settings)
    for targets in ([0, 1, 0, 0], [1, 0, 0, 0]):
        standing = np.hstack([np.zeros((4, 2)), np.eye(2)[targets]])
        (after := games.branch()).step(np.tile(standing, (20, 1, 1)))
        actions.append(policy(after.observe("evaders")))
    np.testing.assert_array_equal(*actions)


def test_a_file_without_all_its_networks_is_refused(policy_file, tmp_path):
    networks, about = load_networks(policy_file)
    del networks["evaders-actor"]
    save_networks(tmp_path / "policy.npz", networks, about)
    with pytest.raises(ValueError, match="evaders-actor"):
        bddg_agents.make(tmp_path, Settings())
