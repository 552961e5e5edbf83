"""With a hidden carrier, a score is of expected play against the best reply."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

import bddg_agents
from bddg_env import Settings, features, solve
from bddg_training import SB3VecEnv, evaluate, get_suite, load_results, save_results
from helpers import run_example

ONE_STEP = {"hand_over": "choice"}


def settings_of(task, **changes):
    return Settings.from_arguments(**get_suite(task).settings, **changes)


def uniform_shortfall(task, size, team="pursuers"):
    starts = next(get_suite(task).batches()).branch(np.arange(size))
    matrices, values = starts.payoff_matrices(), starts.start_value
    if team == "pursuers":
        return 1 - matrices.mean(axis=1).min(axis=1).sum() / values.sum()
    stakes = starts.heights[:, starts.settings.n_pursuers :].max(axis=1) - values
    return (matrices.mean(axis=2).max(axis=1) - values).sum() / stakes.sum()


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("task", ["1v2-bluff", "2v3-bluff", "3v4-bluff"])
@pytest.mark.slow
def test_the_saddle_point_loses_nothing_and_a_uniform_choice_its_exact_figure(task, team):
    assert evaluate("saddle-point", task, team, episodes=30).shortfall < 0.005
    uniform = evaluate("random", task, team, episodes=300, **ONE_STEP)
    assert uniform.shortfall == pytest.approx(uniform_shortfall(task, 300, team), abs=0.01)
    assert uniform.verdict.endswith("(expected play against the best reply)")


@pytest.mark.parametrize("rules", [ONE_STEP, {"search": "none"}])
def test_a_fixed_choice_loses_everything(rules):
    result = evaluate("nearest-target", "2v3-bluff", episodes=20, **rules)
    assert result.shortfall == result.shortfall_from_choice == 1


def by_coin(observations):
    return (observations[..., features.COIN] < 0.5).astype(int)


def test_the_search_uses_the_draws_that_evaluate_made():
    result = evaluate("random", "1v2-bluff", episodes=3)
    searched = result.worst_case.episodes["choice_loss"]
    assert searched.all()
    assert searched.tolist() == result.episodes["choice_loss"][: len(searched)].tolist()


def test_the_value_with_point_capture_is_that_of_each_matrix_game():
    suite = get_suite("2v3-bluff").validation(5)
    found = evaluate("saddle-point", suite, **ONE_STEP).episodes["point_capture_value"]
    assert found.tolist() == [solve(start, carrier="hidden").value for start in suite.scenarios()]


def test_a_coin_makes_the_figure_exact():
    shortfall = evaluate(by_coin, "1v2-bluff", episodes=50, **ONE_STEP).shortfall
    assert shortfall == pytest.approx(uniform_shortfall("1v2-bluff", 50), abs=1e-9)


@pytest.mark.slow
def test_noise_is_no_loss():
    optimal = bddg_agents.make("saddle-point", settings_of("1v2-bluff", **ONE_STEP))
    rng = np.random.default_rng(0)

    def sampling(observations):
        observations[..., features.COIN] = rng.random((len(observations), 1)) * 0.999999
        return optimal(observations)

    assert (
        evaluate(sampling, "1v2-bluff", episodes=300, stochastic=True, **ONE_STEP).shortfall < 0.004
    )


@pytest.mark.parametrize("trick", ["alternates", "halves", "balances", "waits for a grid"])
@pytest.mark.parametrize("size", [1, 200])
@pytest.mark.slow
def test_a_policy_cannot_gain_by_seeing_how_it_is_sampled(trick, size):
    calls = itertools.count()

    def policy(observations):
        call, rows = next(calls), np.arange(len(observations))[:, None]
        is_on_grid = (observations[..., features.COIN].astype(float) * 2**15 % 1 == 0).mean() > 0.5
        return {
            "alternates": call % 2 + 0 * rows,
            "halves": (call >= 1025) + 0 * rows,
            "balances": (rows // size + call) % 2,
            "waits for a grid": by_coin(observations) * is_on_grid,
        }[trick]

    result = evaluate(policy, "1v2-bluff", episodes=size, stochastic=True, **ONE_STEP)
    honest = 1 if trick == "waits for a grid" else uniform_shortfall("1v2-bluff", size)
    assert result.shortfall > honest - 0.01


@pytest.mark.slow
def test_models_sample_their_choice_and_a_mixture_is_one_policy():
    from stable_baselines3 import PPO

    network = torch.nn.Linear(settings_of("1v2-bluff").observation_size, 2)
    model = PPO("MlpPolicy", SB3VecEnv(1, **get_suite("1v2-bluff").settings, **ONE_STEP))
    for layer in (network, model.policy.action_net):
        torch.nn.init.zeros_(layer.weight)
        torch.nn.init.zeros_(layer.bias)
    fixed = [lambda seen, j=j: np.full((len(seen), 1), j) for j in (0, 1)]
    for policy in (network, model, bddg_agents.Mixture(fixed)):
        shortfall = evaluate(policy, "1v2-bluff", episodes=60, **ONE_STEP).shortfall
        assert shortfall == pytest.approx(uniform_shortfall("1v2-bluff", 60), abs=0.015)
    assert (
        len({evaluate(network, "1v2-bluff", episodes=3, **ONE_STEP).shortfall for _ in "ab"}) == 1
    )


@pytest.mark.slow
def test_the_reply_takes_the_steering_into_account_and_the_search_goes_on_from_there():
    optimal = bddg_agents.make("saddle-point", settings_of("1v2-bluff"))

    def afraid_of_the_second(observations):
        actions = optimal(observations)
        actions[..., :2] *= features.roster(observations)[..., 0, [features.ROLE]] != 1
        return actions

    result = evaluate(afraid_of_the_second, "1v2-bluff", episodes=30, search="none")
    assert result.shortfall_from_choice < 0.005 < 0.9 < result.shortfall
    for team in ("pursuers", "evaders"):
        held = evaluate("held-heading", "2v3-bluff", team, episodes=4, search="full")
        assert held.summary()["shortfall_against_opponent"] < 0.01
        # A straight run makes sure of the evader's height, but a pursuer must follow a dodge.
        assert held.shortfall > 0.5 if team == "pursuers" else held.shortfall < 0.01
        scores = [witness.replay().score for witness in held.worst_case.witnesses]
        assert scores == pytest.approx(held.worst_case.episodes["score"], abs=1e-4)


@pytest.mark.slow
def test_the_report_has_the_probabilities_beside_the_optimal_ones(tmp_path):
    result = evaluate(by_coin, "1v2-bluff", episodes=9, **ONE_STEP)
    save_results(tmp_path / "results.json", [result])
    (stored,) = load_results(tmp_path / "results.json")
    assert stored.choices == result.choices
    (_, own, best), _ = stored.choices[result.worst_starts[0]]
    assert own == pytest.approx(0.5)
    save_results(tmp_path / "report.html", [stored])
    assert "replay differs" not in (tmp_path / "report.html").read_text()
    assert (
        f"<td>E0</td><td>50.00%</td><td>{best:.2%}</td>" in (tmp_path / "report.html").read_text()
    )


@pytest.mark.parametrize("method", ["regularised", "fictitious-play"])
@pytest.mark.slow
def test_the_example_runs(method, tmp_path):
    printed = run_example(
        f"bluff.py --method {method} --num-rounds 2 --updates-per-round 5", tmp_path
    )
    assert printed.count("against the best reply") == 2


@pytest.mark.slow
def test_bad_luck_in_steering_is_not_picked_on():
    optimal = bddg_agents.make("saddle-point", settings_of("1v2-bluff"))
    rng = np.random.default_rng(0)

    def asleep_in_half_its_episodes(observations, state=None):
        is_awake = rng.random((len(observations), 1, 1)) < 0.5 if state is None else state
        actions = optimal(observations)
        actions[..., :2] *= is_awake
        return actions, is_awake

    how = {"episodes": 300, "search": "none", "stochastic": True}
    # The worse of two episodes would lose about three quarters.
    assert 0.35 < evaluate(asleep_in_half_its_episodes, "1v2-bluff", **how).shortfall < 0.58


@pytest.mark.parametrize(
    ("task", "rows"), [("1v2-bluff", [0, 1]), ("2v3-bluff", [1, 2, 5])]
)  # the assignments (0, 1), (0, 2) and (1, 2)
def test_a_random_subset_has_the_figure_of_its_rows_of_the_matrix(task, rows):
    starts = next(replace(get_suite(task), size=30).batches())
    payoffs = starts.payoff_matrices()[:, rows].mean(axis=1).min(axis=1)
    result = evaluate("random-subset", task, episodes=30, hand_over="choice")
    assert result.shortfall == pytest.approx(1 - payoffs.sum() / starts.start_value.sum(), abs=3e-3)
    with pytest.raises(ValueError, match="needs the coin"):
        evaluate("random-subset", "2v2-committed")
