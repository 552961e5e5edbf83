"""The solver on 150v100 with players scattered round a few bases, where many assignments tie."""

import itertools
import statistics
import time

import bddg_env
from formations import scattered
from timing import machine, pin, print_header, print_row

SCATTERED = {"pursuers": (1, 0), "evaders": (0, 1), "both": (1, 1)}
SCATTERS, SEEDS, GROUPS = (0.01, 0.1, 0.5), range(3), (1, 2)


def crowds() -> dict[str, list[bddg_env.Scenario]]:
    return {
        f"{count} bases, {who} by {scatter}": [
            scattered(count, scatter * pursuers, scatter * evaders, 150, 100, seed, groups)
            for seed, groups in itertools.product(SEEDS, GROUPS)
        ]
        for (who, (pursuers, evaders)), count, scatter in itertools.product(
            SCATTERED.items(), (2, 3), SCATTERS
        )
    }


def main() -> None:
    pin(1)
    print(machine())
    bddg_env.solve(scattered(2, 0.1, 0.1, 40, 28, 0), 0.2)  # compiles
    print_header("Game", "Median ms", "Slowest ms", "Proved optimal", "Largest share of V in doubt")
    for name, starts in crowds().items():
        times, solutions = [], []
        for start in starts:
            began = time.perf_counter()
            solutions.append(bddg_env.solve(start, 0.2))
            times.append(1000 * (time.perf_counter() - began))
        if any(solution.breaches != solution.breach_bound for solution in solutions):
            raise AssertionError("The count of breaches is in doubt.")
        proved = f"{sum(solution.optimal for solution in solutions)}/{len(solutions)}"
        doubt = max(solution.value_bound / solution.value - 1 for solution in solutions)
        milliseconds = f"{statistics.median(times):.4g}", f"{max(times):.4g}"
        print_row(name, *milliseconds, proved, f"{doubt:.1g}")


if __name__ == "__main__":
    main()
