"""Compiling with Numba, its cache, and playing without it."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest

import bddg_env
from bddg_env._compiler import _cache, _jit, inlined, kernel

# The kernel, in scenarios/_zone.py, calls a function in another file.
HEIGHT = """
import bddg_env
with bddg_env._compiler.compile_notice.asked_for():
    print(bddg_env.Settings().downhill([[0, 3]])[0, 1])
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture
def package(tmp_path):
    source = Path(bddg_env.__file__).parent
    return shutil.copytree(source, tmp_path / "tree/bddg_env", ignore=lambda *_: ["__pycache__"])


@pytest.mark.slow
def test_the_cache_serves_a_second_process_until_any_source_file_changes(package, tmp_path):
    def answer():
        done = python("-PBc", HEIGHT, PYTHONPATH=str(package.parent), NUMBA_CACHE_DIR=str(tmp_path))
        return float(done.stdout), done.stderr.count("Compiling")

    (package / "rules/folder.py").mkdir()
    (package / "rules/.#_actions.py").symlink_to("nowhere")  # an editor's lock
    assert [answer(), answer()] == [(-1, 1), (-1, 0)]
    border = package / "goals/_border.py"
    border.write_text(border.read_text().replace("return 0.0, -1.0", "return 0.0, -2.0"))
    assert answer() == (-2, 1)


@pytest.mark.slow
def test_it_runs_where_no_folder_is_writable_and_from_a_zip(package, tmp_path):
    archive = shutil.make_archive(tmp_path / "zipped", "zip", package.parent)
    assert (
        python("-Pc", HEIGHT, PYTHONPATH=archive, XDG_CACHE_HOME=str(tmp_path)).stdout == "-1.0\n"
    )
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(package / "py.typed"))
    assert python("-Pc", HEIGHT, PYTHONPATH=str(package.parent), **nowhere).stdout == "-1.0\n"


BATCH = """
from numba.core import event
import bddg_env
with event.install_recorder("numba:compile") as compilations:
    env = bddg_env.BatchEnv(128)
    env.reset(seed=0)
    env.games.observe()
print(len(compilations.buffer))
"""


@pytest.mark.slow
def test_the_cache_serves_kernels_that_are_made_for_a_layout():
    python("-c", BATCH)
    assert python("-c", BATCH).stdout == "0\n"


# One kernel with two signatures, which differ in their answers. It counts its compilations.
TWO_GOALS = """
import sys
from numba.core import event
import bddg_env
zones = {"border": None, "zone": bddg_env.Zone([[4, 0]])}
with event.install_recorder("numba:compile") as compilations:
    for goal in sys.argv[1:]:
        print(bddg_env.Settings(zone=zones[goal]).downhill([[0, 3]]).round(6).tolist())
print(len(compilations.buffer) > 0)
"""
BORDER, ZONE = "[[0.0, -1.0]]\n", "[[0.8, -0.6]]\n"
# Each job waits to rename its files until the other is about to rename its own.
IN_STEP = """
import os, pathlib, sys, time
rename, signals = os.replace, pathlib.Path(os.environ["SIGNALS"])
def when_both_are_ready(source, target):
    if "_measure" in str(target) and str(target).endswith((".nbi", ".nbc", ".zip")):
        (signals / (sys.argv[1] + str(target)[-4:])).touch()
        for _ in range(300):
            if len(list(signals.glob("*" + str(target)[-4:]))) < 2:
                time.sleep(0.1)
        time.sleep(0.5 * ((sys.argv[1] == "zone") == str(target).endswith(".nbi")))
    rename(source, target)
os.replace = when_both_are_ready
"""


