"""The one estimate of the shortfall, its interval, and what may not fake either."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bddg_agents
import bddg_training
from bddg_agents import Mixture
from bddg_env import Scenario, Settings, features
from bddg_training import evaluate, evaluate_value, get_suite, worst_case
from bddg_training.evaluation import _estimate
from bddg_training.evaluation._results import shortfall_difference

GUIDE = bddg_agents.make("saddle-point", Settings(assignment="committed"))


def episodes(losses, stakes):
    return {"loss": np.array(losses, float), "stake": np.array(stakes, float), "gap": losses}


def crossed(observations):
    """It steers optimally, so no opponent takes more from it than the saddle point does."""
    actions = GUIDE(observations)
    actions[..., 2:] = [[0, 1], [1, 0]]
    return actions


@pytest.mark.parametrize(
    ("found", "expected"),
    [([2, 1], 0.3), ([3, 1], 0.3 + 0.7 / 3), ([4, 2], 1), ([1, 1], 0.3), ([4, 2, 1, 0], 0.7)],
)
def test_the_search_takes_a_share_of_what_was_left(found, expected):
    played = episodes([2, 1, 0, 0], [4, 2, 2, 2])
    searched = episodes(found, played["stake"][: len(found)])
    assert _estimate.shortfall(played, searched) == pytest.approx(expected)


def test_searched_starts_that_were_already_lost_say_nothing():
    played = episodes([4 - 1e-15, 2, 0, 0], [4, 2, 2, 2])
    assert _estimate.shortfall(played, episodes([4, 2], [4, 2])) == pytest.approx(0.6)


@pytest.mark.slow
def test_it_is_unbiased_and_its_interval_covers_both_parts():
    rng, estimates, covered = np.random.default_rng(0), [], []
    for _ in range(100):
        stakes = rng.uniform(1, 9, 400)
        losses = stakes * (rng.random(400) < 0.2)
        found = (losses + (stakes - losses) * rng.random(400) * 0.5)[:50]
        played, searched = episodes(losses, stakes), episodes(found, stakes[:50])
        estimates.append(_estimate.shortfall(played, searched))
        low, high = _estimate.interval(_estimate.resampled_shortfalls(played, searched))
        covered.append(low < 0.2 + 0.8 * 0.25 < high)
    assert np.mean(estimates) == pytest.approx(0.4, abs=0.01)
    assert np.mean(covered) >= 0.88


def test_a_search_that_finds_nothing_changes_nothing_and_the_choice_has_the_blame():
    plain, searched = (
        evaluate(crossed, "2v2-committed", episodes=30, search=s) for s in ("none", "quick")
    )
    assert searched.worst_case.shortfall != pytest.approx(plain.shortfall, abs=0.01)
    assert searched.shortfall == pytest.approx(plain.shortfall, abs=1e-5)
    assert searched.shortfall_from_choice == pytest.approx(plain.shortfall, abs=1e-5)


def test_the_parts_add_up():
    def split(task):
        summary = evaluate("pure-pursuit", task, episodes=10, search="none").summary()
        return [summary[f"shortfall{part}"] for part in ("", "_from_choice", "_from_steering")]

    for task in ("2v2", "2v2-committed"):  # it takes the solver's targets
        whole, choice, steering = split(task)
        assert (choice, steering) == pytest.approx((0, whole), abs=1e-6)
    assert split("2v2-switching")[1:] == [None, None]


def test_every_kind_of_search_is_named():
    kinds = ("quick", "benchmark", "full", "none")
    results = [evaluate("held-heading", "1v1", episodes=2, search=kind) for kind in kinds]
    results.append(worst_case("held-heading", "1v1", episodes=2, methods=()))
    named = ["quick search", "benchmark search", "full search", "no search"]
    named.append("search by the saddle point alone at effort 1")
    assert [result.basis.partition(":")[0] for result in results] == named


def test_the_search_also_tries_the_opponent_that_was_named():
    result = evaluate("greedy", "1v1", opponent="dodging", episodes=2, search="quick")
    assert (result.worst_case.episodes["loss"] >= result.episodes["loss"] - 1e-9).all()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_mixture_loses_the_mean_of_its_members_under_the_search(seed):
    mixture = Mixture(["fleeing", "saddle-point"], [1, 3])
    result = worst_case(mixture, "1v1", episodes=4, effort=0.1, seed=seed)
    np.testing.assert_allclose(result.episodes["loss"], result.episodes["stake"] / 4, atol=1e-4)
    assert result.summary()["breach_rate"] == pytest.approx(1 / 4)


def test_the_opponent_does_not_know_which_member_was_drawn():
    def blind_to(side):
        optimal = bddg_agents.make("saddle-point", Settings(n_pursuers=1, n_evaders=1))
        return lambda rows: optimal(rows) * (side * rows[..., [features.SIGHT_X]] < 0.3)

    start, members = [Scenario([[0, 1]], [[0, 9]], 1, 0.7)], [blind_to(1), blind_to(-1)]
    alone = [worst_case(member, start, effort=0.1).shortfall for member in members]
    together = worst_case(Mixture(members), start, effort=0.1).shortfall
    assert min(alone) / 2 - 1e-6 <= together < np.mean(alone) - 0.1


def test_mixtures_of_agents_and_of_opponents_are_averaged_too():
    def gap(policy, opponent="saddle-point"):
        return evaluate(policy, "2v2", episodes=3, opponent=opponent).gap

    names = ["greedy", "saddle-point"]
    teams = [{"pursuer_0": a, "pursuer_1": b} for a in names for b in names]
    each = dict.fromkeys(teams[0], Mixture(names))
    assert gap(each) == pytest.approx(np.mean([gap(team) for team in teams]))
    assert gap("greedy", Mixture(names)) == pytest.approx(
        np.mean([gap("greedy", n) for n in names])
    )


def test_repeated_starts_narrow_no_interval_and_count_once():
    starts = get_suite("2v2").validation(6).scenarios()
    once, *repeated = (
        evaluate("pure-pursuit", task, episodes=count, search="none").summary()
        for task, count in ((starts, None), (starts, 60), (starts * 5, None))
    )
    for summary in repeated:
        for key in ("starts", "shortfall_low", "shortfall_high", "gap_low", "gap_high"):
            assert summary[key] == pytest.approx(once[key])


@pytest.mark.parametrize("task", ["example-1", ["example-1", "dispersal"]], ids=str)
def test_fixed_starts_have_no_validation_starts(task):
    with pytest.raises(ValueError, match="fixed starts"):
        get_suite(task).validation()


def test_a_difference_is_paired_by_start():
    first, second = (
        evaluate(f"saddle-point~{n}", "1v1", episodes=40, search="none") for n in (0.3, 0.2)
    )
    difference, low, high = shortfall_difference(first, second)
    assert 0 < low < difference == first.shortfall - second.shortfall < high
    assert shortfall_difference(first, first) == (0, 0, 0)
    with pytest.raises(ValueError, match="same task"):
        shortfall_difference(first, replace(second, team="evaders"))


def test_the_worst_starts_replay_also_from_a_file(tmp_path):
    result = evaluate("saddle-point~0.5", "2v1-noisy", episodes=12, search="none", max_cycles=3)
    bddg_training.save_results(tmp_path / "a.json", result)
    (stored,) = bddg_training.load_results(tmp_path / "a.json")
    assert set(stored.opponent_witnesses) == set(result.worst_starts[:5])
    for start, witness in stored.opponent_witnesses.items():
        assert witness.replay().score == pytest.approx(result.episodes["score"][start])


SMALL = Scenario([[0, 1]], [[1, 7]], 1, 0.7)  # its own unit of length is 8


@pytest.mark.parametrize(
    ("task", "rules"), [(SMALL, {}), ([SMALL], {}), ("1v1", {"starts": {"x": (0, 24)}})]
)
def test_a_plain_policy_sees_the_units_of_the_suites_however_the_task_is_named(task, rules):
    result = evaluate(lambda rows: rows[..., :2], task, episodes=1, search="none", **rules)
    assert Settings.from_arguments(**result.settings).units == (16, 1, 1)


def test_a_policy_that_depends_on_units_in_doubt_must_say_which():
    def network(rows):
        return rows[..., :2] + rows[..., [features.DISTANCE]]

    for score in (evaluate, worst_case):
        with pytest.raises(ValueError, match=r"observation_units=\(16, 1, 1\).*=\(8, 1, 1\)"):
            score(network, SMALL)
    with pytest.raises(ValueError, match="observation_units"):
        evaluate("greedy", SMALL, opponent=network)
    with pytest.raises(ValueError, match="observation_units"):
        evaluate_value(lambda states: states[:, 0], SMALL)
    told = evaluate(network, SMALL, search="none", observation_units=(16, 1, 1))
    assert told.gap == evaluate(network, [SMALL], search="none").gap


@pytest.mark.parametrize("damage", [("policy", None), ("team", "both"), ("opponent", 3)], ids=str)
def test_a_results_file_with_a_bad_name_is_refused(damage, tmp_path):
    bddg_training.save_results(
        path := tmp_path / "a.json", evaluate("random", SMALL, search="none")
    )
    content = json.loads(path.read_text())
    content["results"][0]["summary"].update([damage])
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="damaged"):
        bddg_training.load_results(path)
