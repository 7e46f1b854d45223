"""Fused CUDA kernels. They take real numbers in tensors, since a scalar is always float32."""
