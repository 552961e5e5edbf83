"""Numba's writer of LLVM code, made briefer where kernels use it most. The results are the same."""

import operator
from collections import Counter
from itertools import chain
from typing import Any

from numba.core import cgutils, lowering, types
from numba.core.ir import Assign
from numba.core.types.containers import BaseTuple


class Lower(lowering.Lower):
    def init(self) -> None:
        """What the first block sets for good, as most arguments, needs no place on the stack."""
        super().init()
        assigned = {
            k: [each.target.name for each in block.find_insts(Assign)]
            for k, block in self.blocks.items()
        }
        counts = Counter(chain(*assigned.values()))
        self._singly_assigned_vars |= {
            name for name in assigned[self.firstblk] if counts[name] == 1
        }

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        """With no reference to count down, the old value need not be read."""
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_binop(self, result_type: Any, expression: Any, operation: Any) -> Any:
        """Arithmetic, without three more searches for a form with constant operands."""
        signature = self.fndesc.calltypes[expression]
        if (
            operation is operator.pow
            and expression.static_rhs == 2
            and signature.return_type == types.float64
        ):
            base = self._cast_var(expression.lhs, types.float64)
            return self.context.cast(
                self.builder, self.builder.fmul(base, base), types.float64, result_type
            )
        has_numbers = all(isinstance(kind, types.Number | types.Boolean) for kind in signature.args)
        if not has_numbers or operation in (operator.pow, operator.ipow):  # which has such a form
            return super().lower_binop(result_type, expression, operation)
        operands = [*map(self._cast_var, (expression.lhs, expression.rhs), signature.args)]
        result = self.context.get_function(operation, signature)(self.builder, operands)
        return self.context.cast(self.builder, result, signature.return_type, result_type)

    def lower_getitem(
        self, result_type: Any, expression: Any, array: Any, index: Any, signature: Any
    ) -> Any:
        """An element or a row of a contiguous array, without a copy of the array on the stack."""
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
