"""What the discount does to stock learners in self-play on the progress reward.

Each run has a million steps, and is judged on validation starts, without a search. Results go to
discount.json as they come, and jobs for different methods may run side by side.
"""

from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import tyro

from bddg_env._support import TEAMS
from bddg_training import evaluate, get_suite, unaided
from ledger import Ledger
from stock_learners import METHODS, Choices, last
from timing import print_header, print_row

RESULTS = Ledger(Path(__file__).with_suffix(".json"))
TASK, STARTS, SEEDS = "3v2-committed", 200, (100, 101, 102)
COLUMNS = (*TEAMS, "time-outs in self-play")


def main(
    methods: tuple[str, ...] = ("jax-ippo", "sb3-ppo"),
    discounts: tuple[float, ...] = (0.9, 0.97, 0.99, 0.997, 1.0),
) -> None:
    print_header("Method", "Discount", *(f"{column}, %" for column in COLUMNS))
    for name, discount in product(methods, discounts):
        runs = [judged(name, discount, seed) for seed in SEEDS]
        cells = (", ".join(f"{100 * run[column]:.0f}" for run in runs) for column in COLUMNS)
        print_row(f"`{name}`", f"{discount:g}", *cells)


def judged(name: str, discount: float, seed: int) -> dict[str, float]:
    keys, method = (name, f"discount {discount:g}", f"seed {seed}"), METHODS[name]
    if not RESULTS.read(*keys):
        suite = get_suite(TASK).validation(STARTS)
        with TemporaryDirectory() as scratch:
            choices = Choices(old_opponents=0.5, discount=discount)
            method.train(TASK, seed, unaided.STEPS, choices, Path(scratch))
            pursuers, evaders = both = [last(method.stages(Path(scratch), team)) for team in TEAMS]
            figures = [
                evaluate(p, suite, t, search="none").shortfall
                for p, t in zip(both, TEAMS, strict=True)
            ]
            figures.append(evaluate(pursuers, suite, opponent=evaders).summary()["truncation_rate"])
        RESULTS.add(*keys, record=dict(zip(COLUMNS, figures, strict=True)))
    return RESULTS.read(*keys)


if __name__ == "__main__":
    tyro.cli(main)
