import minari
import numpy as np
import pytest

from bddg_training import export_dataset


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))


@pytest.mark.parametrize(
    ("policy", "task", "env_id"),
    [
        ("expert", "1v1-disc", "bddg/ZonePursuers-v1"),
        ("expert", "2v1-delayed", "bddg/Pursuers-v1"),
        ("noisy", "2v1-noisy", "bddg/Pursuers-v1"),
    ],
)
def test_a_dataset_replays_in_its_recovered_environment(policy, task, env_id):
    export_dataset(policy, task, episodes=2)
    dataset = minari.load_dataset(f"bddg/{task}-pursuers/{policy}-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    assert env.spec.id == env_id
    replayed = [env.reset(seed=1)[0], *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(replayed, episode.observations)
    is_optimal = abs(episode.infos["score"][-1] - episode.infos["value"][0]) < 1e-5
    assert is_optimal == (policy == "expert")


def test_each_step_has_its_state_its_value_and_the_optimal_action():
    episode = export_dataset("noisy", "2v2", episodes=1)[0]
    env = minari.load_dataset("bddg/2v2-pursuers/noisy-v0").recover_environment()
    env.reset(seed=0)
    for step, action in enumerate(episode.actions):
        games, infos = env.unwrapped.games, episode.infos
        np.testing.assert_array_equal(infos["state"][step], env.unwrapped.state())
        assert infos["state_value"][step] == games.values()[0]
        best = games.optimal_actions("pursuers").ravel()
        np.testing.assert_array_equal(infos["optimal_action"][step], best)
        env.step(action)


def test_a_dataset_is_not_named_for_what_it_is_not():
    with pytest.raises(ValueError, match="none is an 'expert'"):
        export_dataset("expert", "2v1-noisy")
    with pytest.raises(ValueError, match="Give a dataset_id"):
        export_dataset("random", "2v2", pursuer_limits={"delay": 3})
    assert not minari.list_local_datasets()
