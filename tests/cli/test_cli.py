import json
import resource

import imageio_ffmpeg
import pytest
from PIL import Image

import bddg_env
from bddg_cli import main
from helpers import DATA, EXAMPLE


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


def test_solve_reads_the_scenarios_keys_and_prints_the_solutions(run, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(EXAMPLE.to_dict() | {"capture_radius": 0.2}))
    more = {"capture_radius": 0.2, "switching_bounds": [*bddg_env.switching_bounds(EXAMPLE, 0.2)]}
    assert run("solve a.json") == bddg_env.solve(EXAMPLE, 0.2).to_dict() | more
    other = run("solve a.json --capture-radius 0 --assignment 1 0 --rank 2")
    assert other["value"] == other["ranking"][1]["value"] == pytest.approx(8.287843)
    assert run("solve outnumbered")["aimpoints"][1] is None


@pytest.mark.slow
def test_play_writes_pictures(run, tmp_path):
    result = run("play cooperative-2v1 --out a.gif --figure figure.png")
    assert result["score"] == pytest.approx(result["value"])
    assert Image.open(tmp_path / "a.gif").n_frames == result["steps"] + 1
    assert Image.open(tmp_path / "figure.png").width > 1000
    run("play 3v2 --assignment switching --evaders dodging --out a.png")
    assert Image.open(tmp_path / "a.png").size == (640, 480)
    run("play cooperative-2v1 --out a.mp4")
    assert (tmp_path / "a.mp4").read_bytes()[4:8] == b"ftyp"


def test_a_colon_in_a_videos_name(run, tmp_path):
    run("play cooperative-2v1 --max-cycles 2 --out run-12:30.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(tmp_path / "run-12:30.mp4")[0] > 2


@pytest.mark.parametrize("name", ["a.mp4", "a.gif"])
@pytest.mark.slow
def test_a_failed_write_is_an_error_and_the_old_file_stays(name, run, tmp_path):
    run(f"play cooperative-2v1 --max-cycles 1 --out {name}")
    before, limits = (tmp_path / name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8192, limits[1]))
    try:
        status = main(["play", "cooperative-2v1", "--out", name])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (status, [path.read_bytes() for path in tmp_path.iterdir()]) == (2, [before])


def test_the_worst_start_replays_alone(run):
    (result,) = run("evaluate pretrained --task 2v1 --episodes 50")["results"]
    alone = run(f"play 2v1 --start {result['worst_start']} --pursuers pretrained")
    assert result["episodes"] == 50
    assert alone["value"] - alone["score"] == pytest.approx(result["worst_gap"], abs=1e-4)


@pytest.mark.slow
def test_cross_play(run):
    table = run("evaluate --cross-play --task 1v1 --episodes 2")
    row, column = table["pursuers"].index("pure-pursuit"), table["evaders"].index("dodging")
    (cell,) = run("evaluate pure-pursuit --opponent dodging --task 1v1 --episodes 2")["results"]
    assert table["advantage"][row][column] == -cell["gap"] != 0


@pytest.mark.slow
def test_reproduce(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "--out", "paper", "--json"]) == 0
    printed = capsys.readouterr()
    assert "Warning" not in printed.err  # the user could do nothing about one
    result = json.loads(printed.out)
    # The paper prints 16.632 for 1.2, where a fine simulation gives 16.641.
    expected = pytest.approx([10.696, 16.641, 4.00, 8.288], abs=4e-3)
    assert [row["measured"] for row in result["examples"]] == expected
    assert [row["measured_breaches"] for row in result["examples"]] == [0, 0, 1, 0]
    assert all(Image.open(tmp_path / path).width > 900 for path in result["figures"])


@pytest.mark.slow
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
        ("evaluate random --out a.xlsx", ".csv, .tex or .md"),
        ("evaluate --cross-play --team evaders", "your own policies"),
        ("play 2v2 --start 1000", "from 0 to 999"),
        ("train --steps 0", "steps"),
        ("train --task 2v2-switching", "only with --unaided"),
        ("train --unaided --algorithm sac", "Leave out --algorithm"),
        ("train --unaided --team evaders", "Leave out --team"),
        ("train --unaided --opponent random", "Leave out the opponent"),
        ("train --algorithm minimax-q", "Add that flag"),
        ("leaderboard --name mine", "needs --name, --policy and --steps"),
        ("train --resume --out none", "holds no run"),
    ],
)
def test_errors_are_one_line_and_write_nothing(line, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, list(tmp_path.iterdir())) == ("", [])
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize("name", ["policy.npz", "pursuers.zip"])
@pytest.mark.parametrize("place", [0, 0.1, 0.5, 0.9, None])
def test_a_damaged_policy_file_is_named(name, place, tmp_path, capsys):
    data = bytearray((DATA / "run-v1/checkpoints/000000008192" / name).read_bytes())
    start = int(len(data) * (place or 0))
    data[start : start + 500] = bytes(500)
    (tmp_path / name).write_bytes(b"not a policy" if place is None else data)
    assert main(["evaluate", str(tmp_path / name)]) == 2
    assert name in capsys.readouterr().err
