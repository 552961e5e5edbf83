"""Argument checks, type aliases and optional imports, shared by this project's packages."""

from bddg_env._compiler import is_terminal
from bddg_env._support._checks import (
    LARGEST,
    TEAMS,
    Array,
    all_finite,
    are_numbers,
    finite_array,
    import_extra,
    meant_as,
    name_of,
    non_negative,
    one_of,
    other_team,
    positive,
    target_list,
    whole_number,
)
from bddg_env._support._copies import with_own_arrays
from bddg_env._support._moved import redirect_modules
from bddg_env._support._outputs import check_outputs, naming_write_errors
from bddg_env._support._progress import advance, progress_bar
from bddg_env._support._threads import run_side_by_side, start_or_run
from bddg_env._support._tolerances import FIXED_CELL, POINT_TOLERANCE

__all__ = [
    "FIXED_CELL",
    "LARGEST",
    "POINT_TOLERANCE",
    "TEAMS",
    "Array",
    "advance",
    "all_finite",
    "are_numbers",
    "check_outputs",
    "finite_array",
    "import_extra",
    "is_terminal",
    "meant_as",
    "name_of",
    "naming_write_errors",
    "non_negative",
    "one_of",
    "other_team",
    "positive",
    "progress_bar",
    "redirect_modules",
    "run_side_by_side",
    "start_or_run",
    "target_list",
    "whole_number",
    "with_own_arrays",
]
