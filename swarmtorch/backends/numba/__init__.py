"""Fused, vectorised and threaded CPU kernels that work on the tensors' own memory."""
