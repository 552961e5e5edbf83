"""A hand-over pays the value of optimal play, in every interface."""

import itertools
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

import bddg_env
from bddg_cli import main
from bddg_env import BatchEnv, Games, Scenario, Settings, solve
from bddg_training import (
    SB3VecEnv,
    TrainConfig,
    evaluate,
    get_suite,
    load_results,
    record_episode,
    save_results,
    train,
    unaided,
    worst_case,
)
from helpers import searched_height, started

CHOICE = {"assignment": "committed", "hand_over": "choice"}
SIGHT = {"pursuer_limits": {"sensing_range": 8}, "hand_over": "sight"}
REWARDS = ["terminal", "capture", "shaped", "progress", "closing"]


def enumerated(scenario, radius):
    """The payoff and the breaches of every choice, by bisection and without the solver."""
    n, m = scenario.n_pursuers, scenario.n_evaders
    crews = [c for size in range(n + 1) for c in itertools.combinations(range(n), size)]
    heights = {(j, c): searched_height(scenario, j, c, radius) for j in range(m) for c in crews}
    table = {}
    for choice in itertools.product(range(m), repeat=n):
        ends = np.array(
            [heights[j, tuple(i for i in range(n) if choice[i] == j)] for j in range(m)]
        )
        table[choice] = ends.clip(min=0) @ scenario.evader_weights, (ends <= 0).sum()
    return table


@pytest.mark.slow
def test_scores_agree_with_an_enumeration():
    suite = get_suite("3v3-choice").validation(6)
    tables = [enumerated(scenario, 0.2) for scenario in suite.scenarios()]
    values = np.array([max(p for p, breaches in t.values() if not breaches) for t in tables])
    starts = next(suite.batches())
    for choice in tables[0]:
        payoffs, breaches = np.transpose([table[choice] for table in tables])
        rewards = starts.branch().step(np.tile([*choice, 0, 0, 0], (6, 1)))
        np.testing.assert_allclose(rewards, payoffs - breaches * starts.breach_penalty, atol=1e-6)
        result = evaluate(lambda seen, choice=choice: np.tile(choice, (len(seen), 1)), suite)
        losses = np.where(breaches, values, values - payoffs)
        assert result.shortfall == pytest.approx(losses.sum() / values.sum(), abs=1e-6)


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize(
    "zone", [None, pytest.param({"points": [[0, 0], [3, 1]], "radius": 1}, marks=pytest.mark.slow)]
)
def test_a_choice_pays_what_the_whole_game_does_under_optimal_play(reward, zone):
    rules = {"n_pursuers": 3, "assignment": "committed", "reward": reward, "zone": zone}
    rules["starts"] = {"holdable": False, "evader_weights": (1, 2)}
    whole, short = started(40, **rules), started(40, **rules, hand_over="choice", max_cycles=1)
    targets = np.random.default_rng(0).integers(2, size=(40, 5))
    returns = whole.step(whole.action_format.encode(np.zeros((40, 5, 2)), targets))
    values, paid = whole.values(), short.step(targets)
    while whole.running.any():
        returns += whole.step(whole.optimal_actions())
    held = whole.breaches == 0
    assert 0 < held.sum() < 40
    assert short.terminated.all()
    assert not np.any([*short.truncated, *short.active.flat, *short.step(targets)])
    np.testing.assert_allclose(short.score, values, atol=1e-9)
    np.testing.assert_allclose(short.outcomes, whole.outcomes, atol=1e-3)
    kept = held if reward == "closing" else slice(None)  # a breach's miss is only a guide
    np.testing.assert_allclose(paid[kept], returns[kept], atol=1e-3)


