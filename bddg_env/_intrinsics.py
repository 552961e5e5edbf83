"""Two processor instructions that Numba has no words for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_FOUR = types.UniTuple(types.float64, 4)


@intrinsic
def store_row(_: Any, out: Any, row: Any, values: Any, origin: Any) -> Any:
    """`out.reshape(-1, 4)[row] = values - origin`, four numbers at a time.

    `out` is contiguous float32; `values` and `origin` are tuples of four floats.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, minuend, subtrahend = arguments
        doubles, floats = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.FloatType(), 4)

        def as_vector(numbers: Any) -> Any:
            vector = ir.Constant(doubles, ir.Undefined)
            for lane in range(4):
                number = builder.extract_value(numbers, lane)
                vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
            return vector

        result = builder.fptrunc(builder.fsub(as_vector(minuend), as_vector(subtrahend)), floats)
        data = context.make_array(signature.args[0])(context, builder, array).data
        rows = builder.bitcast(data, floats.as_pointer())
        builder.store(result, builder.gep(rows, [index]), align=4)

    if out.dtype == types.float32 and out.layout == "C":
        return types.void(out, types.intp, _FOUR, _FOUR), generate
    return None


@intrinsic
def atomic_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    """`counters[index] += amount` as one step for all threads. Returns the old int64 count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, position, addend = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        return builder.atomic_rmw("add", builder.gep(data, [position]), addend, "seq_cst")

    if counters.dtype == types.int64 and counters.layout == "C":
        return types.int64(counters, types.intp, types.int64), generate
    return None
