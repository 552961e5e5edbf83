"""Our speed beside three peers', in one run on the same core. Use `make benchmark`.

Every measurement is a fresh process. After each contender has found its best batch size, they all
take turns for several rounds, so that a noisy machine treats them alike.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path

from timing import machine, print_header, print_row

ROUNDS = 7
SIZES = (1024, 2048, 4096, 8192, 16384)
CONTENDERS = {  # name: function in contenders.py, batch sizes, cores
    "MPE2": ("mpe2", (1,), 1),
    "VMAS": ("vmas", (8192, 16384, 32768), 1),
    "JaxMARL": ("jaxmarl", SIZES, 1),
    "`BatchEnv`": ("batch_env", SIZES[2:], 1),
    "`BatchEnv`, two threads": ("batch_env", (32768, 49152), 2),
    "`BatchEnv`, one thread at that batch": ("batch_env", (), 1),
    "`make_vec`, saddle-point opponent, shaped reward": ("make_vec", SIZES[2:4], 1),
    "`parallel_env`": ("parallel_env", (1,), 1),
}
_, _, _JAX, _BEST, _THREADS, _ONE_THREAD, _VECTOR, _PARALLEL = CONTENDERS
COMPARED_WITH = {
    _BEST: [_JAX],
    _THREADS: [_ONE_THREAD, _BEST],
    _VECTOR: [_JAX],
    _PARALLEL: ["MPE2"],
}
FIRST_STEP = """
import bddg_env
env = bddg_env.parallel_env()
env.reset()
env.step({agent: env.action_space(agent).sample() for agent in env.agents})
print("stepped", flush=True)
"""


def steps_per_second(name: str, size: int) -> float:
    function, _, cores = CONTENDERS[name]
    script = Path(__file__).with_name("contenders.py")
    command = [sys.executable, script, function, str(size), str(cores)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{name} failed:\n{result.stderr}")
    return float(result.stdout.split()[-1])


def best_size(name: str) -> int:
    sizes = CONTENDERS[name][1]
    totals = dict.fromkeys(sizes, 0.0)
    for size in (*sizes, *sizes) if len(sizes) > 1 else ():
        totals[size] += steps_per_second(name, size)
    return max(sizes, key=totals.__getitem__, default=0)


def seconds_to_first_step(cache: str) -> tuple[float, float]:
    """From starting Python until the step has returned, and until Python has exited as well."""
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", FIRST_STEP]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        if not process.stdout.readline():
            sys.exit("The first step failed.")
        stepped = time.perf_counter()
    return stepped - start, time.perf_counter() - start


def main() -> None:
    packages = ("mpe2", "vmas", "jaxmarl", "jax", "numba")
    print(machine(), *(f"{name} {metadata.version(name)}" for name in packages), sep=", ")
    sizes = {name: best_size(name) for name in CONTENDERS}
    sizes[_ONE_THREAD] = sizes[_THREADS]
    rounds = [{name: steps_per_second(name, sizes[name]) for name in sizes} for _ in range(ROUNDS)]
    print_header("Environment", "Best batch", "Steps a second", "Median ratio (lowest to highest)")
    for name, size in sizes.items():
        comparisons = []
        for other in COMPARED_WITH.get(name, []):
            ratios = [rates[name] / rates[other] for rates in rounds]
            spread = f"{min(ratios):.3g} to {max(ratios):.3g}"
            comparisons.append(f"{statistics.median(ratios):.3g} x {other} ({spread})")
        rate = float(f"{statistics.median(rates[name] for rates in rounds):.3g}")
        print_row(name, f"{size:,}", f"{rate:,.0f}", "; ".join(comparisons))

    print_header("Import, make, reset and one step", "Seconds", "With Python's exit")
    with tempfile.TemporaryDirectory() as cache:
        for name, repeats in (("First use", 1), ("Warm cache", 5)):
            times = zip(*(seconds_to_first_step(cache) for _ in range(repeats)), strict=True)
            print_row(name, *(f"{statistics.median(column):.2f}" for column in times))


if __name__ == "__main__":
    main()