def test_a_choice_is_one_step_in_every_interface():
    rules = get_suite("3v3-choice").settings
    env = bddg_env.parallel_env(**rules)
    assert env.action_space("pursuer_0") == gymnasium.spaces.Discrete(3)
    parallel_api_test(env, 5)
    env.reset(seed=0)
    solution = solve(env.scenario, 0.2)
    best, value = solution.assignment, pytest.approx(solution.value)
    _, rewards, terminated, *_ = env.step(dict(zip(env.agents, [*best, 0, 0, 0], strict=True)))
    assert (rewards["pursuer_0"], -rewards["evader_0"], env.agents) == (value, value, [])
    assert all(terminated.values())

    single = gymnasium.make("bddg/Pursuers-v1", **rules).unwrapped
    check_env(single, skip_render_check=True)
    single.reset(seed=0)
    assert single.step(best)[1:4] == (value, True, False)

    vector = gymnasium.make_vec("bddg/Pursuers-v1", 2, **rules)
    vector.reset(seed=0)
    assert vector.step(np.array([best, best]))[1][0] == value
    assert not vector.step(np.array([best, best]))[1].any()  # which only restarts

    batch = pickle.loads(pickle.dumps(BatchEnv(2, autoreset_mode="same-step", **rules)))
    batch.reset(seed=0)
    assert batch.step(np.array([[*best, 0, 0, 0]] * 2))[1][0, 0] == value
    assert (batch.games.episodes == 2).all()

    for shared, actions in ((False, [best]), (True, best)):
        sb3 = SB3VecEnv(1, shared=shared, **rules)
        sb3.seed(0)
        sb3.reset()
        _, rewards, dones, _ = sb3.step(np.array(actions))
        assert (rewards[0], dones.all()) == (value, True)


@pytest.mark.slow
def test_a_model_learns_the_choice_and_is_refused_the_whole_game():
    from stable_baselines3 import PPO

    env = SB3VecEnv(256, **get_suite("2v2-choice").settings)
    model = PPO("MlpPolicy", env, 3e-3, n_steps=8, batch_size=512, n_epochs=4, seed=0)
    assert evaluate(model.learn(40_000), "2v2-choice").shortfall < 0.3
    with pytest.raises(ValueError, match="hand_over='choice'"):
        evaluate(model, "2v2-choice", hand_over="none")


@pytest.mark.parametrize("reward", REWARDS)
@pytest.mark.parametrize("assignment", ["optimal", (0, 0, 1), "switching"])
def test_sight_ends_the_episode_at_the_value_of_the_best_assignment(assignment, reward):
    rules = {"n_pursuers": 3, "assignment": assignment, "reward": reward}
    rules["pursuer_limits"] = SIGHT["pursuer_limits"]
    short, whole = started(30, **rules, hand_over="sight"), started(30, **rules)
    starts = [solve(short.scenario(g), 0.2).value for g in range(30)]
    np.testing.assert_allclose(short.start_value, starts)
    headings = np.tile([[0, 1]] * 3 + [[0, -1]] * 2, (30, 1, 1))
    actions = short.action_format.encode(headings, np.zeros((30, 5), int))
    expected, returns = {}, 0
    for step in range(short.step_limit.max()):
        offsets = whole.positions[:, :3, None] - whole.positions[:, None, 3:]
        are_seen = (np.linalg.norm(offsets, axis=3).min(axis=1) <= 8).all(axis=1)
        for g in np.flatnonzero(are_seen & whole.active.all(axis=1)):
            expected.setdefault(g, (max(step, 1), whole.scenario(g)))
        returns += short.step(actions)
        whole.step(actions)
    assert len(expected) > 20
    assert {1, 2} < {min(steps, 2) for steps, _ in expected.values()} | {0}
    for g, (steps, scenario) in expected.items():
        best = solve(scenario, 0.2)
        assert (short.steps[g], short.breaches[g]) == (steps, best.breaches)
        assert short.payoff[g] == pytest.approx(best.value)
    if reward in ("terminal", "capture", "shaped"):
        np.testing.assert_allclose(returns, short.score - short.start_value * (reward == "shaped"))


