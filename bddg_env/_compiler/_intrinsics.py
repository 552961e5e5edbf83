"""Two processor instructions that Numba has no words for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FOUR = types.UniTuple(types.float64, 4)


@intrinsic
def store_four(_: Any, out: Any, start: Any, values: Any, origin: Any) -> Any:
    """`out[start : start + 4] = values - origin`, all four at once.

    `out` is contiguous float32; `values` and `origin` are tuples of four floats.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, minuend, subtrahend = arguments
        doubles, floats = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.FloatType(), 4)

        def as_vector(numbers: list[Any]) -> Any:
            vector = ir.Constant(doubles, ir.Undefined)
            for lane, number in enumerate(numbers):
                vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
            return vector

        a, b = (as_vector(cgutils.unpack_tuple(builder, four)) for four in (minuend, subtrahend))
        result = builder.fptrunc(builder.fsub(a, b), floats)
        data = context.make_array(signature.args[0])(context, builder, array).data
        target = builder.bitcast(builder.gep(data, [index]), floats.as_pointer())
        builder.store(result, target, align=4)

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
