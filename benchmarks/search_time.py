"""The CPU time of the full search on 2v2, beside an earlier release's on the same core.

Every search is a new process. The two versions take turns, so that a noisy machine treats them
alike. This fails if ours takes more than `MOST` times as long.
"""

import os
import statistics
import subprocess
import sys
from pathlib import Path

import tyro

from speed import ROOT, checkout, python_path
from timing import machine, pin, print_header, print_row

RELEASE = "eedccd2"
MOST = 1.3
SEARCH = """
import sys, time
import scipy.spatial  # which a search imports when it first needs it
from bddg_training import worst_case
policy, team, starts = sys.argv[1:]
worst_case(policy, "2v2", team, episodes=8, effort=0.7)  # compiles
began = time.process_time()
result = worst_case(policy, "2v2", team, episodes=int(starts))
print(time.process_time() - began, result.shortfall)
"""


def seconds_and_shortfall(code: Path, policy: str, team: str, starts: int) -> list[float]:
    command = [sys.executable, "-c", SEARCH, policy, team, str(starts)]
    environment = os.environ | {"PYTHONPATH": python_path(code)}
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return [float(figure) for figure in done.stdout.split()]


def main(
    pursuers: tuple[str, ...] = ("pretrained", "pure-pursuit"),
    evaders: tuple[str, ...] = ("pretrained",),
    starts: int = 1000,
    rounds: int = 1,
) -> None:
    """The first 100 starts are searched hardest, so fewer starts give a higher ratio."""
    pin(1)
    print(machine())
    versions, ratios = (ROOT, checkout(RELEASE)), []
    print_header("Policy", "Team", "CPU seconds", RELEASE, "Ratio", "Shortfall, %", RELEASE)
    for team, policies in (("pursuers", pursuers), ("evaders", evaders)):
        for policy in policies:
            runs = [
                [x for code in versions for x in seconds_and_shortfall(code, policy, team, starts)]
                for _ in range(rounds)
            ]
            now, found, before, found_before = map(statistics.median, zip(*runs, strict=True))
            ratios.append(now / before)
            times = f"{now:.0f}", f"{before:.0f}", f"{now / before:.2f}"
            print_row(
                f"`{policy}`", team, *times, f"{100 * found:.3g}", f"{100 * found_before:.3g}"
            )
    if max(ratios, default=0) > MOST:
        sys.exit(f"The search takes more than {MOST} times as long as at {RELEASE}.")


if __name__ == "__main__":
    tyro.cli(main)
