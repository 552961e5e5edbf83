"""A few operations that Numba has no words for. Each also has a form for plain Python."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_FOUR, _DOUBLES = types.UniTuple(types.float64, 4), ir.VectorType(ir.DoubleType(), 4)


def _intrinsic(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    return lambda typer: plain if numba.config.DISABLE_JIT else intrinsic(typer)


def _as_vector(builder: Any, four: Any) -> Any:
    vector = ir.Constant(_DOUBLES, ir.Undefined)
    for lane, number in enumerate(cgutils.unpack_tuple(builder, four)):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


@_intrinsic(lambda squares: 1 / np.sqrt(squares))
def inverse_roots(_: Any, squares: Any) -> Any:
    """`1 / sqrt(x)` of a tuple of four floats, which takes no longer than that of one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        sqrt = cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v4f64")
        roots = builder.call(sqrt, [_as_vector(builder, arguments[0])])
        inverses = builder.fdiv(_DOUBLES([1.0] * 4), roots)
        lanes = [builder.extract_element(inverses, ir.IntType(32)(lane)) for lane in range(4)]
        return context.make_tuple(builder, _FOUR, lanes)

    return _FOUR(_FOUR), generate


@_intrinsic(lambda out, at, values, origin: np.subtract(values, origin, out=out[at : at + 4]))
def store_four(_: Any, out: Any, start: Any, values: Any, origin: Any) -> Any:
    """`out[start : start + 4] = values - origin`, as one instruction for all four.

    `out` is contiguous float32; `values` and `origin` are tuples of four floats.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, index, minuend, subtrahend = arguments
        floats = ir.VectorType(ir.FloatType(), 4)
        difference = builder.fsub(_as_vector(builder, minuend), _as_vector(builder, subtrahend))
        data = context.make_array(signature.args[0])(context, builder, array).data
        target = builder.bitcast(builder.gep(data, [index]), floats.as_pointer())
        builder.store(builder.fptrunc(difference, floats), target, align=4)

    if out.dtype == types.float32 and out.layout == "C":
        return types.void(out, types.intp, _FOUR, _FOUR), generate
    return None


@_intrinsic(lambda array, shape: array)
def shaped(_: Any, array: Any, shape: Any) -> Any:
    """A contiguous array with its shape said again, unchecked, so the compiler sees constants."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        lengths = cgutils.unpack_tuple(builder, arguments[1])
        itemsize = context.get_abi_sizeof(context.get_data_type(array.dtype))
        strides = [context.get_constant(types.intp, itemsize)]
        for length in lengths[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        layout = {"shape": lengths, "strides": strides, "itemsize": itemsize}
        context.populate_array(view, data=view.data, meminfo=None, **layout)
        return view._getvalue()

    if array.layout == "C":
        return array(array, types.UniTuple(types.intp, array.ndim)), generate
    return None
