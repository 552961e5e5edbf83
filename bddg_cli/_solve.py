from dataclasses import dataclass
from typing import Any, Literal

import tyro

import bddg_env
from bddg_cli._printing import notify, number, print_json, print_table


@dataclass(frozen=True)
class Solve:
    """Solve a scenario exactly."""

    scenario: tyro.conf.Positional[str] = "example-1"
    """A TOML or JSON file, or the name of a shipped scenario."""
    capture_radius: float | None = None
    """By default the file's, or else 0: the paper's point capture."""
    assignment: tuple[int, ...] | None = None
    """Price this assignment, an evader or -1 for each pursuer, instead of the best."""
    rank: int | None = None
    """Also list this many of the best assignments."""
    time_limit: float | None = None
    """Seconds to search for the assignment of a large game."""
    json: bool = False
    """Print JSON."""
    tolerance: float = 1e-4
    """The share of V that may stay in doubt where a proof would take long. 0 insists on one."""
    carrier: Literal["hidden", "none"] | None = None
    """Only one evader counts, and the evaders secretly pick which. By default as the file says."""

    def run(self) -> None:
        scenario, rules = bddg_env.load_scenario_with_rules(self.scenario)
        radius = rules.get("capture_radius", 0.0)
        radius = radius if self.capture_radius is None else self.capture_radius
        given = rules.get("assignment") if self.assignment is None else self.assignment
        given = None if isinstance(given, str) else given
        if {"pursuer_limits", "evader_limits"} & set(rules):
            notify("This solves the game without the file's limits. With them, V may be a bound.")
        if (self.carrier or rules.get("carrier")) == "hidden":
            if self.rank is not None or rules.get("breach_penalty"):
                raise ValueError("A hidden carrier is solved without --rank and a breach_penalty.")
            mixed = bddg_env.solve(scenario, radius, given, carrier="hidden").to_dict()
            (print_json if self.json else _print_mixed)(mixed | {"capture_radius": radius})
            return
        solution = bddg_env.solve(
            scenario, radius, given, time_limit=self.time_limit, tolerance=self.tolerance
        )
        result = solution.to_dict() | {"capture_radius": radius}
        if scenario.zone:
            result["zone"] = scenario.zone.to_dict()
        if given is None and solution.optimal:
            bounds = bddg_env.switching_bounds(scenario, radius, solution=solution)
            result["switching_bounds"] = list(bounds)
        if self.rank is not None:
            ranking = bddg_env.rank_assignments(scenario, radius, top=self.rank)
            result["ranking"] = [entry._asdict() for entry in ranking.assignments]
            result["margin"] = None if ranking.margin == float("inf") else ranking.margin
        (print_json if self.json else _print_solution)(result)


def _print_mixed(result: dict[str, Any]) -> None:
    radius = result["capture_radius"]
    print(f"V = {result['value']:.6f} at capture radius {radius:g}, with a hidden carrier.")
    rows = zip(result["assignments"], result["pursuer_probabilities"], strict=True)
    print_table(["assignment", "probability"], [row for row in rows if row[1]])
    print_table(["carrier", "probability"], enumerate(result["evader_probabilities"]))


def _print_solution(result: dict[str, Any]) -> None:
    goal = "zone" if "zone" in result else "border"
    verdict = f"the {goal} holds" if result["border_holds"] else f"{result['breaches']} get through"
    print(f"V = {result['value']:.6f} at capture radius {result['capture_radius']:g}; {verdict}.")
    if not result["optimal"] and result["breach_bound"] == result["breaches"]:
        print(
            "Not proven optimal: no assignment has fewer breaches, but the best may have a V "
            f"higher by up to {result['value_bound'] - result['value']:.2g}."
        )
    elif not result["optimal"]:
        print(
            f"Not proven optimal: the best has at least {result['breach_bound']} breaches, and "
            f"with no more breaches than this one, V <= {result['value_bound']:.6f}."
        )
    if "switching_bounds" in result:
        low, high = result["switching_bounds"]
        span = "V as well" if low == high else f"from V to {high:.6f}"
        print(f"If the pursuers may switch targets, the payoff of optimal play is {span}.")
    rows = []
    for evader, aimpoint in enumerate(result["aimpoints"]):
        crew = [str(i) for i, target in enumerate(result["assignment"]) if target == evader]
        crossing = "breach" if result["breached"][evader] else "decoy"
        place = f"({', '.join(map(number, aimpoint))})" if aimpoint else crossing
        rows.append([evader, ", ".join(crew) or None, place, result["capture_times"][evader]])
    print_table(["evader", "pursuers", "captured at", "time"], rows)
    if "ranking" in result:
        rows = [
            [list(e["assignment"]), f"{e['value']:.6f}", e["breaches"]] for e in result["ranking"]
        ]
        print_table(["assignment", "value", "breaches"], rows)
        print(f"Margin to the second best: {number(result['margin'], 6)}")
