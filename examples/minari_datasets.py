"""Export expert, noisy and random play as Minari datasets, and load them again."""

import minari
import numpy as np

import bddg_training

for quality in ("expert", "noisy", "random"):
    dataset_id = bddg_training.export_dataset(quality, "2v2", episodes=5).id
    dataset = minari.load_dataset(dataset_id)
    gaps = [episode.infos["value"][0] - episode.infos["score"][-1] for episode in dataset]
    print(f"{dataset_id}: gap {np.mean(gaps):z.3f} in {dataset.recover_environment().spec.id}")
