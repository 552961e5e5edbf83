"""A user's own starts, reward and observation."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test
from stable_baselines3 import PPO

import bddg_env
from bddg_env import BatchEnv, Scenario, Starts
from bddg_training import SB3VecEnv

NEAR = Scenario([[0, 0], [4, 0]], [[0, 2], [4, 3]], 1, 0.5)
FAR = Scenario([[0, 0], [4, 0]], [[1, 9], [5, 8]], 1, 0.5)


def draw(rng):
    return Scenario([[0, 0], [4, 0]], rng.uniform([0, 2], [4, 3], (2, 2)), 1, 0.5)


def pay(before, after):
    return after.score - before.score


def pay_each(before, after):
    return (after.positions - before.positions)[..., 1] + np.arange(4)


def show(games):
    return np.concatenate([games.positions, games.active[..., None]], axis=-1)


OWN = {"starts": draw, "reward": pay_each, "observation": show}


@pytest.mark.parametrize("mode", ["next-step", "same-step"])
@pytest.mark.parametrize("size", [3, 130])
def test_they_outlast_autoreset_and_see_the_last_state(mode, size):
    env = BatchEnv(size, autoreset_mode=mode, **OWN)
    observations, info = env.reset(seed=0)
    for _ in range(50):
        assert env.observation_space.contains(observations)
        np.testing.assert_allclose(observations, show(env.games), atol=1e-6)
        before, after, actions = env.games.branch(), env.games.branch(), env.games.optimal_actions()
        after.step(actions)
        observations, rewards, terminated, _, info = env.step(actions)
        np.testing.assert_allclose(rewards, pay_each(before, after) * before.running[:, None])
        for g in np.flatnonzero(terminated[:, 0]):
            last = info["final_obs"][g] if mode == "same-step" else observations[g]
            np.testing.assert_allclose(last, show(after)[g], atol=1e-6)
            figures = info.get("final_info", info)
            assert figures["score"][g] == pytest.approx(figures["value"][g], abs=1e-5)
        for g in np.flatnonzero(env.games.steps == 0):
            start = env.games.scenario(g)
            assert start.evaders[:, 1].max() <= 3
            assert info["value"][g] == pytest.approx(bddg_env.solve(start, 0.2).value)
    assert env.games.episodes.min() > 2


def test_an_observation_function_changes_no_start_and_its_error_undoes_a_restart():
    function = Later(show, None)
    own, plain = BatchEnv(130, max_cycles=2, observation=function), BatchEnv(130, max_cycles=2)
    own.reset(seed=0), plain.reset(seed=0)
    actions = plain.games.optimal_actions()
    for _ in range(7):
        function.is_broken = True
        with pytest.raises(ValueError, match="array of numbers"):
            own.step(actions)
        function.is_broken = False
        np.testing.assert_equal(own.step(actions)[1:], plain.step(actions)[1:])
        np.testing.assert_array_equal(own.games.positions, plain.games.positions)
    assert own.games.episodes.min() == 3


def test_a_reward_for_each_game_is_the_pursuers_and_the_evaders_get_its_negative():
    own, builtin = BatchEnv(4, reward=pay), BatchEnv(4, reward="capture")
    own.reset(seed=0), builtin.reset(seed=0)
    paid = [[env.step(env.games.optimal_actions())[1] for _ in range(99)] for env in (own, builtin)]
    np.testing.assert_allclose(*paid, atol=1e-12)
    assert np.any(paid)
    assert own.reward is pay


def test_every_interface_agrees_with_the_batch():
    batch, parallel = BatchEnv(1, **OWN), bddg_env.parallel_env(**OWN)
    team = gymnasium.make("bddg/Evaders-v1", **OWN)
    vector = gymnasium.make_vec("bddg/Evaders-v1", 1, **OWN)
    shared = SB3VecEnv(1, "evaders", shared=True, **OWN)
    for env in (batch, parallel, team, vector):
        env.reset(seed=5)
    shared.seed(5), shared.reset()
    while parallel.agents:
        actions = batch.games.optimal_actions()
        (rows,), (rewards,), *_ = batch.step(actions)
        seen, paid, *_ = parallel.step(dict(zip(parallel.agents, actions[0], strict=True)))
        np.testing.assert_allclose(list(seen.values()), rows)
        np.testing.assert_allclose(list(paid.values()), rewards)
        for env, action in ((team, actions[0, 2:].ravel()), (vector, actions[:, 2:].reshape(1, 4))):
            seen, paid, *_ = env.step(action)
            np.testing.assert_allclose(np.ravel(seen), rows[2:].ravel())
            np.testing.assert_allclose(paid, rewards[2:].mean())
        seen, paid, dones, infos = shared.step(actions[0, 2:])
        last = [info["terminal_observation"] for info in infos] if dones[0] else seen
        np.testing.assert_allclose(last, rows[2:])
        np.testing.assert_allclose(paid, rewards[2:], atol=1e-6)
    for env in (batch, parallel, team, vector, shared, bddg_env.env()):
        assert isinstance(env.unwrapped.games, bddg_env.Games)


@pytest.mark.filterwarnings("ignore")
def test_they_pass_the_libraries_checks_and_survive_a_pickle():
    parallel_api_test(bddg_env.parallel_env(**OWN))
    check_env(gymnasium.make("bddg/Pursuers-v1", **OWN).unwrapped, skip_render_check=True)
    env = BatchEnv(2, **OWN)
    env.reset(seed=0)
    copy, actions = pickle.loads(pickle.dumps(env)), env.games.optimal_actions()
    for _ in range(40):
        np.testing.assert_equal(copy.step(actions)[:4], env.step(actions)[:4])


@pytest.mark.parametrize("starts", [draw, [NEAR, FAR, Starts()]], ids=["function", "list"])
def test_game_i_draws_what_a_single_game_with_that_seed_does(starts):
    batch, single = BatchEnv(5, starts=starts), bddg_env.parallel_env(starts=starts)
    batch.reset(seed=7), batch.reset()
    for g in range(5):
        single.reset(seed=7 + g), single.reset()
        assert single.scenario == batch.scenarios[g]
    assert batch.settings.units == bddg_env.Settings().units


def test_a_list_is_drawn_evenly():
    env = BatchEnv(900, starts=[NEAR, FAR.to_dict(), {"evader_y": (20, 21), "holdable": False}])
    env.reset(seed=0)
    counts = np.histogram(env.games.heights[:, 2], [0, 5, 15, 21])[0]
    assert counts.min() > 250
    assert bddg_env.Settings.from_arguments(**env.settings.to_dict()) == env.settings


@pytest.mark.slow
def test_the_starts_give_the_team_sizes_the_zone_and_the_scale():
    disc = bddg_env.Zone([[0, 0]], 100)
    start = Scenario([[0, 150]], [[0, 900], [900, 0], [0, -900]], 5, 3, zone=disc)
    for starts in ([start], lambda rng: start):
        settings = BatchEnv(1, starts=starts).settings
        assert (settings.n_pursuers, settings.n_evaders, settings.zone) == (1, 3, disc)
        assert settings.units == (2048, 4, 1)


def test_a_curriculum_can_set_them():
    env = BatchEnv(130, max_cycles=2)
    env.reset(seed=0)
    for starts, is_low in ((draw, True), ([FAR], False), ({"evader_y": (2, 3)}, True)):
        env.starts = starts
        for _ in range(3):
            env.step(np.zeros((130, 4, 2)))
        assert ((env.games.heights[:, 2:] <= 3) == is_low).all()


def test_the_games_that_a_function_gets_are_read_only_but_can_be_branched():
    def peek(before, after):
        with pytest.raises(RuntimeError, match="read-only"):
            after.step(after.optimal_actions())
        with pytest.raises(RuntimeError, match="read-only"):
            before.reset()
        return after.branch().step(after.optimal_actions())

    env = BatchEnv(2, reward=peek)
    env.reset(seed=0)
    env.step(env.games.optimal_actions())
    assert list(env.games.steps) == [1, 1]


class Later:
    """It goes wrong once it is told to."""

    def __init__(self, function, answer):
        self.function, self.answer, self.is_broken = function, answer, False

    def __call__(self, *arguments):
        return self.answer if self.is_broken else self.function(*arguments)


@pytest.mark.parametrize(
    ("name", "answer", "words"),
    [
        ("reward", None, "array of numbers"),
        ("reward", 1.0, r"\(games,\)"),
        ("reward", [[1, 2]], r"\(games, agents\)"),
        ("reward", [np.nan], "NaN"),
        ("observation", np.zeros((1, 2, 3)), "both teams"),
        ("observation", np.zeros((1, 4, 5)), "5 features after 3"),
        ("observation", np.full((1, 4, 3), 1e300), "infinity"),
        ("observation", {"pursuer_0": 1}, "array of numbers"),
        ("starts", NEAR.to_dict(), "must return a Scenario"),
        ("starts", Scenario([[0, 0]], [[0, 2]], 1, 0.5), "is 1v1"),
        ("starts", Scenario([[0, 0]] * 2, [[0, 1e6]] * 2, 1, 0.5), "larger scale"),
    ],
)
def test_a_bad_answer_names_the_function_and_leaves_the_game_as_it_was(name, answer, words):
    function = Later(OWN[name], answer)
    batch = BatchEnv(1, autoreset_mode="same-step", max_cycles=1, **{name: function})
    single = gymnasium.make("bddg/Pursuers-v1", **{name: function}).unwrapped
    batch.reset(seed=0), single.reset(seed=0)
    function.is_broken = True
    for env, act in (
        (batch, lambda: batch.step(np.ones((1, 4, 2)))),
        (single, single.reset if name == "starts" else lambda: single.step(np.ones(4))),
    ):
        before = env.games.positions
        with pytest.raises(ValueError, match=f"Later.*{words}"):
            act()
        np.testing.assert_array_equal(env.games.positions, before)
        assert env.games.running.all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"starts": []}, "starts must be"),
        ({"starts": [NEAR, "cooperative-2v1"]}, "is 2v1"),
        ({"starts": [NEAR.to_dict() | {"dt": 0.1}, FAR.to_dict() | {"dt": 0.05}]}, "its own dt"),
        ({"observation": "state"}, "must be a function"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(ValueError, match=words):
        BatchEnv(1, **arguments)


def test_settings_take_no_function_that_they_would_ignore():
    for arguments in ({"reward": pay}, {"observation": show}):
        with pytest.raises(ValueError, match="for an environment"):
            bddg_env.Settings.from_arguments(**arguments)


@pytest.mark.slow
def test_a_saved_model_does_not_need_the_function_that_drew_its_starts(tmp_path):
    class Unpicklable:
        def __call__(self, rng):
            return draw(rng)

        def __reduce__(self):
            raise TypeError

    PPO("MlpPolicy", SB3VecEnv(2, starts=Unpicklable())).save(tmp_path / "model")
    assert PPO.load(tmp_path / "model").action_space.made_for["units"] == (16, 1, 1)
