"""From the bodies of a kernel and its callees to machine code that Python can call."""

from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from bddg_env._compiler._bodies import Body


class Program(NamedTuple):
    """A kernel's machine code, with all that it calls and its wrapper for Python."""

    signature: Any
    description: Any
    object_file: bytes


def link(body: Body) -> Program:
    description = body.description
    context = cpu_target.target_context.subtarget(enable_nrt=False, fndesc=description)
    library = _Library(context.codegen(), description.qualname)
    environment = Environment.from_fndesc(description)
    context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
    for bitcode in body.modules:
        library.module.link_in(binding.parse_bitcode(bitcode))
    return Program(body.signature, description, library.compile())


def load(program: Program) -> Any:
    """Put a program into this process. Returns it in the form that Numba's dispatcher takes."""
    context, description = cpu_target.target_context, program.description
    rtsys.initialize(context)
    library = _Library(context.codegen(), description.qualname)
    library.load(program.object_file)
    entry = context.get_executable(library, description, Environment.from_fndesc(description))
    return compiler.compile_result(signature=program.signature, entry_point=entry, objectmode=False)


class _Library(JITCodeLibrary):
    """One module, which is optimised once."""

    def add_llvm_module(self, module: Any) -> None:
        self.module = module

    def compile(self) -> bytes:
        self.codegen._check_llvm_bugs()
        self.module.verify()
        # SLP does like operations, such as those on x and y, in one instruction.
        passes = self.codegen._module_pass_manager(slp_vectorize=True)
        passes, *builder = passes if isinstance(passes, tuple) else [passes]  # as of Numba 0.61
        passes.run(self.module, *builder)
        for function in self.module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that no program calls into another
        return self.codegen._tm.emit_object(self.module)

    def load(self, object_file: bytes) -> None:
        self.codegen._engine._ee.add_object_file(binding.ObjectFileRef.from_data(object_file))
        self.codegen._engine.finalize_object()

    def get_pointer_to_function(self, name: str) -> int:
        return self.codegen._engine.get_function_address(name)
