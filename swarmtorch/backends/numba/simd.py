"""A vector type for Numba, with the arithmetic of a tensor.

Kernels written with it are vectorised by construction, and the formulas of
`numerics.stencils` compile for it unchanged.
"""

import operator
from collections.abc import Callable
from typing import Any

import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from swarmtorch.backends.numba.width import VECTOR_BYTES

I32, I64 = ir.IntType(32), ir.IntType(64)
Lowered = tuple[Any, Callable[..., Any]]


class Vector(types.Type):
    """The Numba type of a SIMD vector, which holds `lanes` numbers of the type `element`."""

    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"Vector({element} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def vector_of(array: Any) -> Vector:
    """The vector type that fills a register with elements of the Numba array type `array`."""
    return Vector(array.dtype, 8 * VECTOR_BYTES // array.dtype.bitwidth)


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    """Emit the code that copies `scalar` to every lane of a vector."""
    empty = ir.VectorType(scalar.type, lanes)(ir.Undefined)
    first = builder.insert_element(empty, scalar, I32(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(I32, lanes)(None))


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`, which returns the type `result`."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, arguments, **options)


def _llvm_suffix(vector: Vector) -> str:
    return f"v{vector.lanes}f{vector.element.bitwidth}"


def _define(function: Any, emit: Callable[..., Any], arity: int, compares: bool = False) -> None:
    """Let `function` take vectors, with any scalar among them broadcast in their precision."""

    def first_vector(operands: Any) -> Any:
        return next((operand for operand in operands if isinstance(operand, Vector)), None)

    def result(*operands: Any) -> Vector | None:
        vector = first_vector(operands)
        return Vector(types.boolean, vector.lanes) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = first_vector(signature.args)
        operands = [
            value
            if isinstance(kind, Vector)
            else broadcast(
                builder, context.cast(builder, value, kind, vector.element), vector.lanes
            )
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return emit(builder, *operands)

    if arity == 1:
        type_callable(function)(lambda _: lambda a: result(a))
        lower_builtin(function, Vector)(lower)
        return
    type_callable(function)(lambda _: lambda a, b: result(a, b))
    for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(function, *kinds)(lower)


def _maximum(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _elementwise(name: str) -> Callable[[Any, Any], Any]:
    """The emitter of LLVM's intrinsic `name`, which takes one vector."""
    return lambda builder, a: call_llvm(
        builder, f"llvm.{name}.v{a.type.count}{a.type.element.intrinsic_name}", a.type, a
    )


_FUSED = ("contract",)  # allows multiply-add, and no other reordering
for _function in operator.add, operator.iadd:
    _define(_function, lambda ll, a, b: ll.fadd(a, b, flags=_FUSED), 2)
_define(operator.sub, lambda ll, a, b: ll.fsub(a, b, flags=_FUSED), 2)
_define(operator.mul, lambda ll, a, b: ll.fmul(a, b, flags=_FUSED), 2)
_define(operator.truediv, lambda ll, a, b: ll.fdiv(a, b), 2)
_define(operator.neg, lambda ll, a: ll.fneg(a), 1)
_define(operator.gt, lambda ll, a, b: ll.fcmp_ordered(">", a, b), 2, compares=True)
_define(torch.minimum, lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b), 2)
_define(torch.maximum, _maximum, 2)
_define(torch.relu, lambda ll, a: _maximum(ll, a.type(None), a), 1)
_define(torch.absolute, _elementwise("fabs"), 1)
_define(torch.sqrt, _elementwise("sqrt"), 1)
_define(torch.floor, _elementwise("floor"), 1)
type_callable(torch.where)(lambda _: lambda mask, a, b: a if isinstance(a, Vector) else None)
lower_builtin(torch.where, Vector, Vector, Vector)(lambda _, ll, __, values: ll.select(*values))


@overload(torch.clamp, jit_options={"forceinline": True})
def _clamp(x: Any, low: Any, high: Any) -> Callable[..., Any]:
    def clamp(x: Any, low: Any, high: Any) -> Any:
        return torch.minimum(torch.maximum(x, low), high)

    return clamp


def element_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit the address of a flat `index` in a contiguous array. Nothing checks the bounds."""
    return builder.gep(context.make_array(kind)(context, builder, array).data, [index])


def vector_address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit the address of the vector that starts at a flat `index` of a contiguous array."""
    vector = context.get_value_type(vector_of(kind))
    start = element_address(context, builder, kind, array, index)
    return builder.bitcast(start, vector.as_pointer())


def _branch_on_count(builder: Any, count: Any, vector: Vector) -> Any:
    """Emit one branch for a `count` that fills the vector, and another for a smaller one.

    Only the second needs a mask, which on some CPUs costs many times as much as the access.
    """
    return builder.if_else(builder.icmp_signed(">=", count, I64(vector.lanes)), likely=True)


def _first_lanes(builder: Any, count: Any, lanes: int) -> Any:
    """Emit a mask that is true in the first `count` lanes."""
    positions = ir.VectorType(I32, lanes)(list(range(lanes)))
    return builder.icmp_signed("<", positions, broadcast(builder, builder.trunc(count, I32), lanes))


@intrinsic
def lanes(_: Any, array: Any) -> Lowered:
    """The number of elements of `array` that a vector holds."""
    return types.intp(array), lambda *_: I64(vector_of(array).lanes)


@intrinsic
def splat(_: Any, array: Any, value: Any) -> Lowered:
    """A vector with `value` in every lane, in the precision of `array`."""
    vector = vector_of(array)
    return vector(array, array.dtype), lambda _, ll, __, args: broadcast(ll, args[1], vector.lanes)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Lowered:
    """Load the vector that starts at array.flat[index]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = vector_address(context, builder, array, *arguments[:2])
        return builder.load(address, align=4, typ=context.get_value_type(signature.return_type))

    return vector_of(array)(array, types.intp), emit


@intrinsic
def element(_: Any, array: Any, index: Any) -> Lowered:
    """Load array.flat[index], without Numba's test for a negative index."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(element_address(context, builder, array, *arguments))

    return array.dtype(array, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Lowered:
    """Start to bring an element into the second-level cache. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = element_address(context, builder, array, *arguments)
        address = builder.bitcast(address, cgutils.voidptr_t)
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, I32(0), I32(2), I32(1))

    return types.none(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Lowered:
    """Store the vector `value`, starting at array.flat[index]."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = vector_address(context, builder, array, *arguments[:2])
        builder.store(arguments[2], address, align=4)

    return types.none(array, types.intp, vector_of(array)), emit


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any) -> Lowered:
    """Load at most `count` elements from array.flat[index] on, with zeros in the other lanes."""
    vector = vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = vector_address(context, builder, array, *arguments[:2])
        kind = context.get_value_type(vector)
        value = cgutils.alloca_once(builder, kind)
        with _branch_on_count(builder, arguments[2], vector) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=4, typ=kind), value)
            with part:
                mask = _first_lanes(builder, arguments[2], vector.lanes)
                name = f"llvm.masked.load.{_llvm_suffix(vector)}.p0"
                loaded = call_llvm(builder, name, kind, address, I32(4), mask, kind(None))
                builder.store(loaded, value)
        return builder.load(value)

    return vector(array, types.intp, types.intp), emit


@intrinsic
def store_first(_: Any, array: Any, index: Any, count: Any, value: Any) -> Lowered:
    """Store at most the first `count` lanes of `value`, starting at array.flat[index]."""
    vector = vector_of(array)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = vector_address(context, builder, array, *arguments[:2])
        with _branch_on_count(builder, arguments[2], vector) as (whole, part):
            with whole:
                builder.store(arguments[3], address, align=4)
            with part:
                mask = _first_lanes(builder, arguments[2], vector.lanes)
                name = f"llvm.masked.store.{_llvm_suffix(vector)}.p0"
                call_llvm(builder, name, ir.VoidType(), arguments[3], address, I32(4), mask)

    return types.none(array, types.intp, types.intp, vector), emit


@intrinsic
def widen(_: Any, vector: Any) -> Lowered:
    """Convert a vector to float64, keeping its number of lanes."""
    wide = Vector(types.float64, vector.lanes)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if vector == wide:
            return arguments[0]
        return builder.fpext(arguments[0], context.get_value_type(wide))

    return wide(vector), emit


@intrinsic
def total(_: Any, vector: Any) -> Lowered:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind, name = arguments[0].type.element, f"llvm.vector.reduce.fadd.{_llvm_suffix(vector)}"
        return call_llvm(builder, name, kind, kind(0), arguments[0], fastmath=("reassoc",))

    return vector.element(vector), emit


@intrinsic
def greatest(_: Any, vector: Any) -> Lowered:
    """The largest of the lanes."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind, name = arguments[0].type.element, f"llvm.vector.reduce.fmax.{_llvm_suffix(vector)}"
        return call_llvm(builder, name, kind, arguments[0])

    return vector.element(vector), emit


@intrinsic
def lane_numbers(_: Any, array: Any) -> Lowered:
    """The vector 0, 1, 2, …, in the precision of `array`."""
    vector = vector_of(array)
    numbers = [float(lane) for lane in range(vector.lanes)]
    return vector(array), lambda context, *_: context.get_value_type(vector)(numbers)
