"""Numba's translator, spared the work that kernels do not need. What they compute is the same."""

import operator
from functools import cache
from typing import Any

from numba.core import cgutils, compiler, cpu, lowering, typed_passes, types, typing
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target
from numba.core.types.containers import BaseTuple

# Kernels have no inner functions, array expressions or references to count.
_NEEDLESS_PASSES = (
    "annotate_types",
    "dump_parfor_diagnostics",
    "inline_closure_likes",
    "inline_inlinables",
    "ir_legalization",
    "make_function_op_code_to_jit_function",
    "nopython_rewrites",
    "with_lifting",
)


class Pipeline(compiler.Compiler):
    """Writes a function's LLVM code into a library, and stops there."""

    def __init__(self, library: Any, arguments: tuple[Any, ...]) -> None:
        flags, context = _Flags(), _context()
        flags.error_model, flags.nrt = "numpy", False
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        super().__init__(context.typing_context, context, library, arguments, None, flags, {})

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_Lowering if stage is typed_passes.NativeLowering else stage, description)
            for stage, description in pipeline.passes
            if stage.name() not in _NEEDLESS_PASSES
        ]
        return [pipeline]


class _Flags(compiler.Flags):
    """The same for all kernels. Numba would compare them one by one for each overload it tries."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags)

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
    def refresh(self) -> None:
        """Take in new intrinsics. Numba would also redo its imports, after each failed search."""
        for registry in self._registries:
            self.install_registry(registry)


@cache
def _context() -> Any:
    """Numba's own contexts under our classes, with their tables shared."""
    cpu_target.target_context.refresh()
    context: Any = object.__new__(_Context)
    typer: Any = object.__new__(_Types)
    vars(typer).update(vars(cpu_target.typing_context), resolved={})
    vars(context).update(vars(cpu_target.target_context), typing_context=typer)
    return context


class _Lower(lowering.Lower):
    def lower_binop(self, result_type: Any, expression: Any, operation: Any) -> Any:
        """Arithmetic, without three more searches for a form with constant operands."""
        signature = self.fndesc.calltypes[expression]
        has_numbers = all(isinstance(kind, types.Number | types.Boolean) for kind in signature.args)
        if not has_numbers or operation in (operator.pow, operator.ipow):  # which has such a form
            return super().lower_binop(result_type, expression, operation)
        operands = [*map(self._cast_var, (expression.lhs, expression.rhs), signature.args)]
        result = self.context.get_function(operation, signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, result_type)

    def lower_getitem(
        self, result_type: Any, expression: Any, array: Any, index: Any, signature: Any
    ) -> Any:
        """An element or a row of a contiguous array, in a quarter of Numba's instructions."""
        kind, index_kind = signature.args
        index_kinds = index_kind if isinstance(index_kind, BaseTuple) else [index_kind]
        is_plain = type(kind) is types.Array and kind.layout == "C" and kind.aligned
        is_plain &= all(each in (types.intp, types.uintp) for each in index_kinds)
        if not is_plain or self.context.enable_boundscheck:
            return super().lower_getitem(result_type, expression, array, index, signature)
        value = self._cast_var(index, index_kind)
        values = (
            [value] if [index_kind] == index_kinds else cgutils.unpack_tuple(self.builder, value)
        )
        indices = list(zip(values, index_kinds, strict=True))
        item = self._item(kind, self._cast_var(array, kind), indices, signature.return_type)
        return self.context.cast(self.builder, item, signature.return_type, result_type)

    def _item(self, kind: Any, array: Any, indices: list[tuple[Any, Any]], item_kind: Any) -> Any:
        builder, model = self.builder, self.context.data_model_manager[kind]
        shape = cgutils.unpack_tuple(builder, model.get(builder, array, "shape"))
        offset, count = cgutils.intp_t(0), cgutils.intp_t(1)
        for (index, index_kind), length in zip(indices, shape, strict=False):
            if index_kind.signed:
                from_end = builder.icmp_signed("<", index, index.type(0))
                index = builder.select(from_end, builder.add(index, length), index)
            offset = builder.add(builder.mul(offset, length), index)
        for length in shape[len(indices) :]:
            offset, count = builder.mul(offset, length), builder.mul(count, length)
        address = builder.gep(model.get(builder, array, "data"), [offset])
        if len(indices) == kind.ndim:
            return self.context.unpack_value(builder, kind.dtype, address)
        strides = cgutils.unpack_tuple(builder, model.get(builder, array, "strides"))
        fields = {
            "nitems": count,
            "itemsize": model.get(builder, array, "itemsize"),
            "data": address,
            "shape": cgutils.pack_array(builder, shape[len(indices) :]),
            "strides": cgutils.pack_array(builder, strides[len(indices) :]),
        }
        row_model = self.context.data_model_manager[item_kind]
        row = row_model.get_value_type()(None)
        for name, field in fields.items():
            row = row_model.set(builder, row, field, name)
        return row


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "bddg_lowering"
    lowering_class = _Lower
