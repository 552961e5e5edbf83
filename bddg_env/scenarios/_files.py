"""Scenario files in TOML and JSON, read the way people save them."""

import io
import json
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any, TypeAlias

from bddg_env._support import one_of, whole_number
from bddg_env.scenarios._scenario import PLAYER_KEYS, Scenario

ScenarioLike: TypeAlias = Scenario | Mapping[str, Any] | str | os.PathLike[str]

FORMAT_VERSION = 1
MAX_BYTES = 1_000_000
MAX_DEPTH = 10  # which a zone in GeoJSON may need

_SHIPPED = resources.files("bddg_env.scenarios") / "examples"  # which may lie in a zip file
_NAME = re.compile(r"\w[\w-]*\.toml")  # not an editor's or a system's leavings
_SCENARIO_KEYS = [*PLAYER_KEYS, "zone"]
_LIMIT_KEYS = ["pursuer_limits", "evader_limits"]
_RULE_KEYS = ["capture_radius", "dt", "max_cycles", "assignment", "breach_penalty", *_LIMIT_KEYS]
_RULE_KEYS += ["hand_over", "carrier"]
_OTHER_KEYS = ["format_version", "name", "description", "rules"]
# A string that is never closed runs to the end of its line, which keeps the scan linear.
_STRING_OR_COMMENT = re.compile(
    r"""("{3}|'{3})(?s:.*?)(?:\1|\Z)|"(?:\\.|[^"\n])*"?|'[^'\n]*'?|#.*"""
)


def scenario_names() -> list[str]:
    """The names of the scenarios that ship with the package."""
    names = (path.name for path in _SHIPPED.iterdir() if path.is_file())
    return sorted(name.removesuffix(".toml") for name in names if _NAME.fullmatch(name))


def read_scenario(source: ScenarioLike) -> tuple[Scenario, dict[str, Any]]:
    """The scenario in a file, a mapping or a shipped name, and the rules that come with it."""
    if isinstance(source, Scenario):
        return source, {}
    if isinstance(source, Mapping):
        return _interpret(source)
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"scenario must be a Scenario, a dict, a path or a name, not {source!r:.100}."
        )
    path = _locate(source)
    try:
        return _interpret(_parse(_read_text(path), Path(path.name).suffix.lower()))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _locate(source: str | os.PathLike[str]) -> Traversable:
    path = Path(source).expanduser()
    if path.exists() and not path.is_dir():
        return path
    if path.suffix or len(path.parts) > 1:
        raise FileNotFoundError(f"{path}: there is no such scenario file. Check the path.")
    return _SHIPPED / f"{one_of('scenario', str(source), scenario_names())}.toml"


def _read_text(path: Traversable) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(f"The file is over the limit of {MAX_BYTES:,} bytes. Is it a scenario?")
    # A legacy letter is harmless in a comment or a name, and a syntax error anywhere else.
    return io.TextIOWrapper(io.BytesIO(data), json.detect_encoding(data), errors="replace").read()


def _parse(text: str, suffix: str) -> Any:
    _refuse_deep_nesting(_STRING_OR_COMMENT.sub("", text))
    is_json = suffix == ".json" or text.lstrip().startswith("{")
    try:
        if is_json:
            return json.loads(text, object_pairs_hook=_by_plain_key, parse_float=_number)
        return tomllib.loads(text, parse_float=_number)
    except (json.JSONDecodeError, tomllib.TOMLDecodeError) as error:
        language = "JSON" if is_json else "TOML"
        cure = "Save the file as UTF-8" if "\ufffd" in text else "Correct it there"
        raise ValueError(f"This is not valid {language}: {error}. {cure}.") from None


def _number(text: str) -> float:
    """Many programs write 1000 as 1000.0, also where a whole number is meant."""
    number = float(text)
    return int(number) if number.is_integer() else number


def _refuse_deep_nesting(bare_text: str) -> None:
    depth = deepest = 0
    for bracket in re.findall(r"[\[\]{}]", bare_text):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)
    dotted_key = re.search(rf"(?:\.[\w \t-]*+){{{MAX_DEPTH}}}", bare_text)
    if deepest > MAX_DEPTH or dotted_key:
        raise ValueError(
            f"The file is nested deeper than the limit of {MAX_DEPTH} levels. A scenario needs 4."
        )


def _by_plain_key(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """A table whose keys are in snake case, however they were typed."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])|[\s-]+", "_", str(key).strip()).lower()
        if plain in table:
            raise ValueError(f"The key {plain!r} is given twice. Keep one.")
        table[plain] = value
    return table


def _interpret(content: Any) -> tuple[Scenario, dict[str, Any]]:
    if not isinstance(content, Mapping):
        raise ValueError(f"Expected a table with the keys {', '.join(PLAYER_KEYS)}.")
    table = _by_plain_key(content.items())
    if whole_number("format_version", table.get("format_version", 1), 1) > FORMAT_VERSION:
        raise ValueError("format_version is newer than this release can read. Upgrade bddg-env.")
    section = table.get("rules", {})
    if not isinstance(section, Mapping):
        raise ValueError(f"rules must be a table with keys from: {', '.join(_RULE_KEYS)}.")
    table = _by_plain_key([*table.items(), *section.items()])
    for key in table:
        one_of("key", key, _SCENARIO_KEYS + _RULE_KEYS + _OTHER_KEYS)
    if missing := [key for key in PLAYER_KEYS if key not in table and key != "evader_weights"]:
        raise ValueError(f"The key {missing[0]!r} is missing. Add it.")
    for key in ("zone", *_LIMIT_KEYS):
        if isinstance(table.get(key), Mapping):
            table[key] = _by_plain_key(table[key].items())
    scenario = Scenario(**{key: table[key] for key in _SCENARIO_KEYS if key in table})
    return scenario, {key: table[key] for key in _RULE_KEYS if table.get(key) is not None}
