"""The leaderboard: its tables and its page, from the entries' files."""

import json
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from itertools import product
from pathlib import Path

from bddg_env._support import TEAMS, check_outputs
from bddg_training._files import FORMAT_VERSION, replacing
from bddg_training.report._tables import markdown_table, markdown_text
from bddg_training.unaided import _protocol as protocol
from bddg_training.unaided._boards import Boards, load_boards, title
from bddg_training.unaided._entries import Entry, locked
from bddg_training.unaided._intervals import intervals, order, pairs_apart
from bddg_training.unaided._marl_eval import marl_eval_tree
from bddg_training.unaided._pictures import draw_curves, draw_scores
from bddg_training.unaided._protocol import OPEN_TASKS, TASKS, scored_teams

Table = list[list[str]]  # a header, then rows

_TRACKS = {
    "general": "general methods",
    "structured": "with the game's structure built in",
    None: "no track declared",
}
_DETAILS = {
    "shortfall_under_search": "Under the search",
    "shortfall_against_saddle_point": "Against the saddle point",
    "worst_case_breach_rate": "Breaches under the search",
    "breach_rate": "Breaches against the saddle point",
}
_FIRST_DETAILS = {
    "worst_case_gap_with_penalty": "With penalty",
    "worst_case_breach_rate": "Breaches",
    "worst_case_truncation_rate": "Time-outs",
    "value_gap": "Value gap",
    "breach_rate": "Its breaches",
}
_SCORE = """\
The score is the shortfall: the share of its stake that a team was made to lose, in percent, as
pursuers / as evaders. Each figure is that of the worst seed, under the benchmark search. Optimal
play has 0, and the most is 100. A better opponent than our search may take more. An empty cell has
not been run."""
_MARKS = {
    "first search": "faced a weaker search, so its figures may flatter it",
    "earlier estimate": "has the larger of its shortfalls on the searched starts and on all starts",
}
_OPEN = """\
The solver's formulas do not win these alone. Only the pursuers are scored. Help from the solver is
allowed, and the table of methods below lists it. On the first two tasks V is exact, since messages
can make up for what a pursuer does not see. On the others V is only an upper bound, so a part of
each figure may be out of any policy's reach."""
_APART = """\
An entry's interval runs from its best seed to its worst. Two entries are apart if their intervals
do not meet. With three seeds each, two equal methods are apart one time in ten by chance. In an
order, "<" stands where all entries before it are apart from all after it."""
_FIRST_HEADING = "First version: a gap that pays for breaches, from an older search"
_FIRST_WARNING = """\
**These figures cannot be compared with shortfalls, and may flatter.** Each is the worst seed's gap
without the breach penalty, in percent of V, as pursuers / as evaders.

- That gap pays for breaches: pursuers that give up an evader on purpose can score below 0.
- It covers only 100 starts, and comes from an older search. That one could miss most of a flaw to
  which an opponent must first lead the policy.
- For evaders it has no ceiling."""
_FIRST_COLUMNS = """\
After the gaps by seed, each figure is that of the worst seed. The columns up to the time-outs are
from the search. The last two are against the saddle point on all starts."""


def publish(folder: str | Path) -> Table:
    """Write leaderboard.md, its figures and marl-eval.json, and return the headline table.

    They show our entries and those in `folder`/entries. In the table, a row without figures is
    the heading of those below it. The open tasks come last, under a header of their own.
    """
    folder = Path(folder)
    names = "leaderboard.md", "leaderboard.png", "curves.png", "marl-eval.json"
    check_outputs(folder / name for name in names)
    with locked(folder) if (folder / "entries").is_dir() else nullcontext():
        boards, open_boards = load_boards(folder), load_boards(folder, OPEN_TASKS)
        current: Boards = {budget: entries for budget, entries in boards.items() if budget}
        if boards:
            draw_scores(folder / "leaderboard.png", current or boards)
        if current:
            draw_curves(folder / "curves.png", current)
        page = "\n\n".join(_page(current, open_boards, boards.get(None, [])))
        texts = {"leaderboard.md": page, "marl-eval.json": json.dumps(marl_eval_tree(boards))}
        for name, text in texts.items():
            with replacing(folder / name) as scratch:
                scratch.write_text(text + "\n", encoding="utf-8")
    table = _headline([])
    for heading, entries in _groups(boards):
        table += [[heading, *[""] * len(TASKS)], *_headline(entries)[1:]]
    for heading, rows in _open_tables(open_boards):
        table += [[heading, *[""] * len(OPEN_TASKS)], *rows]
    return table