def test_an_evader_that_is_never_seen_gets_through():
    scenario = Scenario([[0, 1]], [[30, 2]], 1, 0.5)
    episode = record_episode(scenario=scenario, **SIGHT)
    assert (episode.breaches, episode.score, episode.truncated) == (1, 0, False)


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"hand_over": "choice"}, "assignment='committed'"),
        ({"hand_over": "sigth"}, "sight"),
        (CHOICE | {"action_type": "angle"}, "one target"),
        (CHOICE | {"n_headings": 4}, "one target"),
        (CHOICE | {"pursuer_limits": {"inertia": 2}}, "inertia could have no effect"),
        (CHOICE | {"pursuer_limits": {"message_size": 2}}, "message_size"),
        (CHOICE | {"evader_limits": {"noise": 1}}, "evader_limits"),
        ({"hand_over": "sight"}, "sensing_range"),
        (SIGHT | {"pursuer_limits": {"sensing_range": [None, 3]}}, "every pursuer a range"),
        (SIGHT | {"pursuer_limits": {"sensing_range": 3, "shared_view": False}}, "share"),
        (SIGHT | {"assignment": "committed"}, "count for nothing"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(rules, cause):
    with pytest.raises(ValueError, match=cause):
        bddg_env.parallel_env(**rules)


def test_nobody_trains_or_searches_where_there_is_nothing_to_decide(tmp_path):
    for call in (
        lambda: gymnasium.make("bddg/Evaders-v1", **CHOICE),
        lambda: SB3VecEnv(2, "evaders", **CHOICE),
        lambda: evaluate("greedy", "3v3-choice", "evaders"),
    ):
        with pytest.raises(ValueError, match="nothing to decide"):
            call()
    with pytest.raises(ValueError, match="scores a choice exactly"):
        worst_case("left-to-right", "3v3-choice")
    with pytest.raises(ValueError, match="help from the solver"):
        unaided.training_settings("3v3-choice")
    with pytest.raises(ValueError, match="examples/choice"):
        train(TrainConfig("3v3-choice"), tmp_path / "run")


def test_the_verdict_says_that_a_choice_is_exact(tmp_path, capsys):
    result = evaluate("left-to-right", "3v3-committed", episodes=50, hand_over="choice")
    whole = evaluate("left-to-right", "3v3-committed", episodes=50, search="none")
    assert result.task == "3v3-committed-v0 with hand_over=choice"
    assert result.verdict.endswith("% (the choice is scored exactly)")
    assert result.shortfall == result.shortfall_from_choice == pytest.approx(whole.shortfall, 1e-3)
    assert evaluate("saddle-point", "5v5-choice", episodes=50).shortfall < 1e-6
    noisy = evaluate("saddle-point", "3v3-choice", episodes=9, pursuer_limits={"noise": 1})
    assert noisy.value_is == "only an upper bound"

    for name in ("results.json", "report.html"):
        save_results(tmp_path / name, [result])
    assert "There was no search" not in (tmp_path / "report.html").read_text()
    (stored,) = load_results(tmp_path / "results.json")
    assert stored.verdict == result.verdict
    start, witness = next(iter(stored.opponent_witnesses.items()))
    episode = witness.replay()
    assert episode.score == pytest.approx(result.episodes["score"][start])
    assert episode.blame["pursuers"].cause == "choice"

    assert main("evaluate left-to-right --task 3v3-committed --hand-over choice".split()) == 0  # noqa: SIM905
    assert "scored exactly" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
@pytest.mark.parametrize("team", ["pursuers", "evaders"])
@pytest.mark.parametrize("task", ["2v1-shortsighted", "3v2", "2v2-switching"])
def test_play_until_sight_is_scored_searched_and_replayed(task, team):
    result = evaluate("filtered", task, team, episodes=12, **SIGHT)
    assert result.value_is == ("not even a bound" if task == "3v2" else "only an upper bound")
    if team == "evaders" and task != "3v2":
        assert result.shortfall < 0.02
    worst = result.worst_case.worst_starts[0]
    episode = result.worst_case.witnesses[worst].replay()
    assert episode.score == pytest.approx(result.worst_case.episodes["score"][worst], abs=1e-4)


def test_games_from_observations_keep_the_hand_over():
    games = started(5, **CHOICE)
    seen = Games.from_observations(games.observe()[:, 0], Settings.from_arguments(**CHOICE))
    actions = games.optimal_actions()
    np.testing.assert_allclose(seen.step(actions), games.step(actions), atol=1e-4)
