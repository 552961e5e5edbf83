"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import bddg_env
from bddg_env._compiler import _cache

SCRIPT = """
import sys, numpy as np
from bddg_env._support import all_finite
for kind in sys.argv[1:]:
    print(all_finite(np.array([1, np.inf], kind)), all_finite(np.ones(2, kind)))
print(sum(all_finite.stats.cache_hits.values()))
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


def test_the_cache_heals_and_never_serves_another_kernel(tmp_path):
    def cache_hits():
        *answers, hits = python(
            "-c", SCRIPT, "f4", "f8", NUMBA_CACHE_DIR=str(tmp_path)
        ).stdout.split()
        assert answers == ["False", "True"] * 2
        return int(hits)

    assert cache_hits() == 0
    first, second = tmp_path.rglob("*.kernel")
    second.write_bytes(first.read_bytes())
    first.write_bytes(b"")
    assert (cache_hits(), cache_hits()) == (0, 2)


def test_a_second_process_compiles_nothing_that_the_first_did():
    script = """
import bddg_env
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    for env in bddg_env.BatchEnv(128), bddg_env.TeamEnv("evaders", assignment="switching"):
        env.reset()
        env.step(env.action_space.sample())
print(len(recorder.buffer))
"""
    assert [python("-c", script).stdout for _ in range(2)][1] == "0\n"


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


def test_no_change_to_zipped_code_gets_stale_kernels(answer):
    assert answer() == 24
    assert answer(PLUG.replace("SCALE *", "SCALE +")) == 16
    assert answer(PLUG.replace("first: int\n    second", "second: int\n    first")) == 204


def test_patched_code_neither_reads_nor_poisons_the_cache(answer):
    for_a_while = "plug.SCALE = 0; plug.inner.compile((plug.outer.typeof_pyval(plug.Pair(1, 1)),))"
    assert answer(patch=f"{for_a_while}; plug.SCALE = 2") == 4
    assert answer(patch="plug.inner.py_func.__code__ = (lambda pair: 7).__code__") == 7
    assert answer() == 24
    assert answer(patch="plug.features.ROW_SIZE = 5") == 25


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_whatever_lies_in_the_caches_folder_is_harmless(answer, tmp_path):
    answer()
    for path, replace in zip(tmp_path.rglob("plug.*.kernel"), (os.mkfifo, os.mkdir), strict=True):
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
def test_the_integer_program_does_not_hang_after_a_fork():
    assert python("-c", FORK).stdout == "0\n"
