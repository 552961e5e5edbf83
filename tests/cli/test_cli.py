import json

import pytest
from PIL import Image

import bddg_env
from bddg_cli import main
from helpers import EXAMPLE


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_solve_reads_the_scenarios_keys_and_prints_the_solutions(run, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(EXAMPLE.to_dict() | {"capture_radius": 0.2}))
    assert run("solve a.json") == bddg_env.solve(EXAMPLE, 0.2).to_dict() | {"capture_radius": 0.2}
    other = run("solve a.json --capture-radius 0 --assignment 1 0 --rank 2")
    assert other["value"] == other["ranking"][1]["value"] == pytest.approx(8.287843)
    assert run("solve outnumbered")["aimpoints"][1] is None


def test_play_writes_pictures(run, tmp_path):
    result = run("play cooperative-2v1 --out a.gif --figure figure.png")
    assert result["score"] == pytest.approx(result["value"])
    assert Image.open(tmp_path / "a.gif").n_frames == result["steps"] + 1
    assert Image.open(tmp_path / "figure.png").width > 1000
    run("play 3v2 --assignment switching --evaders dodging --out a.png")
    assert Image.open(tmp_path / "a.png").size == (640, 480)
    run("play cooperative-2v1 --out a.mp4")
    assert (tmp_path / "a.mp4").read_bytes()[4:8] == b"ftyp"


def test_reproduce(run, tmp_path):
    result = run("reproduce --out paper")
    # The paper prints 16.632 for 1.2, where a fine simulation gives 16.641.
    expected = pytest.approx([10.696, 16.641, 4.00, 8.288], abs=4e-3)
    assert [row["measured"] for row in result["examples"]] == expected
    assert [row["measured_breaches"] for row in result["examples"]] == [0, 0, 1, 0]
    assert all(Image.open(tmp_path / path).width > 900 for path in result["figures"])


def test_train_then_evaluate(run, tmp_path):
    trained = run("train --task cooperative-2v1 --team evaders --steps 1")
    assert (
        run("train --task cooperative-2v1 --team evaders --steps 1")["folder"] != trained["folder"]
    )
    (result,) = run(f"evaluate {trained['folder']} --out a.csv a.json")["results"]
    assert result == trained["results"][0]
    assert (tmp_path / "a.csv").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve missing.toml", "no such scenario file"),
        ("solve example1", "Did you mean 'example-1'"),
        ("play --out a.bmp", ".png, .gif or .mp4"),
        ("play --evaders pure-pursuit", "only the pursuers"),
        ("play 5000v5000", "from 1 to 1,000"),
        ("evaluate", "Name a policy"),
        ("evaluate random --task 2x2", "Did you mean '2v2'"),
        ("evaluate runs/none", "does not exist"),
        ("evaluate json:nothing", "Cannot load"),
        ("evaluate random --out a.xlsx", ".json or .csv"),
        ("train --steps 0", "steps"),
        ("train --task 2v2-switching", "does not cover"),
        ("train --resume --out none", "holds no run"),
    ],
)
def test_errors_are_one_line_and_write_nothing(line, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, list(tmp_path.iterdir())) == ("", [])
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize("name", ["a.npz", "a.zip"])
def test_a_damaged_policy_file_is_named(name, tmp_path, capsys):
    (tmp_path / name).write_text("not a policy")
    assert main(["evaluate", str(tmp_path / name)]) == 2
    assert name in capsys.readouterr().err
