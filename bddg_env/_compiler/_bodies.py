"""From a Python function to LLVM's code for it.

Left to itself, Numba would optimise every small function twice, make machine code of it, and do
both again in each of its callers. Here all of that waits for the linker, which does it once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from bddg_env._compiler._shortcuts import Pipeline


class Style(NamedTuple):
    """What LLVM is told about a function."""

    is_inlined: bool = False
    is_unaliased: bool = False


class Body(NamedTuple):
    """A function, translated for one signature."""

    signature: Any
    description: Any  # Numba's, with the name of its symbol
    modules: tuple[bytes, ...]  # its bitcode, and that of all it calls, each after its callers


def translate(function: Callable[..., Any], arguments: tuple[Any, ...], style: Style) -> Body:
    library = _Library(function.__qualname__)
    result = Pipeline(library, arguments).compile_extra(function)
    description = result.fndesc
    description.typemap = description.calltypes = None  # too large to keep
    _mark(library.module.get_global(description.mangled_name), style)
    modules = [_bitcode(library), *(each for body in library.callees for each in body.modules)]
    return Body(result.signature, description, tuple(reversed(dict.fromkeys(reversed(modules)))))


class _Library(JITCodeLibrary):
    """Only collects what Numba writes, and what that calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.callees: list[Body] = []
        self.helpers: list[Any] = []  # Numba's own functions, such as `min`

    def add_ir_module(self, module: Any) -> None:
        self.module = module

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, Body):
            self.callees.append(library)
        elif library is not rtsys.library and library not in self.helpers:
            self.helpers.append(library)


def _mark(function: Any, style: Style) -> None:
    function.linkage = "linkonce_odr"  # dropped wherever every call of it was inlined
    if style.is_inlined:
        function.attributes.add("alwaysinline")
    if style.is_unaliased:
        for argument in function.args:
            if isinstance(argument.type, ir.PointerType):
                argument.add_attribute("noalias")


def _bitcode(library: _Library) -> bytes:
    module = binding.parse_assembly(str(library.module))
    for helper in library.helpers:
        module.link_in(helper._get_module_for_linking(), preserve=True)
    # Numba numbers its helpers anew in each process, so their names must not meet another's.
    for function in module.functions:
        if function.name.startswith("_ZN5numba") and not function.is_declaration:
            function.linkage = "internal"
    return module.as_bitcode()
