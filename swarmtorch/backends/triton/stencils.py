"""The formulas of `numerics.stencils`, compiled with Triton's primitives in place of torch's."""

from types import FunctionType
from typing import Any

import triton
import triton.language as tl

from swarmtorch.numerics import stencils


@triton.jit
def _relu(x: tl.tensor) -> tl.tensor:
    return tl.where(x < 0, 0.0, x)


@triton.jit
def _where(condition: tl.tensor, a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.where(condition, a, b)


@triton.jit
def _absolute(x: tl.tensor) -> tl.tensor:
    return tl.abs(x)


@triton.jit
def _minimum(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.minimum(a, b)


@triton.jit
def _maximum(a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.maximum(a, b)


@triton.jit
def _clamp(x: tl.tensor, low: tl.tensor, high: tl.tensor) -> tl.tensor:
    return tl.minimum(tl.maximum(x, low), high)


_names: dict[str, Any] = {
    "__name__": __name__,
    "tl": tl,
    "absolute": _absolute,
    "clamp": _clamp,
    "maximum": _maximum,
    "minimum": _minimum,
    "relu": _relu,
    "where": _where,
    "Tensor": tl.tensor,
    "Bounds": tl.tuple,
    "FaceWeights": tl.tuple,
    **{name: tl.constexpr(value) for name, value in stencils.CONSTANTS.items()},
}
for _formula in stencils.FORMULAS:
    _names[_formula.__name__] = triton.jit(FunctionType(_formula.__code__, _names))

affordable_share = _names["affordable_share"]
bezier = _names["bezier"]
bezier_flux = _names["bezier_flux"]
bounded_flux = _names["bounded_flux"]
bounds_between = _names["bounds_between"]
face_weights = _names["face_weights"]
fifth_order_flux = _names["fifth_order_flux"]
keep_positive = _names["keep_positive"]
near_wall = _names["near_wall"]
paid_flux = _names["paid_flux"]
van_leer_flux = _names["van_leer_flux"]
