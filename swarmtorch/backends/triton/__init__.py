"""Fused CUDA kernels. Real numbers are passed in tensors, since Triton's scalars are float32."""
