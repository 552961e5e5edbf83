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
        ("expert", "1v1-disc", "bddg/ZonePursuers-v0"),
        ("expert", "2v1-delayed", "bddg/Pursuers-v0"),
        ("noisy", "2v1-noisy", "bddg/Pursuers-v0"),
    ],
)
def test_a_dataset_replays_in_its_recovered_environment(policy, task, env_id):
    export_dataset(policy, task, episodes=2)
    dataset = minari.load_dataset(f"bddg/{task}-pursuers/{policy}-v0")
    env, episode = dataset.recover_environment(), dataset[1]
    assert env.spec.id == env_id
    replayed = [env.reset(seed=1)[0], *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(replayed, episode.observations)
    is_optimal = abs(episode.rewards.sum() - episode.infos["value"][0]) < 1e-5
    assert is_optimal == (policy == "expert")


def test_a_dataset_is_not_named_for_what_it_is_not():
    with pytest.raises(ValueError, match="none is an 'expert'"):
        export_dataset("expert", "2v1-noisy")
    with pytest.raises(ValueError, match="Give a dataset_id"):
        export_dataset("random", "2v2", pursuer_limits={"delay": 3})
    assert not minari.list_local_datasets()
