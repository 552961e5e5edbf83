"""A paper's table of methods by tasks."""

import re
from dataclasses import replace

import numpy as np
import pytest

from bddg_training import evaluate, load_results, save_results

PLAIN = {"episodes": 5, "search": "none"}
ENDS = "low", "high"


@pytest.fixture(scope="module")
def seeds():
    return [evaluate("saddle-point~0.3", "1v1", name="Noisy", seed=k, **PLAIN) for k in range(3)]


def written(path, results):
    save_results(path, results)
    return path.read_text(encoding="utf-8")


def test_a_cell_has_the_mean_the_spread_and_the_worst_seed(seeds, tmp_path):
    percents = 100 * np.array([result.shortfall for result in seeds])
    other = evaluate("pure-pursuit", "2v2", **PLAIN)
    text = written(tmp_path / "table.md", [*seeds, other])
    cell = f"{percents.mean():.2f} ± {percents.std(ddof=1):.2f} ({percents.max():.2f})"
    assert "| Method | 1v1-v0, pursuers | 2v2-v0, pursuers |" in text
    low, high = map(float, re.search(re.escape(cell) + r" \\\[(.*), (.*)\\\]<sup>a", text).groups())
    ends = [[100 * result.summary()[f"shortfall_{end}"] for result in seeds] for end in ENDS]
    assert min(ends[0]) <= low < percents.mean() < high <= max(ends[1])
    low, high = (100 * other.summary()[f"shortfall_{end}"] for end in ENDS)
    assert f"| - | {100 * other.shortfall:.2f} \\[{low:.2f}, {high:.2f}\\]<sup>b</sup> |" in text
    assert "(a) 3 seeds on 5 starts; no search. (b) 1 seed on 5 starts; no search." in text


def test_it_says_where_v_is_only_a_bound(tmp_path):
    result = evaluate("filtered", "2v1-noisy", **PLAIN)
    assert "V is only an upper bound" in written(tmp_path / "table.tex", result)


def test_names_stay_text(seeds, tmp_path):
    odd = replace(seeds[0], policy="[a]_b & 5% | \\input{c}\n<i>")
    latex, markdown = (written(tmp_path / name, odd) for name in ("table.tex", "table.md"))
    assert r"{[}a{]}\_b \& 5\% \textbar{} \textbackslash{}input\{c\} \textless{}i" in latex
    assert r"| \[a\]\_b \& 5% \| \\input{c} \<i\> |" in markdown


def test_a_column_is_of_one_task(seeds, tmp_path):
    fewer = evaluate("pure-pursuit", "1v1", episodes=4, search="none")
    with pytest.raises(ValueError, match="same tasks and starts"):
        save_results(tmp_path / "table.md", [*seeds, fewer])
    assert not list(tmp_path.iterdir())


def test_latex_gets_only_what_pdflatex_can_set(seeds, tmp_path):
    greek = replace(seeds[0], policy="PPO (λ≤0.95, Δ) café")
    assert r"PPO ($\lambda$$\le$0.95, $\Delta$) caf\'{e}" in written(tmp_path / "a.tex", greek)
    with pytest.raises(ValueError, match="cannot set '追'"):
        save_results(tmp_path / "b.tex", replace(seeds[0], policy="追"))


def test_policies_that_nobody_named_are_not_taken_for_seeds(tmp_path):
    policies = [lambda rows: rows[..., :2], lambda rows: -rows[..., :2]]
    save_results(tmp_path / "a.json", [evaluate(policy, "1v1", **PLAIN) for policy in policies])
    results = load_results(tmp_path / "a.json")
    with pytest.raises(ValueError, match="name="):
        save_results(tmp_path / "a.md", results)
    assert "2 seeds" in written(tmp_path / "a.md", [replace(r, policy="Mine") for r in results])


def test_seeds_that_faced_different_searches_are_not_averaged(seeds, tmp_path):
    searched = evaluate("greedy", "1v1", name="Noisy", episodes=5)
    with pytest.raises(ValueError, match="different searches"):
        save_results(tmp_path / "a.md", [*seeds, searched])
    assert "quick search" in written(tmp_path / "a.md", [*seeds, replace(searched, policy="Other")])
