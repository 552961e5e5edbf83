"""From the bodies of a kernel and its callees to machine code that Python can call."""

from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import compiler, config
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from bddg_env._compiler._bodies import Body
from bddg_env._compiler._contexts import target_context


class Program(NamedTuple):
    """A kernel's machine code, with all that it calls and its wrapper for Python."""

    signature: Any
    description: Any
    object_file: bytes


def link(body: Body, is_light: bool) -> Program:
    description = body.description
    context = target_context().subtarget(fndesc=description)
    library = _Library(context.codegen(), description.qualname)
    environment = Environment.from_fndesc(description)
    context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
    library.module.link_in(_merged(body.modules))
    return Program(body.signature, description, library.compile(1 if is_light else config.OPT))


def load(program: Program) -> Any:
    """Put a program into this process. Returns it in the form that Numba's dispatcher takes."""
    context, description = cpu_target.target_context, program.description
    rtsys.initialize(context)
    library = _Library(context.codegen(), description.qualname)
    library.load(program.object_file)
    entry = context.get_executable(library, description, Environment.from_fndesc(description))
    return compiler.compile_result(signature=program.signature, entry_point=entry, objectmode=False)


def _merged(bitcodes: tuple[bytes, ...]) -> Any:
    """In groups, since LLVM reads the whole of a module each time that it adds to it."""
    if len(bitcodes) == 1:
        return binding.parse_bitcode(bitcodes[0])
    module, *others = (_merged(bitcodes[k::8]) for k in range(min(8, len(bitcodes))))
    for other in others:
        module.link_in(other)
    return module


class _Library(JITCodeLibrary):
    """One module, which is optimised once."""

    def add_llvm_module(self, module: Any) -> None:
        self.module = module

    def compile(self, level: int) -> bytes:
        self.codegen._check_llvm_bugs()
        self._relink("weak_odr", "linkonce_odr")  # to be dropped once every call is inlined
        self.module.verify()
        # SLP does like operations, such as those on x and y, in one instruction.
        passes = self.codegen._module_pass_manager(opt=level, slp_vectorize=True)
        passes, *builder = passes if isinstance(passes, tuple) else [passes]  # as of Numba 0.61
        passes.run(self.module, *builder)
        self._relink("linkonce_odr", "internal")  # so that no program calls into another
        return self.codegen._tm.emit_object(self.module)

    def _relink(self, before: str, after: str) -> None:
        for function in self.module.functions:
            if function.linkage.name == before:
                function.linkage = after

    def load(self, object_file: bytes) -> None:
        self.codegen._engine._ee.add_object_file(binding.ObjectFileRef.from_data(object_file))
        self.codegen._engine.finalize_object()

    def get_pointer_to_function(self, name: str) -> int:
        return self.codegen._engine.get_function_address(name)
