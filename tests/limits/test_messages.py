"""The message suites: who gets V there, and what a result says of it."""

import numpy as np
import pytest

import bddg_agents
from bddg_agents import TeamPolicy
from bddg_cli import main
from bddg_env import Settings, Zone, features, load_scenario
from bddg_training import (
    evaluate,
    get_suite,
    load_results,
    record_episode,
    save_results,
    worst_case,
)
from bddg_training.evaluation._exactness import guarantees
from helpers import started

SUITES = ("2v1-spotter", "3v2-apart")
APART, SPOTTER = (get_suite(name).settings["pursuer_limits"] for name in SUITES[::-1])
PLAIN = {"episodes": 40, "search": "none"}


def settings_of(task):
    return Settings.from_arguments(**get_suite(task).settings)


@pytest.mark.parametrize("task", SUITES)
@pytest.mark.slow
def test_the_saddle_point_loses_nothing_under_the_search_with_an_agent_in_each_seat(task):
    apart = dict.fromkeys(settings_of(task).agents, "saddle-point")
    result = worst_case(apart, task, episodes=6, effort=0.5)
    assert (result.value_is, result.remarks) == ("exact", ())
    assert result.shortfall < 1e-4


@pytest.mark.parametrize("task", SUITES)
@pytest.mark.parametrize("messages", ["muted", "shuffled"])
@pytest.mark.slow
def test_it_needs_its_messages_and_a_silent_policy_does_not(task, messages):
    result = evaluate("saddle-point", task, messages=messages, **PLAIN)
    assert (result.policy, result.shortfall > 0.03) == (f"saddle-point ({messages})", True)
    silent = evaluate("silent", task, **PLAIN).shortfall
    assert 0.03 < silent == evaluate("silent", task, messages=messages, **PLAIN).shortfall < 0.3


def test_messages_that_cannot_be_changed_are_refused():
    with pytest.raises(ValueError, match="send no messages here"):
        evaluate("saddle-point", "2v1-spotter", "evaders", messages="muted")
    with pytest.raises(ValueError, match="between different starts"):
        evaluate("saddle-point", "2v1-spotter", messages="shuffled", episodes=1)
    with pytest.raises(ValueError, match="Did you mean 'muted'"):
        evaluate("saddle-point", "2v1-spotter", messages="mute")


def test_pursuers_apart_agree_on_one_of_two_equal_assignments():
    start = load_scenario("dispersal")
    for shift in np.random.default_rng(0).uniform(-50, 50, 8):
        moved = {key: getattr(start, key) + np.array([shift, 0]) for key in ("pursuers", "evaders")}
        rules = {"assignment": "committed", "pursuer_limits": APART}
        episode = record_episode(scenario=start.to_dict() | moved, regret=False, **rules)
        assert episode.score == pytest.approx(episode.value, abs=1e-4)


@pytest.mark.parametrize(
    ("task", "changes", "is_exact"),
    [
        ("2v1-spotter", {}, True),
        ("2v1-spotter", {"dt": 0.5}, False),  # one step of 1.2 x 0.5 fits the radius, but not two
        ("2v1-spotter", {"pursuer_limits": SPOTTER | {"message_size": 1}}, False),
        ("2v1-spotter", {"pursuer_limits": SPOTTER | {"noise": [0.1, 0]}}, False),
        ("2v1-spotter", {"pursuer_limits": {"sensing_range": [None, 0]}}, True),
        ("3v2-apart", {}, True),
        ("3v2-apart", {"zone": Zone([[0, 0]], 2)}, True),
        ("3v2-apart", {"pursuer_limits": {"shared_view": False}}, True),
        ("3v2-apart", {"pursuer_limits": APART | {"message_size": 2}}, False),
        ("3v2-apart", {"pursuer_limits": APART | {"sensing_range": 30}}, False),
        ("3v2-apart", {"assignment": "optimal"}, False),
        ("3v2-apart", {"observation_units": (2, 1, 1)}, False),
        ("3v2-apart", {"action_type": "discrete"}, False),
    ],
    ids=str,
)
@pytest.mark.slow
def test_v_is_exact_only_where_the_team_can_rebuild_the_game(task, changes, is_exact):
    games = started(20, **get_suite(task).settings | changes)
    assert guarantees(games)["pursuers_guarantee"].all() == is_exact


