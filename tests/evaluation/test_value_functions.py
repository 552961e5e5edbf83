"""`evaluate_value`, against the solver's own value, real returns and planted errors."""

import json

import numpy as np
import pytest

from bddg_env import Games, Scenario, Settings, features, solve
from bddg_training import evaluate_value, save_value_figure
from helpers import searched_height

pytestmark = pytest.mark.filterwarnings("error:The value function")

FEW = {"episodes": 12, "inputs": "games"}


def exact(games):
    return games.values(penalty=False)


def test_a_state_holds_all_that_v_needs():
    def by_search(states):  # shares no code with the solver
        rows = states[:, :-1].reshape(len(states), 2, 4).astype(float)
        places, speeds = 16 * rows[..., :2], rows[..., features.SPEED]
        duels = [Scenario(p[:1], p[1:], s[0], s[1]) for p, s in zip(places, speeds, strict=True)]
        return [max(searched_height(duel, 0, [0], 0.2), 0) for duel in duels]

    result = evaluate_value(by_search, "1v1", episodes=3, max_cycles=3)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert (summary["estimates"], summary["play_estimates"]) == (3, 6)
    assert max(summary["worst_error"], summary["play_worst_error"]) < 1e-4
    assert summary["value_is_exact"] is summary["play_value_is_exact"] is True


@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("reward", ["terminal", "capture", "progress", "closing"])
def test_a_critic_is_asked_for_the_return_of_optimal_play(reward, team):
    settings = Settings(assignment="committed", reward=reward, breach_penalty=7)

    def played_out(observations):
        games, total = Games.from_observations(observations[:, 0], settings), 0
        while games.running.any():
            total += games.step(games.optimal_actions())
        return total if team == "pursuers" else -total

    result = evaluate_value(
        played_out,
        "2v2-committed",
        team,
        inputs="observations",
        reward=reward,
        pursuers="saddle-point" if reward == "closing" else "pure-pursuit",
        evaders="saddle-point",
        episodes=8,
        breach_penalty=7,
    )
    # Where a breach is certain, the closing reward's value is only a bound.
    assert (0 < result.summary()["play_breach_share"] < 1) == (reward != "closing")
    assert max(result.summary()[key] for key in ("worst_error", "play_worst_error")) < 1e-3


def test_planted_errors_are_measured_where_they_are():
    result = evaluate_value(lambda games: exact(games) - 0.25 * (games.steps > 0), "2v2", **FEW)
    summary = result.summary()
    assert summary["worst_error"] == 0
    for key in ("mean_error", "rms_error", "worst_error"):
        assert summary[f"play_{key}"] == pytest.approx(0.25)
    assert summary["play_bias"] == pytest.approx(-0.25)


def test_guessing_that_evaders_get_no_further_has_a_relative_error_of_one():
    summary = evaluate_value(lambda games: games.positions[:, 2:, 1].sum(1), **FEW).summary()
    assert [summary["relative_error"], summary["play_relative_error"]] == pytest.approx([1, 1])


def test_teammates_errors_do_not_cancel_and_finished_agents_do_not_count():
    def critic(observations):
        values = Games.from_observations(observations[:, 0], Settings()).values()
        estimates = np.add.outer(values, [0.5, -0.5])
        return np.where(observations[..., features.IS_ACTIVE], estimates, np.nan)[..., None]

    summary = evaluate_value(critic, inputs="observations", episodes=5).summary()
    assert summary["estimates"] == 10
    assert summary["play_mean_error"] == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (exact, {"team": "evaders"}, "give the negative of V"),
        (lambda games: exact(games) / 16, {}, r"give 0.06\d* times V"),
        (exact, {"reward": "progress"}, r"give V, the whole payoff \(reward=None\)"),
        (lambda games: games.values() - games.score, {}, "give the capture reward"),
        (
            lambda games: games.positions[:, 2:, 1].sum(1) - exact(games),
            {},
            "give the negative of the progress reward",
        ),
    ],
)
def test_another_convention_is_named_even_in_a_rough_function(function, arguments, words):
    rng = np.random.default_rng(0)

    def rough(games):
        return function(games) * rng.normal(1, 0.02, len(games))

    with pytest.warns(UserWarning, match=words):
        result = evaluate_value(rough, **FEW, **arguments)
    assert result.seems_to_give in repr(result)


@pytest.mark.parametrize(
    "function",
    [
        lambda games: np.zeros(len(games)),
        lambda games: np.full(len(games), 5),
        lambda games: 0.9 * exact(games),
    ],
)
def test_a_poor_function_is_not_excused(function):
    result = evaluate_value(function, **FEW)
    assert result.seems_to_give is None
    assert result.summary()["relative_error"] > 0.1


@pytest.mark.slow
def test_switching_play_says_where_v_is_a_bound(tmp_path):
    result = evaluate_value(exact, "2v2-switching", **FEW)
    assert result.summary()["value_is_exact"]
    assert not result.summary()["play_value_is_exact"]
    assert repr(result).endswith("(against a bound) along play>")
    save_value_figure(tmp_path / "a.svg", result)
    assert "a bound" in (tmp_path / "a.svg").read_text()
    tie = Scenario([[-6, 3], [6, 3]], [[0, 10], [0, 11]], 1, 0.6)
    result = evaluate_value(exact, tie, inputs="games", assignment="switching", max_cycles=1)
    assert result.starts["exact"] == pytest.approx([solve(tie, 0.2).value])
    assert not result.summary()["value_is_exact"]
    assert result.summary()["play_mean_error"] is None
    save_value_figure(tmp_path / "b.png", result)


def test_a_pytorch_module_is_a_value_function():
    import torch

    layer = torch.nn.Linear(9, 1)
    torch.nn.init.zeros_(layer.weight)
    result = evaluate_value(lambda states: layer(torch.as_tensor(states)), "1v1", episodes=2)
    assert set(result.play["estimate"]) == {layer.bias.item()}


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (lambda states: states, {}, r"shape \(2,\), not float32 of shape \(2, 17\)"),
        (lambda states: None, {}, "must return numbers"),
        (lambda states: np.full(len(states), np.nan), {}, "NaN"),
        (exact, {"reward": "shaped"}, "no value to learn"),
        (exact, {"inputs": "states"}, "Did you mean 'state'"),
        (exact, {"team": "both"}, "Unknown team"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate_value(function, episodes=2, **arguments)
