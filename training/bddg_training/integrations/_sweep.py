"""Training runs over tasks and seeds, as Ray tasks."""

import io
import tempfile
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from bddg_env._support import import_extra, progress_bar
from bddg_training._files import SCRATCH, move_durably
from bddg_training.evaluation._results import Evaluation
from bddg_training.evaluation._storage import load_results
from bddg_training.integrations._ray import ray_session
from bddg_training.learning._config import TrainConfig, task_settings
from bddg_training.learning._run_writer import check_free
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
    If a run fails, the others finish before this raises. Finished runs are kept.
    """
    import_extra("stable_baselines3", "train")
    names = [str(task) for task in tasks or [config.task]]
    table = [[replace(config, task=task, seed=seed) for task in names] for seed in seeds]
    runs = {
        run: Path(folder, f"{Path(run.task).stem}-seed{run.seed}") for row in table for run in row
    }
    if len(set(runs.values())) < len(table) * len(names):
        raise ValueError("Two runs would share a folder. List each task and seed once.")
    missing = {run: path for run, path in runs.items() if not _is_finished(run, path)}
    for run, path in missing.items():
        task_settings(run)
        check_free(path, overwrite=False)
    if missing:
        _train_all(missing, address)
    return [[load_results(runs[run] / "report.json")[0] for run in row] for row in table]


def _is_finished(config: TrainConfig, folder: Path) -> bool:
    return (folder / "report.json").exists() and RunFolder(folder).config() == config


def _train_all(runs: dict[TrainConfig, Path], address: str | None) -> None:
    failures: dict[str, Exception] = {}
    with ray_session(address) as ray, progress_bar("Sweep", len(runs)) as bar:
        pending = {ray.remote(_train_and_pack).remote(run): path for run, path in runs.items()}
        while pending:
            (done,), _ = ray.wait(list(pending))
            folder = pending.pop(done)
            try:
                _unpack(ray.get(done), folder)
            except (OSError, ray.exceptions.RayError) as error:
                failures[folder.name] = error
            bar.update()
    if failures:
        raise RuntimeError(
            f"{', '.join(sorted(failures))} failed; the other runs are saved. Once the cause is "
            "mended, the same call trains only what is missing."
        ) from next(iter(failures.values()))


def _unpack(packed: bytes, folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=folder.parent) as scratch:
        zipfile.ZipFile(io.BytesIO(packed)).extractall(Path(scratch, "run"))
        move_durably(Path(scratch, "run"), folder)


def _train_and_pack(config: TrainConfig) -> bytes:
    from bddg_training.learning._train import train

    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(packed, "w") as archive:
        train(config, folder)
        for path in Path(folder).rglob("*"):
            archive.write(path, path.relative_to(folder))
    return packed.getvalue()
