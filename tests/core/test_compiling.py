"""The cache of compiled kernels."""

import os
import subprocess
import sys

import pytest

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


def test_each_unrolled_size_has_its_own_file_and_refuses_other_sizes():
    import bddg_env
    from bddg_env.core.speed import _blocks

    assert (
        _blocks._unrolled(2, 4, 4).run._cache._name != _blocks._unrolled(1, 4, 4).run._cache._name
    )
    env = bddg_env.BatchEnv(3, n_pursuers=1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bddg_env.core._runner.kernels_for", lambda *_: _blocks._unrolled(2, 4, 4))
        with pytest.raises(RuntimeError, match="other team sizes"):
            env.reset()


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
