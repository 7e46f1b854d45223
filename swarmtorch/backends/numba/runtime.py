"""Compiles the kernels, caches them, and spreads them over threads.

Kernels release the GIL and run on Python threads. Numba's own thread pools are left alone:
they are not safe across a fork, and can clash with torch's.
"""

import hashlib
import math
import os
import platform
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from swarmtorch.backends.base import KernelError, P, T
from swarmtorch.backends.numba.simd import Lowered, call_llvm
from swarmtorch.backends.numba.width import VECTOR_BYTES
from swarmtorch.numerics import stencils

Array = NDArray[Any]

_CACHE_LINE = 64
_CELLS_PER_THREAD = 100_000  # fewer cells take less time than waking a thread

# Kernels allocate nothing, so they need no reference counts (`_nrt`).
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
helper = register_jitable(forceinline=True, **_OPTIONS)

for _formula in stencils.FORMULAS:
    helper(_formula)


@cache
def _cache_folder() -> str | None:
    """A writable folder for compiled kernels, or None if there is none.

    Its name is a hash of all the kernels' sources, since Numba itself notices changes only in the
    file that defines a kernel.
    """
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(stencils.__file__)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), user_cache]):
        folder = Path(root, "swarmtorch", f"{digest}-{VECTOR_BYTES}")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


class _KernelCache(FunctionCache):
    """Numba's cache, which here loads a kernel without first importing the compiler and SciPy.

    Cached code would need those only for reference counts, which the kernels do without.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Decorate a kernel to be compiled on first use, and cached on disk if that is possible."""
    config: Any = numba.config
    folder, previous = _cache_folder(), config.CACHE_DIR
    config.CACHE_DIR = folder or previous
    try:
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
        if folder:
            compiled._cache = _KernelCache(function)
        return compiled
    finally:
        config.CACHE_DIR = previous


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """The thread pool of one process. Each needs its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(max_workers=os.cpu_count(), thread_name_prefix="swarmtorch")


def pool() -> ThreadPoolExecutor:
    """The thread pool on which this process runs kernels."""
    return _pool(os.getpid())


def aligned_zeros(shape: tuple[int, ...], like: Array) -> Array:
    """An array of zeros that starts on a cache line, so that no vector straddles two lines."""
    size = math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE // like.itemsize, like.dtype)
    start = -memory.ctypes.data % _CACHE_LINE // like.itemsize
    return memory[start : start + size].reshape(shape)


_borrowed_threads: ContextVar[int | None] = ContextVar("borrowed_threads", default=None)


def with_borrowed_threads(work: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    """Call `work` with torch's threads given to the kernels, and torch itself kept to one.

    Otherwise torch's idle threads would spin, and take the kernels' cores.
    """
    threads = torch.get_num_threads()
    token = _borrowed_threads.set(_borrowed_threads.get() or threads)
    torch.set_num_threads(1)
    try:
        return work(*args, **kwargs)
    finally:
        torch.set_num_threads(threads)
        _borrowed_threads.reset(token)


def threads_for(size: int) -> int:
    """The number of threads worth using on `size` cells, at most as many as torch has."""
    return min(_borrowed_threads.get() or torch.get_num_threads(), 1 + size // _CELLS_PER_THREAD)


@lru_cache(maxsize=128)
def _scratches(caller: int, count: int, shape: tuple[int, ...], dtype: Any) -> list[Array]:
    """The scratch of `count` threads, which is kept for the next launch by the thread `caller`."""
    return [aligned_zeros(shape, np.empty(0, dtype)) for _ in range(count)]


def launch(work: Callable[..., None], size: int, scratch: tuple[int, ...], *arguments: Any) -> None:
    """Run work(queue, scratch, *arguments), over `size` cells, on as many threads as torch has.

    Each thread gets zeroed scratch of its own, in the precision of the first argument, and claims
    tasks with `claim_task(queue)`. No result depends on which thread computed it.
    """
    queue = np.zeros(1, np.int64)
    mine, *theirs = _scratches(
        threading.get_ident(), threads_for(size), scratch, arguments[0].dtype
    )
    for each in mine, *theirs:
        each.fill(0)
    others = [pool().submit(work, queue, each, *arguments) for each in theirs]
    failure = None
    try:
        work(queue, mine, *arguments)
    except Exception as error:  # from compiling or caching, since a kernel itself raises nothing
        failure = error
    finally:
        for other in others:
            if not other.cancel():  # one that has not started would find no task left
                other.exception()
    if failure and not queue[0]:  # any thread that did run has done all the tasks
        raise KernelError.from_exception(failure) from failure


@intrinsic
def claim_task(_: Any, queue: Any) -> Lowered:
    """Return the next unclaimed task number, by an atomic increment of the shared `queue`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        counter = context.make_array(queue)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "monotonic")

    return types.int64(queue), emit


FLUSH_SUBNORMALS = 0x9FC0  # x86's default control word, plus flush-to-zero on input and output


@intrinsic
def swap_float_mode(_: Any, mode: Any) -> Lowered:
    """Set this thread's floating-point control word, and return the old one.

    Subnormal numbers, which fill the tails of f, slow an x86 down many times over.
    """

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return arguments[0]
        old, new = (cgutils.alloca_once_value(builder, arguments[0]) for _ in range(2))
        for name, word in ("stmxcsr", old), ("ldmxcsr", new):
            address = builder.bitcast(word, cgutils.voidptr_t)
            call_llvm(builder, f"llvm.x86.sse.{name}", ir.VoidType(), address)
        return builder.load(old)

    return types.int32(types.int32), emit