@pytest.mark.slow
def test_jobs_that_compile_into_one_cache_at_once_leave_each_its_own_code(tmp_path):
    shared = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "SIGNALS": str(tmp_path)}
    with ThreadPoolExecutor() as pool:
        jobs = [
            pool.submit(python, "-c", IN_STEP + TWO_GOALS, goal, **shared)
            for goal in ("border", "zone")
        ]
    assert [job.result().stdout for job in jobs] == [f"{BORDER}True\n", f"{ZONE}True\n"]
    assert python("-c", TWO_GOALS, "border", "zone", **shared).stdout == f"{BORDER}{ZONE}False\n"


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
@pytest.mark.slow
def test_a_full_or_damaged_cache_costs_only_a_compilation(tmp_path):
    def run(before=""):
        return python("-Bc", before + TWO_GOALS, "border", NUMBA_CACHE_DIR=str(tmp_path)).stdout

    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert [run(full), run()] == [f"{BORDER}True\n"] * 2
    (entry,) = tmp_path.glob("*/*")
    content = bytearray(entry.read_bytes())
    content[len(content) // 3] ^= 1
    entry.write_bytes(content)
    assert [run(), run()] == [f"{BORDER}True\n", f"{BORDER}False\n"]


def test_an_entry_is_read_whole_or_not_at_all(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    _cache.write_entry("entry", files := {"index": b"12345", "code": b"abcdefgh"})
    (entry,) = tmp_path.glob("*/*")
    content = entry.read_bytes()
    for place in range(len(content)):
        flipped = content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
        for damaged in (content[:place], flipped):
            entry.write_bytes(damaged)
            assert _cache.read_entry("entry").items() <= files.items()


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, monkeypatch):
    def read_only(*_, **__):
        raise PermissionError

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    _cache.write_entry("entry", {"code": b"old"})
    monkeypatch.setattr(Path, "replace", read_only)  # since root may write anywhere
    _cache.write_entry("entry", {"code": b"new"})
    assert _cache.read_entry("entry") == {"code": b"old"}
    assert len(list(tmp_path.glob("*/*"))) == 1


@pytest.mark.slow
def test_a_kernel_gets_code_for_each_type_of_argument(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    first = kernel(lambda numbers, factor: numbers[1] * factor)
    numbers = np.arange(1.5, 7)
    frozen = np.broadcast_to(numbers, numbers.shape)
    calls = [(numbers, 2), (numbers, 0.5), (numbers[::2], 2), (np.int32(numbers), 2), (frozen, 2)]
    assert [first(*arguments) for arguments in calls] == [5, 1.25, 7, 4, 5]


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_python_says_that_it_compiles_only_at_a_terminal(tmp_path):
    script = "import bddg_env; bddg_env.Settings().downhill([[0, 3]])"
    assert python("-c", script, NUMBA_CACHE_DIR=str(tmp_path / "piped")).stderr == ""
    screen, terminal = os.openpty()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, stderr=terminal, check=True)
    os.write(terminal, b"End")
    shown = b""
    while b"End" not in shown:
        shown += os.read(screen, 1000)
    os.close(screen)
    os.close(terminal)
    assert shown.count(b"Compiling") == 1


@pytest.mark.slow
def test_a_users_fast_math_stays_out_of_kernels(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    theirs = numba.njit(fastmath=True)(lambda x, y: (min(x, y), max(x, y)))
    theirs(1.0, 2.0)
    ours = kernel(lambda x, y: extremes(x, y))
    assert ours(1.0, 2.0) == (1, 2)
    ours = _jit._dispatcher(ours.__wrapped__, theirs.signatures[0])
    codes = [function.inspect_llvm(function.signatures[0]) for function in (theirs, ours)]
    assert [" fast " in code for code in codes] == [True, False]


@inlined
def extremes(x, y):
    return min(x, y), max(x, y)


PLAY = """
import sys, warnings
import numpy as np
import bddg_agents, bddg_env

warnings.simplefilter("error")
limits = {"delay": 1, "noise": 0.1, "sensing_range": 30, "turn_radius": 1}
variant = {"zone": {"points": [[0, 0], [1, 0]], "radius": 1}, "pursuer_limits": limits}
for rules in ({"n_pursuers": 3}, {"assignment": "switching", **variant}):
    env = bddg_env.parallel_env(team="pursuers", **rules)
    policy, (observations, infos) = bddg_agents.make("saddle-point", env), env.reset(seed=0)
    while env.agents:
        observations, rewards, *_, infos = env.step(policy(observations))
    print(infos["pursuer_0"]["score"], rewards["pursuer_0"])
"""


@pytest.mark.slow
def test_a_game_plays_the_same_without_the_compiler():
    compiled, plain = python("-c", PLAY), python("-c", PLAY, NUMBA_DISABLE_JIT="1")
    assert plain.stderr == ""
    figures = [np.array(done.stdout.split(), float) for done in (compiled, plain)]
    assert figures[0].shape == (4,)
    np.testing.assert_allclose(*figures, atol=1e-3)


FORK = """
import multiprocessing, time, warnings
import highspy
import bddg_env
from bddg_env.solver import _programs

warnings.simplefilter("ignore")
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 4)  # workers, as a user's own program may have left them
highs.addVar(0, 1)
highs.run()
env = bddg_env.parallel_env(n_pursuers=24, n_evaders=20)
env.reset(seed=0)
time.sleep(1)  # they fall asleep

def reset_by_integer_program():
    calls, solve = [], _programs._Search._solve_integer_program
    _programs._Search._solve_integer_program = lambda search: calls.append(1) or solve(search)
    env.reset(seed=67)
    assert calls

child = multiprocessing.get_context("fork").Process(target=reset_by_integer_program, daemon=True)
child.start()
child.join(60)
print(child.exitcode)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs fork")
@pytest.mark.slow
def test_the_integer_program_does_not_hang_after_a_fork():
    assert python("-c", FORK).stdout == "0\n"
