"""Processor instructions that Numba has no words for."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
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
        a, b = _as_vector(builder, minuend), _as_vector(builder, subtrahend)
        result = builder.fptrunc(builder.fsub(a, b), _FLOATS)
        target = _address_of_four(context, builder, signature.args[0], array, index)
        builder.store(result, target, align=4)

    if out.dtype == types.float32 and out.layout == "C":
        return types.void(out, types.intp, _FOUR, _FOUR), generate
    return None


@intrinsic
def inverse_roots(_: Any, squares: Any) -> Any:
    """`1 / sqrt(x)` of a tuple of four floats, all at once and to the same last bit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        roots = _call(builder, "llvm.sqrt.v4f64", _DOUBLES, _as_vector(builder, arguments[0]))
        inverses = builder.fdiv(_DOUBLES([1.0] * 4), roots)
        lanes = [builder.extract_element(inverses, ir.IntType(32)(lane)) for lane in range(4)]
        return context.make_tuple(builder, _FOUR, lanes)

    return _FOUR(_FOUR), generate


def _as_vector(builder: Any, four: Any) -> Any:
    vector = ir.Constant(_DOUBLES, ir.Undefined)
    for lane, number in enumerate(cgutils.unpack_tuple(builder, four)):
        vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
    return vector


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


@intrinsic
def finish_streams(_: Any) -> Any:
    """A fence: what this thread has streamed is seen by others before anything it writes next."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if binding.get_process_triple().startswith("x86"):
            _call(builder, "llvm.x86.sse.sfence", ir.VoidType())
        else:
            builder.fence("seq_cst")

    return types.void(), generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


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


@intrinsic
def give_way(_: Any) -> Any:
    """Let another thread have this core, if one is waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _call(builder, "sched_yield", ir.IntType(32))

    return types.void(), generate


if sys.platform == "win32":
    _switch = ctypes.cast(ctypes.windll.kernel32.SwitchToThread, ctypes.c_void_p)
    binding.add_symbol("sched_yield", _switch.value)


@intrinsic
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
