"""Fused CUDA kernels. Numbers halo them in tensors, since a scalar argument is always float32."""
