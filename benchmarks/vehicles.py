"""The figures of docs/vehicles.md. Each goes into vehicles.json, and is not measured again.

Delete a figure there to repeat it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium
import numpy as np
from tyro.extras import SubcommandApp

import bddg_agents
import timing
from bddg_agents.value_iteration._model import Duel, range_at
from bddg_agents.value_iteration._solver import closed_form, solve
from bddg_agents.value_iteration._tables import grid_for
from bddg_env import Games, Settings
from bddg_training import evaluate, get_suite, worst_case
from bddg_training.figures._figures import panels

RESULTS = Path(__file__).with_suffix(".json")
TABLE, DUELS = "value-iteration", ("1v1-turning", "1v1-heavy")
RULES = ("saddle-point", "counter-steering", "pure-pursuit", "constant-bearing")
app = SubcommandApp()


def record(key: str, measure: Callable[[], dict[str, Any]]) -> None:
    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    if key not in results:
        results[key] = measure()
        lines = (f"  {json.dumps(name)}: {json.dumps(results[name])}" for name in sorted(results))
        RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(key, results[key], flush=True)


def settings_of(task: str) -> Settings:
    return Settings.from_arguments(**get_suite(task).settings)


def percent(share: float) -> float:
    return round(100 * float(share), 2)


def score(policy: Any, task: str, **changes: Any) -> dict[str, Any]:
    result = evaluate(policy, task, search="benchmark", **changes)
    summary = result.summary()
    return {
        "shortfall": percent(result.shortfall),
        "interval": [percent(summary[f"shortfall_{end}"]) for end in ("low", "high")],
        "against the saddle point": percent(share_lost(result.episodes)),
        "witnesses by the table": sum(w.found_by == TABLE for w in result.worst_case.witnesses),
    }


def share_lost(*plays: dict[str, np.ndarray]) -> float:
    """By the pursuers, if each start counts with the best of these plays."""
    return np.min([play["loss"] for play in plays], axis=0).sum() / plays[0]["value"].sum()


@app.command
def refinement(tasks: tuple[str, ...] = DUELS, grids: tuple[float, ...] = (0.5, 1, 1.5)) -> None:
    """Both teams by the table, with so many times the usual nodes along each axis."""

    def measure(task: str, fineness: float) -> dict[str, Any]:
        agent: Any = bddg_agents.make(TABLE, settings_of(task))
        agent.fineness = fineness
        plays = [evaluate(p, task, opponent=agent).episodes for p in (agent, *RULES)]
        evader = evaluate(agent, task, "evaders", opponent="saddle-point")
        return (score(agent, task) if fineness != 1 else {}) | {  # the audit has the usual grid
            "its evader takes from its pursuer": percent(share_lost(plays[0])),
            "its evader takes from the best pursuer of each start": percent(share_lost(*plays)),
            "its evader takes from saddle-point": percent(share_lost(plays[1])),
            "its evader's shortfall against saddle-point": percent(evader.shortfall),
        }

    for task in tasks:
        for fineness in grids:
            record(f"refinement/{task}/{fineness:g}", partial(measure, task, fineness))


@app.command
def faster(ratios: tuple[float, ...] = (0.7, 0.75, 0.8)) -> None:
    """The turning suite with faster evaders, up to where the table is not sure of a capture."""
    for ratio in ratios:
        starts = get_suite(DUELS[0]).settings["starts"] | {"evader_speeds": (ratio, ratio)}
        record(f"faster/{ratio:g}", partial(score, TABLE, DUELS[0], starts=starts))


@app.command
def formula(grids: tuple[float, ...] = (0.25, 0.5, 1)) -> None:
    """The error of a table without limits that starts from 0, within 10 capture radii."""

    def measure(fineness: float) -> dict[str, Any]:
        duel = Duel(ratio=0.65, stride=0.16, turn_radius=0.0, inertia=0.0)
        grid = grid_for(duel, fineness)._replace(n_sweeps=300)
        is_near = [range_at(grid, i) <= 10 for i in range(grid.n_ranges)]
        exact = closed_form(duel, grid)[is_near]
        errors = np.abs(solve(duel, grid, uses_formula=False)[0, is_near, 0, 0] - exact)
        figures = {"mean": errors.mean(), "largest": errors.max(), "mean value": -exact.mean()}
        return {name: round(float(figure), 4) for name, figure in figures.items()}

    for fineness in grids:
        record(f"formula/{fineness:g}", partial(measure, fineness))


@app.command
def first_action(task: str) -> None:
    """For `costs`: what this process takes to get the agent's first action."""
    games = Games(1, settings_of(task))
    games.reset(0)
    seen, began = games.observe("pursuers"), time.process_time()
    bddg_agents.make(TABLE, games.settings)(seen)
    cost = {"CPU-seconds": time.process_time() - began, "peak MB": timing.peak_megabytes()}
    print(json.dumps({name: round(figure, 1) for name, figure in cost.items()}))


