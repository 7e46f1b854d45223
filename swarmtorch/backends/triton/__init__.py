"""Fused CUDA kernels. Numbers reach them in tensors, since a scalar argument is always float32."""
