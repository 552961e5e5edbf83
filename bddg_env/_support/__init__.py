"""Argument checks, type aliases and optional imports, shared by this project's packages."""

from bddg_env._support._checks import (
    LARGEST,
    TEAMS,
    Array,
    all_finite,
    decode_text,
    finite_array,
    import_extra,
    non_negative,
    one_of,
    other_team,
    positive,
    target_list,
    whole_number,
)
from bddg_env._support._copies import with_own_arrays

__all__ = [
    "LARGEST",
    "TEAMS",
    "Array",
    "all_finite",
    "decode_text",
    "finite_array",
    "import_extra",
    "non_negative",
    "one_of",
    "other_team",
    "positive",
    "target_list",
    "whole_number",
    "with_own_arrays",
]
