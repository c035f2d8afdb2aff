"""Keep a long-running process small and quick."""

import contextlib
import ctypes
import gc

_LIBC = ctypes.CDLL(None)


def give_memory_back() -> None:
    """Large arrays and messages leave holes in the heap, which glibc would otherwise keep for good."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)


def set_imports_aside() -> None:
    """What the imports made lives for good, so the collector need not spend a tenth of a second on it each time."""
    gc.freeze()
