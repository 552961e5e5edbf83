"""From a Python function to LLVM's code for it.

Left to itself, Numba would optimise every small function twice, make machine code of it, and do
both again in each of its callers. Here all of that waits for the linker, which does it once.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import bytecode, funcdesc, typed_passes, typing, untyped_passes
from numba.core.analysis import dead_branch_prune
from numba.core.compiler import StateDict, _CompileStatus
from numba.core.runtime import rtsys
from numba.core.targetconfig import ConfigStack

from bddg_env._compiler._contexts import Flags, Whole, target_context
from bddg_env._compiler._lowering import Lower


class Style(NamedTuple):
    """What LLVM is told about a function."""

    is_inlined: bool = False
    is_unaliased: bool = False
    is_light: bool = False


class Body(NamedTuple):
    """A function, translated for one signature."""

    signature: Any
    description: Any  # Numba's, with the name of its symbol
    modules: tuple[bytes, ...]  # its bitcode, and that of all it calls


def translate(function: Callable[..., Any], arguments: tuple[Any, ...], style: Style) -> Body:
    context, library = target_context(), _Library()
    with ConfigStack().enter(Flags()):
        typed = _typed(function, arguments, context)
        description = funcdesc.PythonFunctionDescriptor.from_specialized_function(
            typed.func_ir,
            typed.typemap,
            typed.return_type,
            typed.calltypes,
            mangler=context.mangler,
            inline=style.is_inlined,
            noalias=style.is_unaliased,
            abi_tags=(),
        )
        if style.is_inlined and not style.is_unaliased:  # which is said of each pointer
            description.argtypes = Whole(description.argtypes)
        with context.push_code_library(library):
            Lower(context, library, description, typed.func_ir, metadata={}).lower()
    description.typemap = description.calltypes = None  # too large to keep
    modules = [library.bitcode(), *(each for body in library.callees for each in body.modules)]
    return Body(
        typing.signature(typed.return_type, *arguments), description, tuple(dict.fromkeys(modules))
    )


def _typed(function: Callable[..., Any], arguments: tuple[Any, ...], context: Any) -> Any:
    """Numba's passes, less those for inner functions, array expressions and reference counts."""
    state = StateDict(args=arguments, return_type=None, typemap=None, calltypes=None, locals={})
    state.update(typingctx=context.typing_context, targetctx=context, flags=Flags())
    state.status = _CompileStatus(can_fallback=False)
    state.func_id = bytecode.FunctionIdentity.from_function(function)
    for stage in (
        untyped_passes.ExtractByteCode,
        untyped_passes.TranslateByteCode,
        untyped_passes.RewriteSemanticConstants,
        _PruneBranches,
        untyped_passes.GenericRewrites,
        untyped_passes.ReconstructSSA,
        _PruneBranches,
        typed_passes.NopythonTypeInference,
    ):
        stage().run_pass(state)
    if any(any(block.find_exprs("phi")) for block in state.func_ir.blocks.values()):
        typed_passes.PreLowerStripPhis().run_pass(state)
    return state


class _PruneBranches:
    def run_pass(self, state: Any) -> None:
        dead_branch_prune(state.func_ir, state.args)


class _Library:
    """In place of Numba's. It only collects what is written, and what that calls."""

    def __init__(self) -> None:
        self.callees: list[Body] = []
        self._helpers: list[Any] = []  # Numba's own functions, such as `min`

    def create_ir_module(self, name: str) -> Any:
        return target_context().codegen()._create_empty_module(name)

    def add_ir_module(self, module: Any) -> None:
        self._module = module

    def add_linking_library(self, library: Any) -> None:
        if isinstance(library, Body):
            self.callees.append(library)
        elif library is not rtsys.library and library not in self._helpers:
            self._helpers.append(library)

    def bitcode(self) -> bytes:
        module = binding.parse_assembly(str(self._module))
        for helper in self._helpers:
            module.link_in(helper._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration:
                # Numba numbers its helpers anew in each process, so theirs must not meet by name.
                is_helper = function.name.startswith("_ZN5numba")
                function.linkage = "internal" if is_helper else "weak_odr"
        return module.as_bitcode()
