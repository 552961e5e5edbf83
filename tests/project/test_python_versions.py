import tomllib
from importlib.metadata import metadata, version

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

from helpers import ROOT


@pytest.mark.skipif(version("pettingzoo") < "1.26", reason="The oldest libraries are older still.")
def test_no_dependency_leaves_out_the_latest_python_that_we_promise():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *_, latest = SpecifierSet(project["requires-python"]).filter(f"3.{k}" for k in range(11, 99))
    for name in (Requirement(line).name for line in project["dependencies"]):
        assert latest in SpecifierSet(metadata(name).get("Requires-Python", "")), name