@app.command
def costs() -> None:
    """A table from an empty cache, and the speed of training against it. Use a quiet machine."""

    def build(task: str) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, __file__, "first-action", "--task", task]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}

            def run() -> Any:
                return json.loads(subprocess.check_output(command, env=environment))

            figures = {"with compilation": run()}
            (table,) = Path(cache).glob("*/table-*.zip")
            figures |= {"file MB": round(table.stat().st_size / 2**20), "cached": run()}
            table.unlink()
            return figures | {"table alone": run(), "machine": timing.machine()}

    def stepper(task: str, opponent: str) -> Callable[[int], object]:
        settings = get_suite(task).settings
        env = gymnasium.make_vec("bddg_env:bddg/Pursuers-v1", 64, opponent=opponent, **settings)
        actions = np.random.default_rng(0).uniform(-1, 1, (64, 64, 2)).astype(np.float32)
        env.reset(seed=0)
        env.step(actions[0])
        return lambda count: env.step(actions[count % len(actions)])

    def speed(task: str) -> dict[str, Any]:
        steppers = [stepper(task, opponent) for opponent in (TABLE, "saddle-point")]
        rates = [[timing.calls_per_second(step) for step in steppers] for _ in range(5)]
        ratios = sorted(round(table / saddle, 3) for table, saddle in rates)
        return {"ratio": median(ratios), "ratios": ratios, "machine": timing.machine()}

    for task in DUELS:
        record(f"build/{task}", partial(build, task))
        record(f"speed/{task}", partial(speed, task))


@app.command
def picture(path: Path = RESULTS.parents[1] / "docs/images/dodge.png", start: int = 8) -> None:
    """The dodge that the search finds against the formula, and the same moves against the table."""
    (witness,) = worst_case("saddle-point", get_suite(DUELS[0]).only(start)).witnesses
    with panels(path, 1, 2, (4.6, 4.4)) as grid:
        for axes, name in zip(grid, ("saddle-point", TABLE), strict=True):
            episode = witness.replay(name)
            for player, label in enumerate(("pursuer", "evader")):
                xs, ys = episode.paths[:, player].T
                axes.plot(xs, ys, marker="o", markevery=[0], color=f"C{3 * player}", label=label)
            circle = episode.paths[-1, 0] @ [1, 1j] + np.exp(1j * np.linspace(0, 2 * np.pi))
            axes.plot(circle.real, circle.imag, ":", color="C0", label="capture radius")
            axes.axhline(episode.value, color="0.6", linestyle="--", label="V")
            axes.axhline(0, color="black", label="border")
            end = "a breach" if episode.breaches else f"a capture at {episode.payoff:.2f}"
            axes.set(title=f"{name}: {end}", aspect="equal", xlabel="x", ylabel="height")
        grid[1].sharex(grid[0])
        grid[1].sharey(grid[0])
        grid[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


if __name__ == "__main__":
    app.cli()
