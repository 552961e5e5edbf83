"""Training runs over tasks and seeds, as Ray tasks."""

import io
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bddg_env._support import import_extra
from bddg_training.evaluation._results import Evaluation, load_results
from bddg_training.integrations._ray import ray_session
from bddg_training.learning._config import TrainConfig, task_settings
from bddg_training.learning._runs import RunFolder


def sweep(
    config: TrainConfig,
    folder: str | Path,
    *,
    tasks: Iterable[str] | None = None,
    seeds: Iterable[int] = (0, 1, 2),
    address: str | None = None,
) -> list[list[Evaluation]]:
    """Train `config` on each task with each seed, into `folder`/TASK-seedN.

    Returns evaluations by seed and then task, as `score_matrix` takes them. Run folders travel
    back as they finish, so a cluster needs bddg-env[train] on its nodes but no shared disk.
    """
    import_extra("stable_baselines3", "train")
    names = list(tasks or [config.task])
    table = [[replace(config, task=task, seed=seed) for task in names] for seed in seeds]
    runs = {
        run: Path(folder, f"{Path(run.task).stem}-seed{run.seed}") for row in table for run in row
    }
    if len(set(runs.values())) < len(table) * len(names):
        raise ValueError("Two runs would share a folder. List each task and seed once.")
    for run, path in runs.items():
        task_settings(run)
        RunFolder(path).check_free(overwrite=False)
    with ray_session(address) as ray:
        pending = {ray.remote(_train_and_pack).remote(run): path for run, path in runs.items()}
        while pending:
            (done,), _ = ray.wait(list(pending))
            zipfile.ZipFile(io.BytesIO(ray.get(done))).extractall(pending.pop(done))
    return [[load_results(runs[run] / "report.json")[0] for run in row] for row in table]


def _train_and_pack(config: TrainConfig) -> bytes:
    from bddg_training.learning._train import train

    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(packed, "w") as archive:
        train(config, folder)
        for path in Path(folder).rglob("*"):
            archive.write(path, path.relative_to(folder))
    return packed.getvalue()
