"""Our speed beside our peers', in one run on the same core. Use `make benchmark`.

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
from typing import NamedTuple

from timing import machine, print_header, print_row

SIZES = (1024, 2048, 4096, 8192, 16384)


class Contender(NamedTuple):
    name: str
    function: str  # in contenders.py
    sizes: tuple[int, ...]
    cores: int = 1


MPE2 = Contender("MPE2", "mpe2", (1,))
VMAS = Contender("VMAS", "vmas", (8192, 16384, 32768))
JAXMARL = Contender("JaxMARL", "jaxmarl", SIZES)
BATCH = Contender("`BatchEnv`", "batch_env", SIZES[2:])
THREADS = Contender("`BatchEnv`, two threads", "batch_env", (32768,), 2)
ONE_THREAD = Contender("`BatchEnv`, one thread at that batch", "batch_env", (32768,))
VECTOR = Contender("`make_vec`, saddle-point opponent, shaped reward", "make_vec", SIZES[2:4])
PARALLEL = Contender("`parallel_env`", "parallel_env", (1,))
JAX = Contender("`bddg_env.jax`", "jax_env", (1024, 4096))
JAXMARL_SCAN = Contender("JaxMARL under `scan`", "jaxmarl_scan", (1024, 4096))
JAX_SCAN = Contender("`bddg_env.jax` under `scan`", "jax_env_scan", (1024, 4096))
WRAPPER = Contender("TorchRL's wrapper on `parallel_env`", "torchrl_wrapper", (1,))
TORCHRL = Contender("`bddg_env.torchrl`", "torchrl_env", (4096,))
SB3_PPO = Contender("`bddg train`", "sb3_training", (128,))
JAX_PPO = Contender("`bddg_training.jax_ppo`", "jax_training", (128,))
TABLES = {  # name: rounds, and each contender with those it is compared to
    "environments": (
        7,
        {
            MPE2: [],
            VMAS: [],
            JAXMARL: [],
            BATCH: [JAXMARL],
            THREADS: [ONE_THREAD, BATCH],
            ONE_THREAD: [],
            VECTOR: [JAXMARL],
            PARALLEL: [MPE2],
            JAX: [JAXMARL],
            JAXMARL_SCAN: [],
            JAX_SCAN: [JAXMARL_SCAN],
            WRAPPER: [],
            TORCHRL: [WRAPPER],
        },
    ),
    "trainers": (3, {SB3_PPO: [], JAX_PPO: [SB3_PPO]}),
}
FIRST_STEP = """
import bddg_env
env = bddg_env.parallel_env()
env.reset()
env.step({agent: env.action_space(agent).sample() for agent in env.agents})
print("stepped", flush=True)
"""


def steps_per_second(contender: Contender, size: int) -> float:
    script = Path(__file__).with_name("contenders.py")
    command = [sys.executable, script, contender.function, str(size), str(contender.cores)]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{contender.name} failed:\n{result.stderr}")
    return float(result.stdout.split()[-1])


def best_size(contender: Contender) -> int:
    totals = dict.fromkeys(contender.sizes, 0.0)
    for size in contender.sizes * 2 if len(totals) > 1 else ():
        totals[size] += steps_per_second(contender, size)
    return max(totals, key=totals.__getitem__)


def print_table(n_rounds: int, peers: dict[Contender, list[Contender]]) -> None:
    sizes = {contender: best_size(contender) for contender in peers}
    rounds = [
        {each: steps_per_second(each, sizes[each]) for each in peers} for _ in range(n_rounds)
    ]
    print_header("Contender", "Best batch", "Steps a second", "Median ratio (lowest to highest)")
    for contender, others in peers.items():
        comparisons = []
        for other in others:
            ratios = [rates[contender] / rates[other] for rates in rounds]
            spread = f"{_rounded(min(ratios))} to {_rounded(max(ratios))}"
            comparisons.append(f"{_rounded(statistics.median(ratios))} x {other.name} ({spread})")
        rate = float(f"{statistics.median(rates[contender] for rates in rounds):.3g}")
        print_row(contender.name, f"{sizes[contender]:,}", f"{rate:,.0f}", "; ".join(comparisons))


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,g}"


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
    packages = ("mpe2", "vmas", "jaxmarl", "jax", "torchrl", "numba")
    print(machine(), *(f"{name} {metadata.version(name)}" for name in packages), sep=", ")
    for table in TABLES.values():
        print_table(*table)
    print_header("Import, make, reset and one step", "Seconds", "With Python's exit")
    with tempfile.TemporaryDirectory() as cache:
        for name, repeats in (("First use", 1), ("Warm cache", 5)):
            times = zip(*(seconds_to_first_step(cache) for _ in range(repeats)), strict=True)
            print_row(name, *(f"{statistics.median(column):.2f}" for column in times))


if __name__ == "__main__":
    main()
