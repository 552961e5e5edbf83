"""Every public name is in the reference, with its explanation."""

import ast
import importlib
import inspect
import itertools
import pkgutil
import re
import sys
from dataclasses import is_dataclass
from functools import cache, cached_property
from pathlib import Path

import pytest

from helpers import ROOT

REFERENCE = "".join(page.read_text() for page in sorted(ROOT.glob("docs/reference/*.md")))
MODULES = re.findall(r"automodule:: (\S+)", REFERENCE)


def is_ours(value):
    return getattr(value, "__module__", "").startswith("bddg_")


def assigned_names(statement):
    nodes = ast.walk(statement) if isinstance(statement, ast.Assign | ast.AnnAssign) else []
    return [n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)]


@cache
def variables(owner):
    """The public ones of a module or class, each with whether a docstring follows it."""
    body = ast.parse(inspect.getsource(owner)).body
    body = body[0].body if inspect.isclass(owner) else body
    return {
        name: isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant)
        for statement, following in itertools.pairwise([*body, None])
        for name in assigned_names(statement)
        if not name.startswith("_")
    }


def late_names(module):
    return list(getattr(module, "_NEEDING_PYTORCH", ()))


def public_names(module):
    if hasattr(module, "__all__"):
        return module.__all__ + late_names(module)
    defined = [name for name, value in vars(module).items() if inspect.getmodule(value) is module]
    return [name for name in [*defined, *variables(module)] if not name.startswith("_")]


def has_docstring(value):
    if not inspect.isclass(value):
        return bool(inspect.getdoc(value))  # a method may inherit one
    return not (value.__doc__ or f"{value.__name__}(").startswith(f"{value.__name__}(")


def explains(owner, variable):
    """By a docstring under it, or in the owner's: in backticks, or at the head of an entry."""
    mention = rf"`{variable}\b|^ *(\w+, )*{variable}(, \w+)*:"
    return variables(owner).get(variable) or re.search(mention, owner.__doc__ or "", re.MULTILINE)


def unexplained_members(kind):
    for base in filter(is_ours, kind.__mro__):
        for name, member in vars(base).items():
            is_code = inspect.isroutine(member) or isinstance(member, property | cached_property)
            is_method = is_code and not name.startswith("_") and name not in variables(base)
            if is_method and not has_docstring(getattr(kind, name)):
                yield name
    if is_dataclass(kind) or issubclass(kind, tuple):
        yield from (field for field in variables(kind) if not explains(kind, field))


def unexplained(module):
    family = [each for name, each in sys.modules.items() if name.startswith(module.__name__)]
    for name in public_names(module):
        value = getattr(module, name)
        if inspect.ismodule(value) or (callable(value) and is_ours(value)):
            is_explained = has_docstring(value)
        else:
            is_explained = any(explains(home, name) for home in family if name in vars(home))
        if not is_explained:
            yield name
        if inspect.isclass(value) and is_ours(value):
            yield from (f"{name}.{member}" for member in unexplained_members(value))


@pytest.mark.parametrize("name", MODULES)
def test_no_public_name_lacks_a_docstring(name):
    module = pytest.importorskip(name)  # `make test-batched` has every extra that they need
    assert module.__doc__
    assert list(unexplained(module)) == []


@pytest.mark.parametrize("name", ["bddg_env", "bddg_agents", "bddg_training"])
def test_the_reference_has_every_public_module_and_late_name(name):
    package = importlib.import_module(name)
    for _, inner, is_folder in pkgutil.iter_modules(package.__path__):
        opening = Path(package.__path__[0], inner, "__init__.py")
        text = opening.read_text() if is_folder else "__all__"
        is_public = inner[0] != "_" and "__all__" in text and "Nothing here is public" not in text
        assert (f"{name}.{inner}" in MODULES) == is_public, inner
    assert [late for late in late_names(package) if f":: {late}\n" not in REFERENCE] == []
