"""Scenarios and independent mathematics for the tests. The mathematics calls no solver."""

import itertools
import math
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np

from bddg_agents import TeamPolicy
from bddg_cli import main
from bddg_env import Games, Scenario, Settings, load_scenario

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
EXAMPLE = load_scenario("example-1")


def random_scenario(rng, n, m, width=20, weights=False, slow=False):
    return Scenario(
        rng.uniform([0, 0], [width, 7], (n, 2)),
        rng.uniform([0, 3], [width, 14], (m, 2)),
        rng.uniform(0.7 if slow else 1, 1.2, n),
        rng.uniform(0.5, 0.9, m),
        rng.choice([0, 0.5, 1, 3], m) if weights else 1,
    )


def started(size, seed=0, scenarios=None, **settings):
    games = Games(size, Settings.from_arguments(**settings))
    games.reset(seed, {"scenario": scenarios})
    return games


def changed(scenario, **fields):
    return Scenario(**scenario.to_dict() | fields)


def searched_height(scenario, evader, crew, radius):
    """The lowest point by the region's definition: bisect along rays, and zoom in on the best."""
    start, speed = scenario.evaders[evader], scenario.evader_speeds[evader]
    crew = [i for i in crew if scenario.pursuer_speeds[i] > speed]
    if not crew:
        return -math.inf
    low, high = math.pi, 2 * math.pi
    for _ in range(8):
        angles = np.linspace(low, high, 65)
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        near, far = np.zeros(65), np.full(65, 1e4)
        for _ in range(52):
            middle = (near + far) / 2
            points, free = start + rays * middle[:, None], True
            for i in crew:
                distance = np.hypot(*(points - scenario.pursuers[i]).T)
                free = free & (distance >= radius + middle * scenario.pursuer_speeds[i] / speed)
            near, far = np.where(free, middle, near), np.where(free, far, middle)
        heights = start[1] + rays[:, 1] * near
        best = heights.argmin()
        low, high = angles[max(best - 1, 0)], angles[min(best + 1, 64)]
    return heights[best]


def all_assignments(n, m):
    return itertools.product(range(-1, m), repeat=n)


def play(env, pursuers, evaders, **reset):
    """Run one episode of a parallel env; return each agent's total reward and the last info."""
    observations, infos = env.reset(**reset)
    totals = dict.fromkeys(env.agents, 0.0)
    while env.agents:
        actions = {}
        for policy, prefix in ((pursuers, "pursuer"), (evaders, "evader")):
            actions |= policy({a: observations[a] for a in env.agents if a.startswith(prefix)})
        observations, rewards, _, _, infos = env.step(actions)
        for agent, reward in rewards.items():
            totals[agent] += reward
    return totals, next(iter(infos.values()))


def values_after(steps, pursuers, evaders, settings):
    """Of four games from seed 7, with both policies joined to their teams as in `evaluate`."""
    games = Games(4, Settings.from_arguments(**settings))
    games.reset(7)
    sides = [
        TeamPolicy(p, games.settings, t) for p, t in ((pursuers, "pursuers"), (evaders, "evaders"))
    ]
    for _ in range(steps):
        games.step(np.concatenate([side.act(games) for side in sides], axis=1))
    return games.values()


def sample_actions(env):
    return {agent: env.action_space(agent).sample() for agent in env.agents}


def rollout(env, steps=150):
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


def run_example(command, folder):
    """Run a script of examples/ in a folder, and return what it prints."""
    script, *arguments = command.split()
    line = [sys.executable, ROOT / "examples" / script, *arguments]
    result = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr
    return result.stdout


def examples_in(page):
    """The language and the code of each block."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def run_page(page):
    """Run the examples of a page of the docs in the current folder."""
    names = {}
    for language, code in examples_in(page):
        if language == "python":
            code = re.sub(r"\.learn\((\d+_000|benchmark\.STEPS .*?)\)", ".learn(1)", code)
            code = code.replace("steps=benchmark.STEPS)", "steps=1, seeds=[0])")
            exec(compile(code, str(page), "exec"), names)
        elif language == "toml":
            Path(code.split()[1]).write_text(code)  # named in its first comment
        for line in re.findall(r"^bddg (.*)", code, re.MULTILINE):
            words = shlex.split(line, comments=True)
            if words[0] == "train" and "--resume" not in words:
                words += ["--steps", "5000" if "general" in words else "1"]
            if not {"--human", "--cross-play", "reproduce"} & set(words):  # these have their own
                assert main(words) == 0, line
