"""Numba's contexts for typing and for writing code, spared the work that kernels do not need."""

from functools import cache
from typing import Any

from numba.core import callconv, compiler, cpu, types, typing
from numba.core.datamodel.models import PrimitiveModel
from numba.core.datamodel.packer import ArgPacker
from numba.core.registry import cpu_target
from numba.core.types.containers import BaseNamedTuple


@cache
def target_context() -> Any:
    """Numba's own under our classes, with their tables shared."""
    cpu_target.target_context.refresh()
    context: Any = object.__new__(_Context)
    typer: Any = object.__new__(_Types)
    vars(typer).update(vars(cpu_target.typing_context), resolved={})
    vars(context).update(vars(cpu_target.target_context), typing_context=typer, sizes={})
    return context.subtarget(
        enable_nrt=False, error_model=callconv.NumpyErrorModel(context.call_conv)
    )


class Whole(tuple[Any, ...]):
    """The types of arguments that are passed as they are. Numba would unpack every field."""


class Flags(compiler.Flags):
    """The same for all kernels. Numba would compare them one by one for each overload it tries."""

    def __init__(self, original: Any = None) -> None:
        super().__init__(original)
        self.error_model, self.nrt = "numpy", False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flags)

    def __hash__(self) -> int:
        return 0


class _Types(typing.Context):
    """Remembers the type of `a + b` and the like, which Numba finds by trying every overload."""

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return super().resolve_function_type(function, arguments, keywords)
        key = function, tuple(arguments)
        if key not in self.resolved:
            self.resolved[key] = super().resolve_function_type(function, arguments, keywords)
        return self.resolved[key]


class _Context(cpu.CPUContext):
    @property
    def call_conv(self) -> Any:
        return _Calls(self)

    def get_abi_sizeof(self, kind: Any) -> int:
        """LLVM is asked once for each type, since that takes a module of its own."""
        if (name := str(kind)) not in self.sizes:
            self.sizes[name] = super().get_abi_sizeof(kind)
        return self.sizes[name]

    def get_arg_packer(self, kinds: Any) -> Any:
        models = self.data_model_manager
        return ArgPacker(_WholeModels(models) if isinstance(kinds, Whole) else models, kinds)

    def refresh(self) -> None:
        """Take in new intrinsics. Numba would also redo its imports, after each failed search."""
        for registry in self._registries:
            self.install_registry(registry)


class _Calls(callconv.CPUCallConv):
    def return_status_propagate(self, builder: Any, status: Any) -> None:
        """Pass an error on, without a look for a `try` that no kernel has."""
        builder.store(status.excinfoptr, self._get_excinfo_argument(builder.function))
        builder.ret(status.code)


class _WholeModels:
    """Numba's models of types, except that an array or a named tuple counts as one value."""

    def __init__(self, models: Any) -> None:
        self._models = models

    def lookup(self, kind: Any) -> Any:
        model = self._models.lookup(kind)
        if isinstance(kind, types.Array | BaseNamedTuple):
            return PrimitiveModel(self._models, kind, model.get_value_type())
        return model
