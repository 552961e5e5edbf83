"""What a release offers its users, gathered through public names alone.

Run as `python release.py FOLDER` against a release, it writes the record that
`test_release.py` holds every later release to.
"""

import contextlib
import dataclasses
import io
import itertools
import json
import pickle
import re
import sys
import tempfile
from pathlib import Path

import gymnasium
import numpy as np

import bddg_agents
import bddg_cli
import bddg_env
import bddg_training

COMMANDS = [
    "solve example-1 --rank 2",
    "play example-1",
    "evaluate greedy --task example-1",
    "evaluate --cross-play --task cooperative-2v1",
    "train --task cooperative-2v1 --steps 1",
    "reproduce",
]
ASSIGNMENTS = {"optimal": "optimal", "given": [1, 0, 1]}
ASSIGNMENTS |= {"committed": "committed", "switching": "switching"}
MODES = list(
    itertools.product(
        ASSIGNMENTS, ["terminal", "capture", "shaped"], ["vector", "angle", "discrete"]
    )
)
AGENTS = [
    *("saddle-point", "saddle-point~0.3", "random", "greedy", "dodging", "fleeing"),
    *("pure-pursuit", "constant-bearing", "nearest-target", "straight-to-border"),
    *("wrong-assignment", "pretrained"),
]
INFO = ("value", "payoff", "score", "breaches")
STEPS, LIMIT = 120, 50


def _printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        bddg_cli.main(line.split())
    return out.getvalue()


def _keys(content, path=""):
    if isinstance(content, list):
        return {key for item in content for key in _keys(item, path)}
    if not isinstance(content, dict):
        return {path}
    return {key for name, item in content.items() for key in _keys(item, f"{path}/{name}")}


def command(line):
    """A command's flags, the keys that it prints, and the files that it writes with their keys."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = set(re.findall(r"(?<= )--[a-z][a-z-]*(?= )", _printed(f"{line.split()[0]} --help")))
        found |= _keys(json.loads(_printed(f"{line} --json")))
        for path in Path().rglob("*.*"):
            if path.suffix == ".json":
                found |= _keys(json.loads(path.read_text()), path.as_posix())
            elif path.suffix == ".csv":
                found |= {f"{path.name}/{key}" for key in path.read_text().split()[0].split(",")}
            elif "tfevents" not in path.name:
                found.add(path.as_posix())
    return sorted(found)


def _digest(*arrays):
    """A weighted mean of each array: any entry moves it, but another processor's rounding not."""
    flat = [np.nan_to_num(np.ravel(array).astype(float)) for array in arrays]
    return [float((x * (1.5 + np.sin(np.arange(len(x))))).mean()) for x in flat]


def _rollout(observations, step, act):
    rows = []
    for _ in range(STEPS):
        observations, *rest = step(act(observations))
        rows.append([observations, *rest])
    return _digest(*zip(*rows, strict=True))


def _before_the_limit(figure, truncated):
    """Later releases settle a game at the step limit, which changes what that one step reports."""
    cut = np.reshape(truncated, (*np.shape(figure)[:1], -1)).any(axis=-1)
    return (np.transpose(figure) * ~cut).T


def _gymnasium(env, policy):
    def step(actions):
        observations, rewards, terminated, truncated, info = env.step(actions)
        if np.ndim(rewards) == 0 and (terminated or truncated):
            observations = env.reset()[0]
        figures = rewards, terminated, *(info[key] for key in INFO)
        kept = (_before_the_limit(figure, truncated) for figure in figures)
        return observations, truncated, env.unwrapped.state(), *kept

    return _rollout(env.reset(seed=3)[0], step, policy)


def _pettingzoo(env, policy):
    def step(actions):
        observations, *by_agent, infos = env.step(actions)
        columns = [[column.get(agent, 0) for agent in env.possible_agents] for column in by_agent]
        figures = [sum(info[key] for info in infos.values()) for key in (*INFO, "active")]
        is_cut = any(truncated := columns.pop())
        kept = (np.multiply(figure, not is_cut) for figure in (*columns, *figures))
        observations = observations if env.agents else env.reset()[0]
        return [observations.get(a, np.zeros(36)) for a in env.possible_agents], truncated, *kept

    def act(rows):
        return policy({a: rows[env.possible_agents.index(a)] for a in env.agents})

    return _rollout(list(env.reset(seed=3)[0].values()), step, act)