def _page(current: Boards, open_boards: Boards, first: list[Entry]) -> Iterator[str]:
    yield "# The unaided leaderboard"
    yield f"<!-- format_version {FORMAT_VERSION}. `bddg leaderboard` writes this page. -->"
    yield _SCORE
    labels = [e.label for board in (*current.values(), *open_boards.values()) for e in board]
    for mark, meaning in _MARKS.items():
        if any(label.endswith(f"({mark})") for label in labels):
            yield f'An entry marked "{mark}" {meaning}. Enter it again to compare it.'
    for heading, entries in _groups(current):
        yield from (f"## {heading}", _markdown(_headline(entries)))
    if empty := [title(budget) for budget in protocol.BUDGETS if budget not in current]:
        yield f"There is no entry yet at {' or at '.join(empty)}."
    if current:
        yield "![Each entry's shortfall by task](leaderboard.png)"
    for k, (heading, table) in enumerate(_open_tables(open_boards)):
        yield from (f"## {heading}", *[_OPEN] * (k == 0), _markdown(table))
    if apart := _apart(current, TASKS) + _apart(open_boards, OPEN_TASKS):
        header = ["Budget", "Task", "Team", "Pairs apart", "Order, from the best"]
        yield from ("## Which entries are apart", _APART, _markdown([header, *apart]))
    if current:
        yield "## Curves"
        yield (
            f"Each line is a seed, against the saddle point on {protocol.CURVE_STARTS} validation "
            "starts. There is no search,\nso the score is usually higher than the curve's end."
        )
        yield "![Each entry's shortfall as it trains](curves.png)"
    for budget, entries in current.items():
        yield f"## {title(budget)}, by seed"
        yield "Figures are percentages. After the scores by seed, each is that of the worst seed."
        yield from _by_seed(entries, _DETAILS)
    for budget, entries in open_boards.items():
        yield f"## Open tasks at up to {title(budget)}, by seed"
        yield from _by_seed(entries, _DETAILS, OPEN_TASKS)
    if first:
        yield from ("## First version of the protocol", _FIRST_WARNING, _markdown(_headline(first)))
        if not current:
            yield "![Each entry's worst-case gap by task](leaderboard.png)"
        yield _FIRST_COLUMNS
        yield from _by_seed(first, _FIRST_DETAILS)


def _groups(boards: Boards) -> Iterator[tuple[str, list[Entry]]]:
    """Each table's heading and entries. Where there is a score, the best come first."""
    for budget, entries in boards.items():
        if not budget:
            yield _FIRST_HEADING, entries
        for track, words in _TRACKS.items() if budget else ():
            if group := [entry for entry in entries if entry.track == track]:
                yield f"Shortfall at {title(budget)}: {words}", sorted(group, key=_rank)


def _open_tables(boards: Boards) -> Iterator[tuple[str, Table]]:
    for budget, entries in boards.items():
        ranked = sorted(entries, key=partial(_rank, tasks=OPEN_TASKS))
        yield f"Open tasks, at up to {title(budget)}", _headline(ranked, OPEN_TASKS)


def _rank(entry: Entry, tasks: tuple[str, ...] = TASKS) -> float:
    """A task that lacks seeds counts as wholly lost, so that leaving one out gains nothing."""
    return sum(
        1 if entry.lacks_seeds(task) else max(entry.figures(task, team))
        for task in tasks
        for team in scored_teams(task)
    )


def _headline(entries: list[Entry], tasks: tuple[str, ...] = TASKS) -> Table:
    def cell(entry: Entry, task: str) -> str:
        if not entry.seeds(task):
            return ""
        worst = " / ".join(_percent(max(entry.figures(task, team))) for team in scored_teams(task))
        return f"{worst} (seeds missing)" if entry.lacks_seeds(task) else worst

    return [["Entry", *tasks], *([e.label, *(cell(e, task) for task in tasks)] for e in entries)]


def _apart(boards: Boards, tasks: tuple[str, ...]) -> Table:
    return [
        [title(budget), task, team, pairs_apart(spans), order(spans)]
        for (budget, entries), task in product(boards.items(), tasks)
        for team in scored_teams(task)
        if len(spans := intervals(entries, task, team)) > 1
    ]


def _by_seed(
    entries: list[Entry], details: dict[str, str], tasks: tuple[str, ...] = TASKS
) -> Iterator[str]:
    about: dict[str, Callable[[Entry], str]] = {
        "Entry": lambda entry: entry.name,
        "Steps a run": lambda entry: f"{entry.steps:,}",
        "Method": lambda entry: entry.about,
    }
    if tasks == OPEN_TASKS:
        about["Help from the solver"] = _solver_use
    if entries[0].budget:
        about["Search"] = _searches
    yield _markdown([[*about], *([words(entry) for words in about.values()] for entry in entries)])
    for task in tasks:
        table = [["Entry", "Team", "Seeds", "By seed", *details.values()]]
        for entry, team in product(entries, TEAMS):
            if seeds := ", ".join(map(str, entry.by_seed(task, team))):
                row = [entry.name, team, seeds, ", ".join(map(_percent, entry.figures(task, team)))]
                for figure in details:
                    worst = min if team == "evaders" and "breach" in figure else max
                    row.append(_percent(worst(entry.figures(task, team, figure))))
                table.append(row)
        if table[1:]:
            yield from (f"### {task}", _markdown(table))


def _solver_use(entry: Entry) -> str:
    uses = {use for run in entry.runs.values() for use in run.solver_use}
    return ", ".join(sorted(uses)) or "none declared"


def _searches(entry: Entry) -> str:
    searches = filter(None, (entry.runs[cell].score.search for cell in sorted(entry.runs)))
    return "; ".join(
        dict.fromkeys(
            f"version {s.version}, {s.starts} starts, effort {s.effort:g}, seed {s.seed}: "
            + ", ".join(s.methods)
            for s in searches
        )
    )


def _percent(share: float) -> str:
    return f"{100 * share:z.{2 if abs(share) < 0.1 else 1 if abs(share) < 1 else 0}f}"


def _markdown(table: Table) -> str:
    """Whatever a cell holds stays text."""
    return markdown_table([[markdown_text(cell) for cell in row] for row in table], "---")
