"""Our speed beside our peers', on the same core. Use `make benchmark`.

Each contender is a process of its own, which finds its best batch size and then waits. They take
turns for several rounds, so that a noisy machine treats them alike.
"""

import json
import os
import statistics
import subprocess
import sys
from contextlib import ExitStack
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import tyro

from bddg_training.figures._figures import panels, set_title
from timing import ROOT, machine, print_header, print_row, python_path, scratch_folder

PLOT = ROOT / "docs/images/speed.png"
ROUND_SECONDS = 0.6  # for each contender
QUICK_TURNS = 12  # to a round, where a ratio near 1 must not drown in the machine's swings


class Contender(NamedTuple):
    name: str
    function: str  # in contenders.py
    sizes: tuple[int, ...] = (1,)
    cores: int = 1
    processes: int = 1  # each with that many cores, and a batch of its own
    release: str | None = None  # the commit whose code it runs, if not this checkout's
    without: str | None = None  # the part that ablation.py removes
    arguments: str = "{}"  # of the function, in JSON

    def given(self, name: str, **arguments: Any) -> "Contender":
        return self._replace(name=name, arguments=json.dumps(arguments))


SIZES = (1024, 2048, 4096, 8192, 16384)
MPE2 = Contender("MPE2", "mpe2")
PARALLEL = Contender("`parallel_env`", "parallel_env")
CARTPOLE = Contender("CartPole-v1", "cartpole")
SINGLE = Contender("`bddg/Pursuers-v1`", "single_env")
VMAS = Contender("VMAS", "vmas", (8192, 16384, 32768))
JAXMARL = Contender("JaxMARL", "jaxmarl", SIZES)
BATCH = Contender("`BatchEnv`", "batch_env", SIZES[1:])
ONE_THREAD = Contender("`BatchEnv`, large", "batch_env", (32768,))
THREADS = Contender("`BatchEnv`, large, two threads", "batch_env", (32768,), 2)
# The control: what the second core is worth at that moment, to games that share nothing.
PROCESSES = Contender("`BatchEnv`, large, two processes", "batch_env", (16384,), processes=2)
VECTOR = Contender("`make_vec` of pursuers", "make_vec", SIZES[2:4])
FIXED = VECTOR.given("`make_vec` of evaders", team="Evaders")
SWITCHING = VECTOR.given("`make_vec` of evaders, switching", team="Evaders", assignment="switching")
JAX = Contender("`bddg_env.jax`", "jax_env", (1024, 4096))
JAXMARL_SCAN = Contender("JaxMARL under `scan`", "jaxmarl_scan", (1024, 4096))
JAX_SCAN = Contender("`bddg_env.jax` under `scan`", "jax_env_scan", (1024, 4096))
WRAPPER = Contender("TorchRL's wrapper on `parallel_env`", "torchrl_wrapper")
TORCHRL = Contender("`bddg_env.torchrl`", "torchrl_env", (4096,))
SB3_PPO = Contender("`bddg train`", "sb3_training", (128,))
JAX_PPO = Contender("`bddg_training.jax_ppo`", "jax_training", (128,))
PEERS = (MPE2, CARTPOLE, VMAS, JAXMARL, JAXMARL_SCAN, WRAPPER)

Table = dict[Contender, Contender | None]  # each contender, and the one that it is compared to
Rates = dict[Contender, list[float]]  # by round
ENVIRONMENTS: Table = {
    MPE2: None,
    PARALLEL: MPE2,
    CARTPOLE: None,
    SINGLE: CARTPOLE,
    VMAS: None,
    JAXMARL: None,
    BATCH: JAXMARL,
    VECTOR: JAXMARL,
    JAX: JAXMARL,
    JAXMARL_SCAN: None,
    JAX_SCAN: JAXMARL_SCAN,
    FIXED: None,
    SWITCHING: FIXED,
    WRAPPER: None,
    TORCHRL: WRAPPER,
}
CORES: Table = {ONE_THREAD: None, THREADS: ONE_THREAD, PROCESSES: ONE_THREAD}
PLAIN = BATCH._replace(sizes=(4096,))
PLAIN_GAMES = [PLAIN, BATCH._replace(sizes=(128,)), PARALLEL, SINGLE]
ABLATED = {
    "single": PARALLEL,
    "restarts": BATCH._replace(sizes=(128,)),
    "layouts": PLAIN,
    "may_finish": PLAIN,
    "saddle_point": SINGLE,
}
RESETS = Contender("", "plain_resets", (4096,)).given("resets alone", task="5v5-choice")
ONE_STEP = Contender("", "one_step_games", (4096,))
NO_CARRIER = ONE_STEP.given("2v3 in one step", task="2v3-committed-v1", hand_over="choice")
CHOICES: Table = {
    RESETS: None,
    ONE_STEP.given("`5v5-choice`", task="5v5-choice"): RESETS,
    NO_CARRIER: None,
    ONE_STEP.given("`2v3-bluff` in one step", task="2v3-bluff", hand_over="choice"): NO_CARRIER,
}
TRAINERS: Table = {SB3_PPO: None, JAX_PPO: SB3_PPO}


