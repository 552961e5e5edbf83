"""Processor instructions that Numba has no words for."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FOUR = types.UniTuple(types.float64, 4)
_DOUBLES, _FLOATS = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.FloatType(), 4)


@intrinsic
def store_four(_: Any, out: Any, start: Any, values: Any, origin: Any) -> Any:
    """`out[start : start + 4] = values - origin`, all four at once.

    `out` is contiguous float32; `values` and `origin` are tuples of four floats.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, minuend, subtrahend = arguments

        def as_vector(numbers: list[Any]) -> Any:
            vector = ir.Constant(_DOUBLES, ir.Undefined)
            for lane, number in enumerate(numbers):
                vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
            return vector

        a, b = (as_vector(cgutils.unpack_tuple(builder, four)) for four in (minuend, subtrahend))
        result = builder.fptrunc(builder.fsub(a, b), _FLOATS)
        target = _address_of_four(context, builder, signature.args[0], array, index)
        builder.store(result, target, align=4)

    if out.dtype == types.float32 and out.layout == "C":
        return types.void(out, types.intp, _FOUR, _FOUR), generate
    return None


@intrinsic
def stream_four(_: Any, out: Any, source: Any, start: Any) -> Any:
    """Copy four float32 from `start` on straight to memory, past the caches.

    Both arrays are contiguous, and the four begin at a multiple of 16 bytes in `out`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, origin = (
            _address_of_four(context, builder, signature.args[k], arguments[k], arguments[2])
            for k in range(2)
        )
        store = builder.store(builder.load(origin, align=4), target, align=16)
        store.set_metadata("nontemporal", builder.module.add_metadata([ir.IntType(32)(1)]))

    if all(array.dtype == types.float32 and array.layout == "C" for array in (out, source)):
        return types.void(out, source, types.intp), generate
    return None


def _address_of_four(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _FLOATS.as_pointer())


@intrinsic
def atomic_add(_: Any, counter: Any, amount: Any) -> Any:
    """`counter[0] += amount` as one step for all threads. Returns the old int64 count."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, addend = arguments
        data = context.make_array(signature.args[0])(context, builder, array).data
        return builder.atomic_rmw("add", data, addend, "seq_cst")

    return (types.int64(counter, types.int64), generate) if counter.dtype == types.int64 else None
