"""The size of reports, and the picture in docs/report.md. Run with `sizes` or `picture`."""

import tempfile
from dataclasses import replace
from pathlib import Path

import tyro

from bddg_training import Evaluation, Report, evaluate, worst_case

PICTURE = Path(__file__).parent.parent / "docs/images/report.png"


def sizes() -> None:
    """Print the megabytes of reports on many starts, many policies, long episodes, large teams."""
    usual = _searched("2v2", 1000, 1000, effort=0.05)
    cases = {
        "2v2, 1,000 starts, all searched": [usual],
        "The same for 20 policies": [usual] * 20,
        "The same for 100 policies": [usual] * 100,
        "1v1 with dt = 0.002, 2 starts": [_searched("1v1", 2, 2, methods=(), dt=0.002)],
        "150v100, 5 starts": [_searched("150v100", 5, 5, methods=())],
        "1000v500 for 100 steps, 2 starts": [
            _searched("1000v500", 2, 2, methods=(), max_cycles=100, starts={"holdable": False})
        ],
    }
    for name, results in cases.items():
        page = Report(results).html
        witnesses = page.count('class="story"')
        steps = results[0].worst_case.episodes["steps"].max()
        print(f"{name}: {len(page.encode()) / 1e6:.2f} MB, {witnesses} witnesses, {steps:,} steps")


def picture() -> None:
    """Photograph a whole report in Chromium."""
    from chromium import open_chromium

    policies = ("pure-pursuit", "constant-bearing", "pretrained")
    report = Report([_searched("2v2", 1000, 20, policy, effort=0.25) for policy in policies])
    with tempfile.TemporaryDirectory() as folder, open_chromium() as browser:
        report.save(page := Path(folder, "report.html"))
        browser.get(page.as_uri())
        height = browser.execute_script("return document.documentElement.scrollHeight")
        screen = {"width": 0, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.save_screenshot(PICTURE)


def _searched(task, played, searched, policy="pure-pursuit", **arguments) -> Evaluation:
    """As from `evaluate` with a search, but with no time limit, so that it repeats."""
    worst = worst_case(policy, task, episodes=searched, **arguments)
    rules = {name: arguments[name] for name in arguments.keys() - {"effort", "methods"}}
    result = evaluate(policy, task, episodes=played, search="none", **rules)
    return replace(result, worst_case=worst, search=worst.search, flaw_map=worst.flaw_map)


if __name__ == "__main__":
    tyro.extras.subcommand_cli_from_dict({"sizes": sizes, "picture": picture})
