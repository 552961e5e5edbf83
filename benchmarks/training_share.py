"""The share of `bddg train` spent in this package, by sampling the stack (Unix only).

A sample is ours unless the innermost frame of ours has called into SB3, PyTorch or TensorBoard,
so our use of NumPy, Numba and matplotlib counts against us. Imports are left out.
"""

import signal
import tempfile
from collections import Counter
from types import FrameType

import bddg_training
from timing import machine, print_header, print_row

THEIRS = ("stable_baselines3", "torch", "tensorboard")


def owner(frame: FrameType | None) -> str:
    while frame:
        package = frame.f_globals.get("__name__", "").split(".")[0]
        if package in THEIRS or package.startswith("bddg_"):
            return "theirs" if package in THEIRS else "ours"
        frame = frame.f_back
    return "theirs"


def share(config: bddg_training.TrainConfig) -> float:
    samples: Counter[str] = Counter()
    signal.signal(signal.SIGALRM, lambda _, frame: samples.update([owner(frame)]))
    with tempfile.TemporaryDirectory() as folder:
        bddg_training.train(bddg_training.TrainConfig(config.task, steps=1), folder)  # warm up
        signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
        bddg_training.train(config, folder, overwrite=True, search="none")
        signal.setitimer(signal.ITIMER_REAL, 0)
    return samples["ours"] / samples.total()


if __name__ == "__main__":
    print(machine())
    print_header("Command", "Share in our code")
    for task in ("1v1", "2v2"):
        config = bddg_training.TrainConfig(task)
        print_row(f"`{config.command}`", f"{share(config):.1%}")
