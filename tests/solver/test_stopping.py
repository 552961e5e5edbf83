"""Time limits, Ctrl-C, and solving at awkward times in a process's life."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import bddg_env
from bddg_env import solve, solve_batch, switching_bounds
from bddg_env.solver import _assignment, _deadline, _highs, _programs
from bddg_env.solver._deadline import Deadline
from formations import random_start, scattered
from helpers import random_scenario

CROWD = scattered(2, 0.01, 0.01, 150, 100, 0)
POSIX = pytest.mark.skipif(os.name == "nt", reason="needs signals and fork")


def fractional_start():
    """One whose relaxation ends in fractions, so that it needs the integer program."""
    return random_scenario(np.random.default_rng(73), 30, 18, width=40)


def run_out_at_look(monkeypatch, last):
    """Deadlines pass when they have been looked at so many times, whatever the clock says."""
    looks = iter(range(last))
    seconds = property(lambda self: 1e9 * (next(looks, None) is not None))
    monkeypatch.setattr(Deadline, "seconds_left", seconds)


@pytest.mark.parametrize("look", [0, 3, 12])
def test_the_earliest_answer_has_the_fewest_breaches(look, monkeypatch):
    run_out_at_look(monkeypatch, look)
    with pytest.warns(RuntimeWarning, match="time limit"):
        found = solve(CROWD, 0.2, time_limit=1)
    assert (found.breaches, found.optimal) == (25, False)
    assert found.value > 243  # the best is 244.1


@pytest.mark.filterwarnings("ignore:The time limit")
@pytest.mark.parametrize("start", [scattered(2, 0.5, 0.5, 36, 24, 3), random_start(20, 20, 0)])
def test_the_bounds_hold_wherever_time_runs_out(start, monkeypatch):
    best = solve(start, 0.2, tolerance=0)
    monkeypatch.setattr(_deadline, "_COST_OF_A_SPAN", 1)
    claims = set()
    for look in [*range(0, 60, 4), *range(60, 600, 45), 10**6]:
        run_out_at_look(monkeypatch, look)
        found = solve(start, 0.2, time_limit=1)
        claims.add(found.optimal)
        assert found.breach_bound <= best.breaches <= found.breaches
        assert best.value <= found.value_bound + 1e-9
    assert claims == {False, True}


def test_each_program_gets_only_the_time_that_is_left(monkeypatch):
    extra, run = {}, _highs.Program.run

    def watched(program):
        clock = 0 if program._is_integer else program.getRunTime()
        extra[program._is_integer] = program.getOptionValue("time_limit")[1] - clock - 1e3
        return run(program)

    monkeypatch.setattr(Deadline, "seconds_left", 1e3)
    monkeypatch.setattr(_highs.Program, "run", watched)
    solve(fractional_start(), 0.2, time_limit=1e3)
    assert extra == pytest.approx({False: 0, True: 0}, abs=1e-9)


def interrupt():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@POSIX
@pytest.mark.parametrize(
    "work",
    [
        lambda: solve(CROWD, 0.2, tolerance=0),
        lambda: solve_batch([CROWD] * 3, 0.2),
        lambda: switching_bounds(CROWD, 0.2),
        lambda: bddg_env.BatchEnv(2, scenario=CROWD).reset(),
    ],
)
def test_ctrl_c_ends_the_search_and_its_thread(work, monkeypatch):
    rounds, relax, before = [], _highs.Program.solve_relaxation, threading.enumerate()

    def interrupted(program, **options):
        rounds.append(1)
        interrupt()
        while program._deadline.seconds_left:
            time.sleep(0.01)
        return relax(program, **options)

    monkeypatch.setattr(_highs.Program, "solve_relaxation", interrupted)
    with pytest.raises(KeyboardInterrupt):
        work()
    assert (len(rounds), threading.enumerate()) == (1, before)


@POSIX
def test_a_users_own_timeout_gets_through(monkeypatch):
    def alarm(*_):
        raise TimeoutError

    monkeypatch.setattr(_programs._Search, "run", lambda self: interrupt())
    usual = signal.signal(signal.SIGINT, alarm)
    try:
        with pytest.raises(TimeoutError):
            solve(CROWD, 0.2)
    finally:
        signal.signal(signal.SIGINT, usual)


@pytest.mark.parametrize("is_integer", [False, True])
def test_highs_is_stopped_in_mid_run(is_integer, monkeypatch):
    statuses, run = [], _highs.Program.run

    def cancelled(program):
        if program._is_integer == is_integer:
            program._deadline.expire()
        run(program)
        statuses.append(program.getModelStatus().name)

    monkeypatch.setattr(_highs, "_LONG_RELAXATION", 0)
    monkeypatch.setattr(_highs.Program, "run", cancelled)
    with pytest.warns(RuntimeWarning, match="time limit"):
        solve(fractional_start(), 0.2)
    assert "kInterrupt" in statuses


def test_many_small_games_are_solved_in_parts(monkeypatch):
    starts = [random_start(3, 2, seed) for seed in range(10)]
    expected = solve_batch(starts, 0.2).assignment
    monkeypatch.setattr(_assignment, "_CELLS_AT_ONCE", 100)
    np.testing.assert_array_equal(solve_batch(starts, 0.2).assignment, expected)


def test_the_unbounded_integer_program_alone_finds_the_optimum(monkeypatch):
    start = fractional_start()
    expected = solve(start, 0.2)
    for stage in ("_solve_integer_program", "_prove_if_quick", "_dive"):
        monkeypatch.setattr(_programs._Search, stage, lambda *_: None)
    found = solve(start, 0.2, tolerance=0)
    assert (found.optimal, found.value) == (True, pytest.approx(expected.value, abs=1e-9))


START = """
import atexit, os, sys, threading, time
import numpy as np
import bddg_env

points = np.random.default_rng(0).uniform(0, 9, (50, 2))
start = bddg_env.Scenario(points[:30], points[30:] + [0, 9], 1, 0.7)
"""
LIFE = """
def solve(when):
    print(when, bddg_env.solve(start, 0.2).optimal, flush=True)

def after_the_main_thread():
    threading.main_thread().join()
    solve("late")
    if not os.fork():
        solve("forked")
        os._exit(0)
    os.wait()

def refuse(thread):
    raise RuntimeError("can't create new thread at interpreter shutdown")

def without_threads():
    start_thread, threading.Thread.start = threading.Thread.start, refuse
    solve("unthreaded")
    threading.Thread.start = start_thread

class Last:
    def __del__(self):
        solve("finalizing")

last = Last()
atexit.register(without_threads)
atexit.register(solve, "atexit")
threading.Thread(target=after_the_main_thread).start()
"""
DAEMONS = """
def for_ever():
    while True:
        bddg_env.solve(start, 0.2)

bddg_env.solve(start, 0.2)
for _ in range(6):
    threading.Thread(target=for_ever, daemon=True).start()
time.sleep(0.1)
"""


@POSIX
@pytest.mark.parametrize(
    ("script", "times"),
    [(LIFE, ["late", "forked", "atexit", "unthreaded", "finalizing"]), (DAEMONS, [])],
    ids=["from start to end", "daemons at exit"],
)
def test_solving_at_any_time_of_a_process(script, times):
    command = [sys.executable, "-W", "ignore", "-c", START + script]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines() == [f"{when} True" for when in times]
