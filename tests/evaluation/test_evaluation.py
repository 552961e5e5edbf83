import csv
import hashlib
import json

import numpy as np
import pytest

import bddg_agents
import bddg_env
import bddg_training
from bddg_training import evaluate, get_suite, record_episode
from helpers import EXAMPLE, play

# A released suite never changes. If one of these moves, the change needs a new suite version.
DIGESTS = {
    "1v1-v0": "cfbcc955bb10",
    "2v1-v0": "224a2153f860",
    "2v2-v0": "cbf29f5af902",
    "3v2-v0": "3b5d0b94fefc",
    "5v3-v0": "bd329840c562",
    "12v6-v0": "556f341e4975",
    "2v2-committed-v0": "cbf29f5af902",
    "3v2-committed-v0": "3b5d0b94fefc",
    "3v3-committed-v0": "e3fe1b30f303",
    "5v3-committed-v0": "bd329840c562",
    "2v2-switching-v0": "2863c2d8c0d4",
    "2v1-delayed-v0": "1b94a4a4cf9d",
    "2v1-turning-v0": "0a6c4048e02e",
    "2v1-noisy-v0": "0a6c4048e02e",
    "2v1-shortsighted-v0": "0a6c4048e02e",
    "2v1-heavy-v0": "0a6c4048e02e",
    "2v1-spotter-v0": "0a6c4048e02e",
    "3v2-apart-v0": "3b5d0b94fefc",
    "1v1-disc-v0": "50a12a3a6872",
    "3v2-disc-v0": "63d642c0dbf2",
    "3v2-polygon-v0": "f3a1250fcd82",
    "2v2-committed-v1": "8e2478e9a0f5",
    "3v2-committed-v1": "2571ebf39d29",
    "3v3-committed-v1": "7f59210d70b0",
    "5v3-committed-v1": "9f718644386c",
    "2v2-switching-v1": "148596050954",
    "3v3-choice-v0": "edfefa77500b",
    "5v5-choice-v0": "8b3eeb3f888e",
    "8v8-choice-v0": "03219b4093b5",
    "16v16-choice-v0": "50f8b679eb76",
    "1v2-bluff-v0": "de80a1dd80d3",
    "2v3-bluff-v0": "2f4b5c1ca666",
    "3v4-bluff-v0": "dc1632ed868c",
    "1v1-turning-v0": "e00e0a67f07d",
    "1v1-heavy-v0": "99121d6477cf",
}
SMALL = get_suite("2v2").validation(40)


@pytest.mark.parametrize("name", bddg_training.suite_names(variants=True))
@pytest.mark.slow
def test_suites_are_the_same_everywhere(name):
    scenarios = get_suite(name).scenarios()
    text = json.dumps([scenario.to_dict() for scenario in scenarios])
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == DIGESTS[name]
    assert len(set(scenarios)) == 1000
    assert not set(scenarios) & set(get_suite(name).validation().scenarios())


def test_the_2v1_suite_needs_both_pursuers():
    assert (bddg_env.solve_batch(get_suite("2v1").scenarios(), 0.2).assignment == 0).all()


def test_evaluation_matches_episodes_played_through_pettingzoo():
    env = bddg_env.parallel_env()
    policies = [bddg_agents.make(name, env) for name in ("pure-pursuit", "saddle-point")]
    infos = [play(env, *policies, options={"scenario": s})[1] for s in SMALL.scenarios()]
    gaps = np.array([info["value"] - info["score"] for info in infos])
    summary = evaluate("pure-pursuit", SMALL, search="none").summary()
    assert summary["gap"] == summary["guidance_loss"] == pytest.approx(gaps.mean())
    assert summary["relative_gap"] == pytest.approx(gaps.sum() / sum(i["value"] for i in infos))
    losses = np.where([info["breaches"] for info in infos], [info["value"] for info in infos], gaps)
    assert summary["worst_start"] == losses.argmax()
    assert summary["worst_loss"] == pytest.approx(losses.max())
    assert summary["worst_gap"] == pytest.approx(gaps[losses.argmax()])
    assert summary["breach_rate"] == np.mean([info["breaches"] > 0 for info in infos])
    assert summary["point_capture_value"] == bddg_env.solve_batch(SMALL.scenarios()).value.mean()
    normal_width = 2 * 1.96 * gaps.std() / np.sqrt(len(gaps))
    assert summary["gap_high"] - summary["gap_low"] == pytest.approx(normal_width, rel=0.15)


