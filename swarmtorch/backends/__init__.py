"""The operators of `numerics`, fused: Numba for the CPU and Triton for CUDA."""
