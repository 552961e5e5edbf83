import json
import re

import pytest

import bddg_env
from bddg_env import load_scenario
from helpers import EXAMPLE, changed

TOML = """# It's Example 1 [café]
pursuers = [[-1.5, 4.2], [9.3, 4.5]]
evaders = [[4.1, 11], [5.5, 12.2]]
pursuer_speeds = [1, 1.04]
evader_speeds = [0.81, 0.77]
"""
JSON = json.dumps(EXAMPLE.to_dict(), indent=1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "cp1252", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(("name", "text"), [("a.toml", TOML), ("a.JSON", JSON), ("a.txt", JSON)])
def test_files_as_people_save_them(tmp_path, name, text, encoding, newline):
    text = text.replace("pursuer_speeds", "pursuerSpeeds").replace("evaders", "EVADERS")
    (tmp_path / name).write_bytes(text.replace("\n", newline).encode(encoding))
    assert load_scenario(tmp_path / name) == EXAMPLE


def test_one_speed_serves_a_team_and_rules_are_defaults(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(
        TOML.replace("[1, 1.04]", "2") + "[Rules]\ncapture_radius = 0.5\nmax_cycles = 9.0"
    )
    settings = bddg_env.parallel_env(scenario=path, max_cycles=4).settings
    assert settings.scenario == changed(EXAMPLE, pursuer_speeds=[2, 2])
    assert (settings.capture_radius, settings.max_cycles) == (0.5, 4)
    assert (
        bddg_env.Settings.from_arguments(**json.loads(json.dumps(settings.to_dict()))) == settings
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            TOML.replace("evader_speeds", "evader_speed"),
            "'evader_speed'. Did you mean 'evader_speeds'",
        ),
        (TOML + "[rules]\nradius = 1", "Did you mean 'capture_radius'"),
        (TOML + "capture_radius = -1", "capture_radius must be"),
        (TOML + "Pursuers = []", "'pursuers' is given twice"),
        (TOML + "dt = 1\n[rules]\ndt = 2", "'dt' is given twice"),
        (TOML + "format_version = 2", "Upgrade"),
        (TOML.replace("1.04", '"1,04"'), "pursuer_speeds must hold only numbers"),
        (TOML.replace("]\n", "\n"), "not valid TOML"),
        (TOML.replace("1.04", "\N{EN DASH}1").encode("cp1252"), "line 4.*UTF-8"),
        ('{"pursuers": 1, "pursuers": 2}', "given twice"),
        ("", "'pursuers' is missing"),
        ("a = " + "[" * 100_000, "limit of 10 levels"),
        ("a" + ".a" * 100_000 + " = 1", "limit of 10 levels"),
        (" " * 1_000_001, "limit of 1,000,000 bytes"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_errors_name_the_file_and_the_cause(tmp_path, content, message):
    path = tmp_path / "a.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(ValueError, match=f"{re.escape(str(path))}: .*{message}"):
        load_scenario(path)


@pytest.mark.slow
def test_shipped_names():
    assert {"example-1", "decoy", "dispersal"} < set(bddg_env.scenario_names())
    for name in bddg_env.scenario_names():
        assert bddg_env.parallel_env(scenario=name).reset()[1]["pursuer_0"]["value"] > 0
    with pytest.raises(ValueError, match="Did you mean 'example-1'"):
        load_scenario("example1")
    with pytest.raises(FileNotFoundError, match="no such scenario file"):
        load_scenario("missing.toml")