def start(contender: Contender, index: int) -> subprocess.Popen[str]:
    script = Path(__file__).with_name("contenders.py")
    cores = index * contender.cores, contender.cores
    arguments = map(
        str, (script, contender.function, contender.arguments, *cores, *contender.sizes)
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ.copy()
    if contender.release:
        environment["PYTHONPATH"] = python_path(contender.release)
    if contender.without:  # patched code must not meet the usual cache
        environment |= {"BDDG_WITHOUT": contender.without, "NUMBA_CACHE_DIR": scratch_folder()}
    return subprocess.Popen([sys.executable, *arguments], text=True, env=environment, **pipes)


def against_commit(contenders: list[Contender], commit: str) -> Table:
    table: Table = {}
    for contender in contenders:
        earlier = contender._replace(name=commit, release=commit)
        table |= {earlier: None, contender: earlier}
    return table


def ablations() -> Table:
    table: Table = {}
    for part, contender in ABLATED.items():
        without = contender._replace(name=f"without `{part}`", without=part)
        table |= {
            without: None,
            contender._replace(name=f"{contender.name}, with `{part}`"): without,
        }
    return table


def ask(processes: list[subprocess.Popen[str]], seconds: float = ROUND_SECONDS) -> float:
    """The first answer is the best batch size, and each later one a rate. Both add up."""
    for process in processes:
        print(seconds, file=process.stdin, flush=True)
    answers = [process.stdout.readline() for process in processes]
    if not all(answers):
        sys.exit(f"{processes[0].args} failed.")
    return sum(map(float, answers))


def print_table(table: Table, rounds: int, turns: int = 1) -> Rates:
    sizes, processes, rates = {}, {}, {contender: [] for contender in table}
    with ExitStack() as stack:
        for contender in table:
            processes[contender] = [
                stack.enter_context(start(contender, k)) for k in range(contender.processes)
            ]
            sizes[contender] = int(ask(processes[contender]))
        for _ in range(rounds):
            totals = dict.fromkeys(table, 0.0)
            for contender in [*table] * turns:
                totals[contender] += ask(processes[contender], ROUND_SECONDS / turns)
            for contender, total in totals.items():
                rates[contender].append(total / turns)
    medians = {contender: statistics.median(rates[contender]) for contender in table}
    print_header(
        "Contender", "Batch", "Steps a second", "Ratio of medians", "Lowest to highest round"
    )
    for contender, peer in table.items():
        ratio = spread = ""
        if peer:
            ratios = [
                ours / theirs for ours, theirs in zip(rates[contender], rates[peer], strict=True)
            ]
            ratio = f"{_rounded(medians[contender] / medians[peer])} x {peer.name}"
            spread = f"{_rounded(min(ratios))} to {_rounded(max(ratios))}"
        rate = float(f"{medians[contender]:.3g}")
        if not (contender.release or contender.without):
            print_row(contender.name, f"{sizes[contender]:,}", f"{rate:,.0f}", ratio, spread)
    return rates


def _rounded(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,g}"


def draw(rates: Rates) -> None:
    with panels(PLOT, 1, 1, (8.5, 5.2)) as (axes,):
        for row, contender in enumerate(
            order := sorted(rates, key=lambda c: statistics.median(rates[c]))
        ):
            style = {"color": "grey" if contender in PEERS else "C0"}
            axes.plot([min(rates[contender]), max(rates[contender])], [row, row], **style)
            axes.plot(
                statistics.median(rates[contender]),
                row,
                "s" if contender in PEERS else "o",
                **style,
            )
        axes.set_yticks(range(len(order)), [contender.name.replace("`", "") for contender in order])
        axes.set(xscale="log", xlabel="steps a second")
        axes.grid(alpha=0.3)
        set_title(axes, "Median and range over the rounds. Peers are grey squares")


Part = Literal["environments", "release", "choices", "cores", "ablation", "trainers"]


def main(
    parts: tuple[Part, ...] = get_args(Part),
    rounds: int = 11,
    publish: bool = False,
    commit: str = "HEAD",
) -> None:
    """Print a table for each part.

    Args:
        publish: Also replace the plot in docs/.
        commit: What the part release compares this checkout with.
    """
    peers = ("mpe2", "vmas", "jaxmarl", "jax", "torchrl") if "environments" in parts else ()
    packages = (*peers, "gymnasium", "numba")
    print(machine(), *(f"{name} {metadata.version(name)}" for name in packages), sep=", ")
    if "environments" in parts:
        rates = print_table(ENVIRONMENTS, rounds)
        if publish:
            draw(rates)
    if "release" in parts:
        print_table(against_commit(PLAIN_GAMES, commit), rounds, QUICK_TURNS)
    if "choices" in parts:
        print_table(CHOICES, rounds, QUICK_TURNS)
    if "cores" in parts:
        print_table(CORES, rounds, QUICK_TURNS)
    if "ablation" in parts:
        print_table(ablations(), rounds, QUICK_TURNS)
    if "trainers" in parts:
        print_table(TRAINERS, 3)


if __name__ == "__main__":
    tyro.cli(main)
