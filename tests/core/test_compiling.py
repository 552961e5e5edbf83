"""The cache of compiled kernels."""

import itertools
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bddg_env
from bddg_env._compiler import _cache, kernel

SCRIPT = """
import sys, numpy as np
from bddg_env._compiler import compile_notice
from bddg_env._support import all_finite
with compile_notice.asked_for():
    for kind in sys.argv[1:]:
        print(all_finite(np.array([1, np.inf], kind)), all_finite(np.ones(2, kind)))
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.slow
def test_the_cache_heals_and_never_serves_another_kernel(tmp_path):
    def notices():
        done = python("-c", SCRIPT, "f4", "f8", NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stdout.split() == ["False", "True"] * 2
        return done.stderr.count("Compiling")

    assert notices() == 1
    for pattern in ("*.kernel", "*.body"):
        first, second = tmp_path.rglob(pattern)
        second.write_bytes(first.read_bytes())
        first.write_bytes(b"")
    assert (notices(), notices()) == (1, 0)


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_python_says_once_that_it_compiles_and_only_at_a_terminal(tmp_path):
    script = "from bddg_env._compiler import kernel; kernel(lambda: 1)(); kernel(lambda: 2)()"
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


def element(array, index):
    return array[index]


def row_summary(array, index):
    row = array[index]
    return row[-1, 0], row[np.uintp(1)][-2], row.shape, row.strides, row.size


def arithmetic(a, b):
    return a + b, a - b, a * b, a / b, a // b, a % b, a**2, a < b, a == b, max(a, b), (a > 0) & True


def test_our_shortcuts_index_as_numpy_does():
    array = np.arange(60.0).reshape(3, 4, 5)
    ours, summary = kernel(element), kernel(row_summary)
    for each in (array, array[:, ::2]):
        for index in itertools.product(*(range(-length, length) for length in each.shape)):
            assert ours(each, index) == each[index]
        for index in range(-3, 3):
            assert summary(each, index) == row_summary(each, index)


def test_our_shortcuts_reckon_as_python_does():
    ours = kernel(arithmetic)
    for a, b in itertools.product((-7, 3, 0.1, -2.5), repeat=2):
        assert ours(a, b) == arithmetic(a, b)


@pytest.mark.slow
def test_indices_can_still_be_checked(tmp_path):
    script = """
import numpy as np
from bddg_env._compiler import inlined, kernel
inner = inlined(lambda array: array[3])
kernel(lambda array: inner(array))(np.zeros(3))
"""
    done = python("-c", script, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path))
    assert "IndexError" in done.stderr


@pytest.mark.slow
def test_a_second_process_compiles_nothing_that_the_first_did():
    script = """
import bddg_env
with bddg_env._compiler.compile_notice.asked_for():
    for env in bddg_env.BatchEnv(128), bddg_env.TeamEnv("evaders", assignment="switching"):
        env.reset()
        env.step(env.action_space.sample())
"""
    assert [python("-c", script).stderr for _ in range(2)][1] == ""


# Two kernels of which one calls the other, by way of a constant, a module and a named tuple.
PLUG = """
from typing import NamedTuple
from bddg_env import features
from bddg_env._compiler import inlined, kernel

SCALE = 2

class Pair(NamedTuple):
    first: int
    second: int

@inlined
def inner(pair):
    return SCALE * pair.first + features.ROW_SIZE

@kernel
def outer(pair):
    return inner(pair)

def answer():
    print(outer(Pair(10, 100)))
"""


@pytest.fixture
def answer(tmp_path):
    def run(source=PLUG, patch="pass"):
        with zipfile.ZipFile(tmp_path / "plug.zip", "w") as archive:
            archive.writestr("plug.py", source)
        script = f"import sys; sys.path.append(sys.argv[1]); import plug; {patch}; plug.answer()"
        done = python("-c", script, tmp_path / "plug.zip", NUMBA_CACHE_DIR=str(tmp_path))
        assert done.stderr == ""
        return int(done.stdout)

    return run


@pytest.mark.slow
def test_no_change_to_zipped_code_gets_stale_kernels(answer):
    assert answer() == 24
    assert answer(PLUG.replace("SCALE *", "SCALE +")) == 16
    assert answer(PLUG.replace("first: int\n    second", "second: int\n    first")) == 204


@pytest.mark.slow
def test_patched_code_neither_reads_nor_poisons_the_cache(answer):
    for_a_while = "plug.SCALE = 0; plug.inner.compile((plug.outer.typeof_pyval(plug.Pair(1, 1)),))"
    assert answer(patch=f"{for_a_while}; plug.SCALE = 2") == 4
    assert answer(patch="plug.inner.py_func.__code__ = (lambda pair: 7).__code__") == 7
    assert answer() == 24
    assert answer(patch="plug.features.ROW_SIZE = 5") == 25


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
@pytest.mark.slow
def test_whatever_lies_in_the_caches_folder_is_harmless(answer, tmp_path):
    answer()
    files = sorted(tmp_path.glob("*/plug.*"))
    for path, replace in zip(files, (os.mkfifo, os.mkdir, os.mkfifo), strict=True):
        path.unlink()
        replace(path)
    assert answer() == 24


def test_a_folder_that_cannot_be_written_is_passed_over(tmp_path, monkeypatch):
    def touch(path, real=Path.touch):
        if "locked" in path.parts:
            raise PermissionError
        real(path)

    (tmp_path / "file").touch()
    roots = [tmp_path / name for name in ("file", "locked", "open")]
    monkeypatch.setattr(_cache, "_roots", lambda: roots)
    monkeypatch.setattr(Path, "touch", touch)
    assert _cache._folder.__wrapped__().parent == roots[2]


@pytest.mark.slow
def test_the_package_imports_from_a_zip_and_beside_stray_files(tmp_path):
    package = Path(bddg_env.__file__).parent
    copy = shutil.copytree(package, tmp_path / "tree/bddg_env", ignore=lambda *_: ["__pycache__"])
    archive = shutil.make_archive(tmp_path / "zipped", "zip", copy.parent)
    (copy / "rules/folder.py").mkdir()
    (copy / "rules/.#_actions.py").symlink_to("nowhere")  # an editor's lock
    script = "import bddg_env as b; print(b.__file__, b.solve(b.load_scenario('example-1')).value)"
    for place in (archive, str(copy.parent)):
        cache = str(_cache._folder().parent)
        file, value = python("-Pc", script, PYTHONPATH=place, NUMBA_CACHE_DIR=cache).stdout.split()
        assert file.startswith(place)
        assert float(value) == pytest.approx(10.696302)


def test_a_disabled_compiler_gets_a_message():
    result = python("-m", "bddg_cli", "solve", NUMBA_DISABLE_JIT="1")
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "Unset the variable NUMBA_DISABLE_JIT" in result.stderr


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
