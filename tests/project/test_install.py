"""The built wheel, outside the checkout and without its extras."""

import json
import os
import subprocess
import sys
import zipfile

import pytest

from helpers import ROOT

WITHOUT_EXTRAS = """
import sys
extras = "torch stable_baselines3 tensorboard ray minari imageio_ffmpeg"
class Absent:
    def find_spec(name, *_):
        if name in extras.split():
            raise ModuleNotFoundError(name=name)
sys.meta_path.insert(0, Absent)
import bddg_cli
assert bddg_cli.__file__.startswith(sys.argv[1])
sys.exit(bddg_cli.main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder / "dist"]
    subprocess.run(build, cwd=ROOT, check=True)
    zipfile.ZipFile(next(folder.glob("dist/*.whl"))).extractall(folder / "packages")
    return folder / "packages"


def python(site, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(site), "TQDM_DISABLE": "1"} | environment
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=site.parent, env=environment, capture_output=True, text=True)


def bddg(site, line, **environment):
    return python(site, "-c", WITHOUT_EXTRAS, str(site), *line.split(), **environment)


@pytest.mark.slow
def test_the_wheel_has_only_our_four_packages(site):
    names = {path.name for path in site.iterdir() if "." not in path.name}
    assert names == {"bddg_env", "bddg_agents", "bddg_training", "bddg_cli"}


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written_and_says_that_it_compiles(site):
    # Files in the folders' places stop even root, whom permissions would not.
    blocker = site / "bddg_env/__pycache__"
    blocker.touch()
    result = bddg(site, "solve --json", XDG_CACHE_HOME=str(blocker), NUMBA_CACHE_DIR=str(blocker))
    blocker.unlink()
    assert json.loads(result.stdout)["value"] == pytest.approx(10.696302)
    assert "Compiling" in result.stderr
    assert not list(site.parent.rglob("*.kernel"))


@pytest.mark.slow
def test_playing_and_evaluating_need_no_pytorch(site):
    played = json.loads(bddg(site, "play --pursuers pretrained --json").stdout)
    assert played["score"] == pytest.approx(played["value"], rel=0.02)
    again = bddg(site, "play --pursuers pretrained --json")
    assert (json.loads(again.stdout), again.stderr) == (played, "")  # from the cache
    evaluated = bddg(site, "evaluate pretrained --task example-1 --json --out a.html")
    (result,) = json.loads(evaluated.stdout)["results"]
    assert result["score"] == played["score"]
    assert "<script>" in (site.parent / "a.html").read_text()


@pytest.mark.parametrize(("line", "extra"), [("train", "train"), ("play --out a.mp4", "video")])
@pytest.mark.slow
def test_a_missing_extra_gives_the_install_command(site, line, extra):
    result = bddg(site, line)
    assert result.returncode == 2
    assert f'pip install ".[{extra}]"' in result.stderr


@pytest.mark.slow
def test_slow_libraries_load_only_on_use(site):
    code = "import sys, bddg_training; print(*sys.modules)"
    loaded = set(python(site, "-c", code).stdout.split())
    assert "bddg_env" in loaded
    assert not loaded & {"torch", "pygame", "matplotlib", "scipy.optimize", "ray"}
