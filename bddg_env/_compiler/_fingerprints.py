"""A digest of all that a kernel is compiled from.

It is taken from the code and constants in memory, which are what the compiler reads. Files would
not do: they may be zipped, missing or edited since the import, and a program may patch a function.
"""

import dis
import hashlib
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.types.containers import BaseTuple

from bddg_env._compiler._bodies import translate
from bddg_env._compiler._linker import link

_PACKAGE = __name__.partition(".")[0]
_DIGESTS: dict[FunctionType, set[str]] = {}  # all that each function has had in this process


def fingerprint(kernel: Dispatcher, arguments: tuple[Any, ...]) -> str | None:
    """None if the kernel or one that it calls has changed, and may hold code from before."""
    reader = _Reader()
    digest = _digest([reader.describe(kernel), *map(_describe_type, arguments)])
    return digest if all(len(_DIGESTS[function]) == 1 for function in reader.digests) else None


@cache
def compiler_fingerprint() -> str:
    return _digest(_Reader().describe([translate, link]))


class _Reader:
    def __init__(self) -> None:
        self.digests: dict[FunctionType, str] = {}

    def describe(self, value: Any) -> Any:
        """Something whose `repr` is the same in every process, unless the value differs."""
        if isinstance(value, Dispatcher):
            return self._function(value.py_func), getattr(value, "style", value.targetoptions)
        value = getattr(value, "_defn", value)  # of an intrinsic
        value = getattr(value, "__wrapped__", value)  # of a cache
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            return value.co_code, value.co_names, self.describe(value.co_consts)
        if isinstance(value, type) and _is_ours(value.__module__):
            members = [self.describe(m) for m in vars(value).values() if _is_our_code(m)]
            return repr(value), getattr(value, "_fields", None), members
        if isinstance(value, tuple | list):
            return self.describe(type(value)), [*map(self.describe, value)]
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, np.ndarray):
            return value.dtype, value.shape, value.tobytes()
        if type(value).__repr__ is object.__repr__:  # which would give its address
            return type(value)
        return sorted(map(repr, value)) if isinstance(value, frozenset) else value

    def _function(self, function: FunctionType) -> str:
        if function not in self.digests:
            self.digests[function] = ""  # for one that refers to itself
            code, known = function.__code__, function.__globals__
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            used = [_look_up(known[name], path) for name, *path in _globals(code) if name in known]
            parts = self.describe([code, function.__defaults__, cells, used])
            self.digests[function] = _digest(parts)
            _DIGESTS.setdefault(function, set()).add(self.digests[function])
        return self.digests[function]


@cache
def _globals(code: CodeType) -> list[list[str]]:
    """The global names that the code reads, each with the attributes that follow it."""
    paths: list[list[str]] = []
    path: list[str] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            paths.append(path := [instruction.argval])
        elif instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(instruction.argval)
        elif instruction.opname != "EXTENDED_ARG":
            path = []
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return paths + [path for each in inner for path in _globals(each)]


def _look_up(value: Any, attributes: list[str]) -> Any:
    for name in attributes:
        if isinstance(value, ModuleType) and _is_ours(value.__name__):
            value = getattr(value, name)
    return value


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] == _PACKAGE


def _is_our_code(value: Any) -> bool:
    return isinstance(value, FunctionType | type) and _is_ours(value.__module__)


def _describe_type(kind: Any) -> Any:
    """The name of a named tuple's type leaves out its class's module and fields."""
    if not isinstance(kind, BaseTuple):
        return str(kind)
    named = getattr(kind, "instance_class", None), getattr(kind, "fields", None)
    return named, [*map(_describe_type, kind)]


def _digest(description: Any) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()