def _sb3(env, policy):
    lengths = np.zeros(env.num_envs, int)

    def step(actions):
        observations, rewards, dones, infos = env.step(actions)
        is_cut = lengths + 1 == LIMIT
        lengths[:] = np.where(dones, 0, lengths + 1)
        last = [np.sum(info.get("terminal_observation", 0)) for info in infos]
        figures = rewards, *([info.get(key, 0) for info in infos] for key in INFO)
        return observations, dones, last, *(_before_the_limit(f, is_cut) for f in figures)

    env.seed(3)
    return _rollout(env.reset(), step, policy)


def play(assignment, reward, action_type):
    """Noisy seeded play of 3v2 through every interface."""
    settings = {"n_pursuers": 3, "assignment": ASSIGNMENTS[assignment], "max_cycles": LIMIT}
    settings |= {"reward": reward, "action_type": action_type}
    settings["starts"] = {"evader_y": (3, 9), "evader_weights": (1, 2), "holdable": False}
    noisy = {"opponent": "saddle-point~0.2"}
    credit = "engagement" if reward == "shaped" and assignment in ("optimal", "given") else "team"
    envs = {
        "parallel": (_pettingzoo, bddg_env.parallel_env(**settings)),
        "removing": (_pettingzoo, bddg_env.parallel_env(remove_finished=True, **settings)),
        "batch": (_gymnasium, bddg_env.BatchEnv(6, **settings)),
        "same-step": (_gymnasium, bddg_env.BatchEnv(6, autoreset_mode="same-step", **settings)),
        "pursuers": (_gymnasium, gymnasium.make("bddg/Pursuers-v0", **settings)),
        "evaders": (_gymnasium, gymnasium.make_vec("bddg/Evaders-v0", 6, **noisy, **settings)),
        "sb3": (_sb3, bddg_training.SB3VecEnv(6, "evaders", **noisy, **settings)),
        "shared": (_sb3, bddg_training.SB3VecEnv(6, shared=True, credit=credit, **settings)),
    }
    return {
        name: run(env, bddg_agents.make("saddle-point~0.5", env, seed=0))
        for name, (run, env) in envs.items()
    }


def scores(agent):
    """An agent's evaluations and regrets in every kind of assignment."""
    found = {}
    if f"{agent}-v0" in bddg_agents.names():  # the name has passed on to a better policy
        agent += "-v0"
    teams = bddg_agents.make(agent, bddg_env.Settings()).teams
    for task, team in itertools.product(["3v2", "3v3-committed", "3v2-switching"], teams):
        suite = bddg_training.get_suite(task).validation(12)
        episodes = bddg_training.evaluate(
            agent, suite, team, seed=1, opponent="saddle-point"
        ).episodes
        found |= {f"{task} {team} {key}": _digest(array) for key, array in episodes.items()}
        episode = bddg_training.record_episode(**{team: agent}, seed=2, **suite.settings)
        found[f"{task} {team} episode"] = _digest(episode.paths, episode.values, episode.regrets)
    return found


def stored_objects():
    scenario = bddg_env.load_scenario("example-1")
    return {
        "Scenario": scenario,
        "Starts": bddg_env.Starts(x=(0, 9)),
        "Settings": bddg_env.Settings(scenario=scenario, assignment="committed", reward="terminal"),
        "Solution": bddg_env.solve(scenario),
        "SolutionBatch": bddg_env.solve_batch([scenario]),
        "Ranking": bddg_env.rank_assignments(scenario),
        "Evaluation": bddg_training.evaluate("greedy", scenario, opponent="saddle-point"),
        "CrossPlay": bddg_training.cross_play(scenario, ["greedy"], ["greedy"]),
        "Episode": bddg_training.record_episode(scenario=scenario, max_cycles=3),
        "Suite": bddg_training.get_suite("2v1"),
        "TrainConfig": bddg_training.TrainConfig("2v2", seed=4, reward="shaped"),
        "TrainResult": bddg_training.TrainResult(None, 1, 2.0, [], [], None),
    }


def fields_of(thing):
    return {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}


def _write(path, table):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / "commands.json", {line: command(line) for line in COMMANDS})
    _write(folder / "play.json", {" ".join(mode): play(*mode) for mode in MODES})
    _write(folder / "scores.json", {agent: scores(agent) for agent in AGENTS})
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored_objects()))
