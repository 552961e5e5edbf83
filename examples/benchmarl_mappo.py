"""BenchMARL's MAPPO on a natively batched task, logging the shortfall."""

from pathlib import Path

import tyro
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

import bddg_training
from bddg_training.benchmarl import GapCallback, Task, TrainedPolicy

FRAMES = 8192  # an iteration's


def main(task: str = "2v2", iterations: int = 30, seed: int = 0, episodes: int = 100) -> None:
    """Train pursuers against the saddle point on the shaped reward, and score them."""
    config = ExperimentConfig.get_from_yaml()
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = 256, FRAMES
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 1024, 4
    config.lr, config.gamma, config.max_n_frames = 3e-3, 0.5, iterations * FRAMES
    config.evaluation_interval, config.loggers, config.render = 5 * FRAMES, ["csv"], False
    config.save_folder = "runs/benchmarl"
    Path(config.save_folder).mkdir(parents=True, exist_ok=True)
    network = MlpConfig.get_from_yaml()
    network.num_cells = [64, 64]

    callback, game = GapCallback(), Task(task, "pursuers", reward="shaped")
    experiment = Experiment(
        game, MappoConfig.get_from_yaml(), network, seed, config, callbacks=[callback]
    )
    experiment.run()
    for row in callback.history:
        figures = f"shortfall {row['shortfall']:.2%}, value gap {row['relative_gap']:.2%}"
        print(f"{row['steps']:8,} steps: {figures} on validation starts")
    policy = TrainedPolicy(experiment)
    print(bddg_training.evaluate(policy, task))
    print(bddg_training.worst_case(policy, task, episodes=episodes, effort=0.5))


if __name__ == "__main__":
    tyro.cli(main)