def own_sight(observations):
    """(games, teammates, 4): each heads for its evader, if it sees it, and says where that is."""
    return np.tile(observations[..., :2], 2)


def peeking(observations):
    return own_sight(observations[:, [0, 0]])


def peeking_late(observations):
    is_near = observations[:, :1, features.DISTANCE, None] < 0.1
    return np.where(is_near, peeking(observations), own_sight(observations))


def peeking_at_the_past(observations, state=None):
    return own_sight(observations if state is None else state[:, ::-1]), observations


def remembering(observations, state=None):
    return own_sight(observations if state is None else state), observations


def jittering(observations):
    return own_sight(observations) + np.random.normal(0, 0.1, (len(observations), 2, 4))  # noqa: NPY002


def unrepeatable(observations):
    return own_sight(observations) + np.random.default_rng().normal(0, 0.1, 4)


@pytest.mark.parametrize(
    ("policy", "remark"),
    [
        *((policy, None) for policy in (own_sight, remembering, jittering, "filtered", "random")),
        *((policy, "agents read") for policy in (peeking, peeking_late, peeking_at_the_past)),
        (unrepeatable, "may read"),
    ],
)
def test_a_policy_that_pools_its_agents_rows_is_marked(policy, remark):
    samples = policy in (jittering, unrepeatable)
    result = evaluate(policy, "2v1-spotter", episodes=2, search="none", stochastic=samples)
    assert remark in result.verdict if remark else len(result.remarks) == samples


@pytest.mark.parametrize(("reader", "read"), [(0, 1), (0, 2), (1, 2), (2, 1), (2, 0), (1, 0)])
def test_every_pair_of_agents_is_checked(reader, read):
    def policy(observations):
        actions = observations[..., 16:23].copy()
        actions[:, reader, -1] = observations[:, read, features.OWN_HEIGHT]
        return actions

    assert "agents read" in TeamPolicy(policy, settings_of("3v2-apart"), "pursuers").pooling


@pytest.mark.slow
def test_a_central_model_is_marked_and_a_shared_one_is_not():
    from stable_baselines3 import PPO

    from bddg_training import SB3VecEnv

    for shared in (False, True):
        env = SB3VecEnv(2, shared=shared, **get_suite("3v2-apart").settings)
        model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(16)
        assert bool(evaluate(model, "3v2-apart", episodes=2, search="none").remarks) != shared


@pytest.mark.parametrize("task", [*SUITES, "2v1-heavy"])
@pytest.mark.slow
def test_every_agent_plays_the_new_suites(task):
    for team in ("pursuers", "evaders"):
        for name in set(bddg_agents.names(team)) - {"value-iteration", "random-subset"}:
            assert 0 <= evaluate(name, task, team, episodes=2, search="none").shortfall <= 1


@pytest.mark.slow
def test_a_stored_witness_replays_with_its_messages_and_blames_the_choice(tmp_path):
    result = worst_case("saddle-point", "3v2-apart", episodes=6, methods=[], messages="muted")
    save_results(tmp_path / "muted.json", [result])
    (stored,) = load_results(tmp_path / "muted.json")
    start = stored.worst_starts[0]
    episode = stored.witnesses[start].replay()
    assert episode.score == pytest.approx(result.episodes["score"][start])
    assert episode.messages.shape[1:] == (5, 3)
    assert not episode.messages.any()
    assert list(episode.beliefs) == ["pursuer_0", "pursuer_1", "pursuer_2"]
    assert episode.times[:3].tolist() == [0, 0, 0]
    blame = episode.blame["pursuers"]
    assert (blame.cause, blame.step) == ("choice", 1)
    assert result.episodes["assignment_loss"][start] == pytest.approx(result.episodes["gap"][start])


@pytest.mark.slow
def test_the_command_line_mutes_and_refuses_to_train_deaf_networks(capsys, tmp_path):
    line = "evaluate saddle-point --task 2v1-spotter --episodes 3 --search none --messages muted"
    assert main(line.split()) == 0
    assert "saddle-point (muted)" in capsys.readouterr().out
    assert main(["train", "--task", "3v2-apart", "--out", str(tmp_path / "run")]) != 0
    assert "examples/ippo.py" in capsys.readouterr().err
