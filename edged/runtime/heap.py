"""Keep a long-running process small."""

import contextlib
import ctypes
import gc

_LIBC = ctypes.CDLL(None)


async def give_memory_back() -> None:
    """Large arrays and messages leave holes in the heap, which glibc would otherwise keep for good."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)
