"""The size of this CPU's widest registers. A wider vector would leave too few of them."""

from llvmlite import binding

VECTOR_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32
