"""The operators of `numerics`, fused: Numba for the CPU and Triton for CUDA.

`base.py` is both the protocol and its definition in plain torch. A fused backend subclasses it, and
is tested against it to rounding.

The formulas come from `numerics/stencils.py`. Torch runs them on tensors, Numba compiles them for
the vector type of `numba/simd.py`, and Triton for its blocks. A backend adds only loops and the
layout of memory.
"""
