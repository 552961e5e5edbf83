"""A paper's table of shortfalls, with a row for each method and a column for each task."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from bddg_training._files import FORMAT_VERSION, replacing
from bddg_training.evaluation._results import Evaluation, check_same_task
from bddg_training.evaluation._wording import counted

_CAPTION = (
    "Shortfall in percent: the share of its stake that a team was made to lose. Lower is better, "
    "and each figure is a lower bound. With several seeds, a cell has their mean ± their standard "
    "deviation, and the worst seed in brackets."
)
_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # a line break would take them for its option
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"},
}


class Table(NamedTuple):
    """`notes` says how the figures came about. `marks` leads to them, if there are several."""

    rows: list[list[str]]  # a header first
    marks: dict[tuple[int, int], str]
    notes: dict[str, str]


def write_markdown(path: str | Path, evaluations: Sequence[Evaluation]) -> None:
    table = tabulate(evaluations)
    rows = [[markdown_text(cell) for cell in row] for row in table.rows]
    for (row, column), mark in table.marks.items():
        rows[row][column] += f"<sup>{mark}</sup>"
    header, caption = f"<!-- format_version {FORMAT_VERSION} -->", markdown_text(_caption(table))
    _write(path, [header, "", markdown_table(rows, "---:"), "", caption])


def markdown_table(rows: list[list[str]], rule: str) -> str:
    """From a header and rows of Markdown. The `rule` aligns all columns but the first."""
    header, *body = rows
    ruled = header, ["---", *[rule] * (len(header) - 1)], *body
    return "\n".join(f"| {' | '.join(row)} |" for row in ruled)


def write_latex(path: str | Path, evaluations: Sequence[Evaluation]) -> None:
    """It needs no package."""
    table = tabulate(evaluations)
    rows = [[_latex_text(cell) for cell in row] for row in table.rows]
    for (row, column), mark in table.marks.items():
        rows[row][column] += f"\\textsuperscript{{{mark}}}"
    header, *body = (f"{' & '.join(row)} \\\\" for row in rows)
    lines = [f"% format_version {FORMAT_VERSION}", r"\begin{table}", r"\centering"]
    lines += [f"\\caption{{{_latex_text(_caption(table))}}}"]
    lines += [f"\\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}"]
    lines += [r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}", r"\end{table}"]
    _write(path, lines)


def tabulate(evaluations: Sequence[Evaluation]) -> Table:
    """Results with the same name, task and team are the seeds of one method."""
    columns: dict[tuple[str, str], list[Evaluation]] = {}
    for result in evaluations:
        columns.setdefault((result.task, result.team), []).append(result)
    for results in columns.values():
        check_same_task(results)
    rows = [["Method", *(f"{task}, {team}" for task, team in columns)]]
    marks, letters = {}, dict[str, str]()
    for method in dict.fromkeys(map(_method, evaluations)):
        rows.append([method])
        for results in columns.values():
            if seeds := [result for result in results if _method(result) == method]:
                mark = letters.setdefault(_note(seeds), _letters(len(letters)))
                marks[len(rows) - 1, len(rows[-1])] = mark
            rows[-1].append(_figures(seeds))
    return Table(rows, marks if len(letters) > 1 else {}, {v: k for k, v in letters.items()})


def markdown_text(text: str) -> str:
    """So that none of it is read as markup."""
    return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", " ".join(text.split()))


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(sign, sign) for sign in " ".join(text.split()))


def _method(result: Evaluation) -> str:
    is_usual = result.opponent in ("saddle-point", "worst case")
    return result.policy if is_usual else f"{result.policy} against {result.opponent}"


def _figures(seeds: list[Evaluation]) -> str:
    percents = 100 * np.array([result.shortfall for result in seeds])
    if not seeds or np.isnan(percents).any() or not seeds[0].episodes["stake"].any():
        return "-"
    if len(seeds) == 1:
        return f"{percents[0]:.2f}"
    return f"{percents.mean():.2f} ± {percents.std(ddof=1):.2f} ({percents.max():.2f})"


def _note(seeds: list[Evaluation]) -> str:
    bases = " or ".join(dict.fromkeys(result.basis for result in seeds))
    starts = len(seeds[0].episodes["gap"])
    return f"{counted(len(seeds), 'seed')} on {counted(starts, 'start')}; {bases}"


def _letters(index: int) -> str:
    """a to z, and then aa, ab and so on."""
    return "".join(list(product(["", *ascii_lowercase], ascii_lowercase))[index])


def _caption(table: Table) -> str:
    notes = (f"{f'({mark}) ' * bool(table.marks)}{note}." for mark, note in table.notes.items())
    return " ".join([_CAPTION, *notes])


def _write(path: str | Path, lines: list[str]) -> None:
    with replacing(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8", errors="backslashreplace")