def test_a_truncated_episode_is_settled_and_counted():
    def idle(rows):
        return 0 * rows[..., :2]

    summary = evaluate(idle, SMALL, opponent=idle).summary()
    assert (summary["truncation_rate"], summary["shortfall"]) == (1, 1)


def test_the_gap_is_given_with_and_without_the_breach_penalty():
    suite = get_suite("2v2-committed").validation(100)
    episodes = evaluate("nearest-target", suite, search="none").episodes
    penalties = np.array([start.evaders[:, 1].sum() for start in suite.scenarios()])
    assert episodes["breaches"].any()
    difference = episodes["gap"] - episodes["gap_without_penalty"]
    assert difference == pytest.approx(penalties * episodes["breaches"])


def head_for_the_evader(observations):
    return observations[..., :2]


def test_a_callable_and_its_import_path():
    expected = evaluate("pure-pursuit", SMALL, search="none").gap
    for policy in (head_for_the_evader, "test_evaluation:head_for_the_evader"):
        assert evaluate(policy, SMALL, search="none").gap == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ValueError, match=r"shape \(16, 2, 2\), not \(16, 2\)"):
        evaluate(lambda observations: observations[..., 0], SMALL, search="none")


def test_results_in_json_csv_and_for_rliable(tmp_path):
    def named(observations):
        return head_for_the_evader(observations)

    named.__name__ = "=1+1"
    tasks = SMALL, get_suite("2v2-switching").validation(5)
    results = [
        evaluate(named, tasks[0], search="none"),
        evaluate("greedy", tasks[1], search="none"),
    ]
    for name in ("a.json", "a.csv"):
        bddg_training.save_results(tmp_path / name, results)
    loaded = bddg_training.load_results(tmp_path / "a.json")
    assert [result.summary() for result in loaded] == [result.summary() for result in results]
    first, second = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert (first["policy"], float(first["gap"])) == ("'=1+1", results[0].gap)
    assert second["assignment_loss"] == ""
    scores = bddg_training.score_matrix([results] * 3)
    assert (scores.shape, scores[2, 0]) == ((3, 2), 1 - results[0].shortfall)
    assert (
        bddg_training.score_matrix([results], "relative_gap")[0, 0] == 1 - results[0].relative_gap
    )
    with pytest.raises(ValueError, match="same tasks"):
        bddg_training.score_matrix([results, results[::-1]])


@pytest.mark.slow
def test_in_cross_play_the_saddle_point_is_one():
    table = bddg_training.cross_play(get_suite("2v2-committed").validation(10))
    assert table.pursuers[0] == table.evaders[0] == "saddle-point"
    assert table.advantage.shape == (len(table.pursuers), len(table.evaders))
    assert table.advantage[:, 0].max() < 1e-5
    assert table.advantage[0].min() > -1e-5


@pytest.mark.parametrize("assignment", ["optimal", "committed"])
@pytest.mark.parametrize("seed", range(3))
def test_regret_blames_only_those_who_err_and_adds_up(assignment, seed):
    settings = {"n_pursuers": 3, "assignment": assignment, "seed": seed}
    for policies in [("saddle-point", "dodging"), ("random", "saddle-point"), ("greedy", "random")]:
        episode = record_episode(*policies, **settings)
        assert abs(episode.unexplained) < 1e-6
        for policy, regrets in zip(policies, np.hsplit(episode.regrets, [3]), strict=True):
            assert (not regrets.any()) == (policy == "saddle-point")
        each_step = episode.regrets @ [-1, -1, -1, 1, 1]
        np.testing.assert_allclose(each_step, np.diff(episode.values), atol=1e-6)


def test_regret_finds_the_agent_and_the_step():
    optimal, calls = bddg_agents.make("saddle-point", bddg_env.Settings(scenario=EXAMPLE)), []

    def slips_once(observations):
        calls.append(1)
        return optimal(observations) * [[1], [-1 if len(calls) == 5 else 1]]

    episode = record_episode(slips_once, scenario=EXAMPLE)
    assert np.argwhere(episode.regrets).tolist() == [[4, 1]]
    assert episode.regrets[4, 1] == pytest.approx(episode.value - episode.score)
