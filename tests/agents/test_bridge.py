"""Every form of policy acts in `evaluate` and as an opponent just as it does in its own loop."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecMonitor, VecNormalize

import bddg_agents
import bddg_env
from bddg_cli import main
from bddg_training import SB3VecEnv, Suite, ValueGapCallback, evaluate, get_suite, record_episode

pytestmark = pytest.mark.filterwarnings("error::UserWarning:bddg")

RULES = {"starts": {"evader_y": (2, 5), "pursuer_y": (0, 1), "x": (0, 12)}}
SUITE = Suite("near", RULES, size=6, seed=50)
LSTM = {"policy": "MlpLstmPolicy", "policy_kwargs": {"lstm_hidden_size": 8}}
SETUPS = {  # wrappers from the inside out, algorithm, its arguments, environment arguments
    "plain": ([VecMonitor], sb3.PPO, {}, {}),
    "normalised": ([VecNormalize], sb3.PPO, {}, {}),
    "rewards normalised": ([lambda env: VecNormalize(env, norm_obs=False)], sb3.A2C, {}, {}),
    "stacked": ([lambda env: VecFrameStack(env, 2)], sb3.PPO, {}, {"shared": True}),
    "normalised, stacked": ([VecNormalize, lambda env: VecFrameStack(env, 3)], sb3.PPO, {}, {}),
    "stacked, normalised": ([lambda env: VecFrameStack(env, 3), VecNormalize], sb3.PPO, {}, {}),
    "recurrent": ([], sb3_contrib.RecurrentPPO, LSTM, {}),
    "recurrent, shared": ([VecNormalize], sb3_contrib.RecurrentPPO, LSTM, {"shared": True}),
    "TQC": ([], sb3_contrib.TQC, {"buffer_size": 500}, {}),
}


def trained(name, team="pursuers"):
    """A model whose actions depend strongly on its inputs."""
    wrappers, algorithm, arguments, settings = SETUPS[name]
    env = SB3VecEnv(SUITE.size, team, **RULES, **settings)
    for wrap in wrappers:
        env = wrap(env)
    short = {"n_steps": 4, "batch_size": 24} if "PPO" in algorithm.__name__ else {}
    model = algorithm(env=env, seed=0, **{"policy": "MlpPolicy"} | short | arguments).learn(24)
    if hasattr(model.policy, "action_net"):
        torch.nn.init.normal_(model.policy.action_net.weight, std=0.3)
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    return model


def scores_in_its_own_environment(model):
    env, state, scores = model.get_env(), None, {}
    env.seed(SUITE.seed)
    observations, starts = env.reset(), np.ones(env.num_envs, bool)
    while len(scores) < env.num_envs:
        actions, state = model.predict(observations, state, starts, deterministic=True)
        observations, _, starts, infos = env.step(actions)
        for index in np.flatnonzero(starts):
            scores.setdefault(index, (infos[index]["score"], infos[index]["episode"]["l"]))
    return [scores[index] for index in range(0, env.num_envs, env.num_envs // SUITE.size)]


def saved(model, folder):
    model.save(folder / "m.zip")
    if (normalizer := model.get_vec_normalize_env()) and normalizer.norm_obs:
        normalizer.save(folder / "stats.pkl")
        return f"{folder}/m.zip+{folder}/stats.pkl"
    return folder / "m.zip"


@pytest.mark.parametrize("name", SETUPS)
@pytest.mark.slow
def test_evaluate_agrees_with_a_plain_loop(name, tmp_path):
    model = trained(name, "evaders")
    with torch.no_grad():  # downwards on the whole, so that episodes end
        getattr(model.policy, "action_net", torch.nn.Linear(1, 2)).bias[1::2] -= 1
    file = saved(model, tmp_path)
    results = [evaluate(policy, SUITE, "evaders").episodes for policy in (model, file)]
    scores, steps = np.transpose(scores_in_its_own_environment(model))
    for episodes in results:
        ended = episodes["truncated"] == 0
        assert ended.any()
        np.testing.assert_array_equal(episodes["steps"], steps)
        np.testing.assert_allclose(episodes["score"][ended], scores[ended], atol=1e-4)
    episode = record_episode(evaders=model, **SUITE.only(2).settings)
    assert episode.score == pytest.approx(results[0]["score"][2], abs=1e-3)


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
@pytest.mark.parametrize("name", ["normalised, stacked", "recurrent, shared", "constant-bearing"])
@pytest.mark.slow
def test_an_opponent_forgets_each_game_when_that_one_resets(name, mode):
    opponent = trained(name) if name in SETUPS else name
    arguments = {"opponent": opponent, "scenario": SUITE.scenarios()[0], "max_cycles": 6}
    env = gymnasium.make_vec("bddg/Evaders-v1", 2, autoreset_mode=mode, **arguments)
    env.reset()
    by_step = {}
    for count in range(25):
        observations = env.step(np.ones((2, 4)))[0]
        if count == 2:  # from here on the two games are out of step
            observations = env.reset(options={"reset_mask": np.array([True, False])})[0]
        for row, step in zip(observations, env.games.steps, strict=True):
            np.testing.assert_allclose(row, by_step.setdefault(step, row), atol=1e-5)


@pytest.mark.slow
def test_the_callback_scores_the_model_as_trained():
    model, callback = (
        trained("normalised, stacked", "evaders"),
        ValueGapCallback(SUITE, "evaders", episodes=6),
    )
    model.learn(24, callback)
    env = model.get_env()

    def by_hand(observations, episode_start):
        rows = observations.reshape(len(observations), -1)
        if episode_start.all():
            frames[:] = [0 * rows] * 3
        frames[:] = *frames[1:], env.venv.normalize_obs(rows)
        return model.predict(np.hstack(frames), deterministic=True)[0]

    frames = []
    assert callback.history[-1]["gap"] == pytest.approx(
        evaluate(by_hand, SUITE.validation(), "evaders", search="none").gap
    )


def test_missing_statistics_and_foreign_wrappers_are_refused(tmp_path):
    trained("normalised").save(tmp_path / "m.zip")
    for policy in (tmp_path / "m.zip", sb3.PPO.load(tmp_path / "m.zip", SB3VecEnv(6))):
        with pytest.raises(ValueError, match="statistics are missing"):
            evaluate(policy, SUITE)
    env = make_vec_env("bddg/Pursuers-v1", wrapper_class=gymnasium.wrappers.NormalizeObservation)
    model = sb3.PPO("MlpPolicy", env, n_steps=8, batch_size=8).learn(8)
    model.save(tmp_path / "m.zip")
    for policy, message in ((model, "ObservationWrapper"), (tmp_path / "m.zip", "normalised")):
        with pytest.raises(ValueError, match=message):
            evaluate(policy, SUITE)


def test_other_actions_are_refused_with_the_cure(tmp_path, capsys):
    eight = {"action_type": "discrete", "n_headings": 8}
    model = sb3.DQN("MlpPolicy", SB3VecEnv(1, "evaders", n_evaders=1, **eight), buffer_size=9)
    model.save(path := tmp_path / "m.zip")
    with pytest.raises(ValueError, match="n_headings=8"):  # before any training
        model.learn(10**9, ValueGapCallback("2v1", "evaders"))
    line = f"evaluate {path} --task 2v1 --episodes 2 --action-type discrete"
    assert (main(line.split()), main(f"{line} --n-headings 8".split())) == (2, 0)
    assert "evaders" in capsys.readouterr().out
    del model.action_space.made_for  # as from release 0.1.0
    for settings in ({}, {"action_type": "angle"}, {"action_type": "discrete"}):
        with pytest.raises(ValueError, match="n_headings=8"):
            evaluate(model, "2v1", "evaders", **settings)


def test_a_model_for_another_game_is_refused_or_warned_of():
    model = trained("plain")
    with pytest.raises(ValueError, match="are given their targets"):
        evaluate(model, "2v2-committed")
    with pytest.warns(UserWarning, match="trained as the pursuers of 2v2, but plays the evaders"):
        evaluate(model, SUITE, "evaders")


@pytest.mark.slow
def test_a_start_plays_alone_as_in_its_suite():
    suite = get_suite("2v2").validation(12)
    assert {bddg_env.Settings(scenario=start).units[0] for start in suite.scenarios()} != {16}

    def unit_bound(observations):
        return observations[..., :2] - observations[..., [bddg_env.features.DISTANCE]]

    alone = {"pretrained-v0": suite.scenarios(), trained("plain"): suite.scenarios()}
    alone[unit_bound] = [suite.only(index) for index in range(12)]
    for policy, starts in alone.items():
        gaps = [evaluate(policy, start, max_cycles=15).gap for start in starts]
        assert gaps == pytest.approx(
            evaluate(policy, suite, max_cycles=15).episodes["gap"], abs=1e-4
        )


def test_a_game_on_another_scale_is_scaled_to_fit():
    start = SUITE.scenarios()[0]
    large = bddg_env.Scenario(start.pursuers * 1024, start.evaders * 1024, 1.1, 0.6)
    with pytest.warns(UserWarning, match="scaled to fit"):
        assert evaluate("pretrained-v0", large, capture_radius=204.8).relative_gap < 0.02


def test_our_own_policies_are_remade_for_the_task():
    policy = bddg_agents.make("saddle-point", bddg_env.Settings())
    assert abs(evaluate(policy, SUITE, capture_radius=2).gap) < 1e-6

    class Own(bddg_agents.Policy):
        name = "own"

        def act(self, rows, memory):
            return rows[:, :2]

    assert evaluate(Own(bddg_env.Settings()), SUITE).gap > 0
    with pytest.raises(ValueError, match="another capture_radius"):
        evaluate(Own(bddg_env.Settings()), SUITE, capture_radius=2)


@pytest.mark.slow
def test_a_policy_for_each_agent():
    def chase(seen):
        assert seen.shape[1:] == (32,)
        return seen[:, :2]

    both = evaluate({"pursuer_0": chase, "pursuer_1": "pure-pursuit"}, SUITE)
    assert both.gap == pytest.approx(evaluate("pure-pursuit", SUITE).gap, abs=1e-4)
    episode = record_episode(
        {"pursuer_0": "saddle-point", "pursuer_1": chase}, scenario="example-1"
    )
    assert episode.total_regrets["pursuer_0"] == 0 < episode.total_regrets["pursuer_1"]
    model = trained("recurrent, shared")
    each = evaluate({"pursuer_0": model, "pursuer_1": model}, SUITE, max_cycles=9)
    assert each.gap == pytest.approx(evaluate(model, SUITE, max_cycles=9).gap, abs=1e-4)
    with pytest.raises(ValueError, match="no policy for pursuer_1"):
        evaluate({"pursuer_0": chase}, SUITE)


def test_a_plain_reset_is_called_or_refused():
    resets = []

    class Counting:
        def reset(self):
            resets.append(self)

        def __call__(self, observations):
            return observations[..., :2]

    env = gymnasium.make_vec("bddg/Evaders-v1", 2, opponent=Counting(), max_cycles=2)
    env.reset()
    for _ in range(5):
        env.step(np.ones((2, 4)))
    assert len(resets) == 2
    env.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ValueError, match="episode_start"):
        env.step(np.ones((2, 4)))


@pytest.mark.parametrize("name", ["saddle-point", "saddle-point~0.3", "constant-bearing", "plain"])
@pytest.mark.slow
def test_a_policy_shared_by_threads_plays_as_it_does_alone(name):
    sizes = {} if name in SETUPS else {"n_pursuers": 6, "n_evaders": 4, "assignment": "switching"}
    suites = [Suite("", sizes, 30, 100 * k) for k in range(4)]
    policy = trained(name) if name in SETUPS else bddg_agents.make(name, bddg_env.Settings(**sizes))

    def gaps(suite):
        return evaluate(policy, suite, max_cycles=20).episodes["gap"]

    with warnings.catch_warnings(), ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(gaps, suites)), [gaps(s) for s in suites])
