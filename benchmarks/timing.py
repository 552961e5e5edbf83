"""How every benchmark here measures."""

import atexit
import io
import itertools
import os
import platform
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parent.parent


def scratch_folder() -> str:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp())
    return folder


@cache
def python_path(commit: str) -> str:
    """A PYTHONPATH with a commit's packages, for as long as this process lasts."""
    folder = Path(scratch_folder())
    archive = subprocess.run(
        ["git", "archive", "--format=zip", commit], cwd=ROOT, stdout=subprocess.PIPE
    )
    if archive.returncode:
        sys.exit(f"Commit {commit} is missing. Run this in a clone with the whole history.")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return os.pathsep.join(str(folder / part) for part in (".", "agents", "training"))


def pin(cores: int, first: int = 0) -> None:
    """Keep this process on a few of its cores. Call it before any library starts threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[first : first + cores])


def calls_per_second(
    call: Callable[[int], object], seconds: float = 0.2, repeats: int = 3
) -> float:
    """The median rate of `call(count)` over several spells."""
    rates, counts = [], itertools.count()
    for _ in range(repeats):
        start, count = time.perf_counter(), 0
        while (elapsed := time.perf_counter() - start) < seconds:
            call(next(counts))
            count += 1
        rates.append(count / elapsed)
    return statistics.median(rates)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if platform.system() == "Darwin" else 2**10)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))
