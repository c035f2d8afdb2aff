"""Keep a long-running process small and quick."""

import contextlib
import ctypes
import gc
import sys
from importlib import import_module, util

_LIBC = ctypes.CDLL(None)


def give_memory_back() -> None:
    """Large arrays and messages leave holes in the heap, which glibc would otherwise keep for good."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)


def set_imports_aside() -> None:
    """What the imports made lives for good, so the collector need not spend a tenth of a second on it each time."""
    gc.freeze()


def spare_imports() -> None:
    """Call this first. SciPy would load parts of NumPy that nothing here uses."""
    import numpy

    for name in ("f2py", "testing", "ma", "polynomial", "fft", "ctypeslib"):
        if f"numpy.{name}" not in sys.modules and (spec := util.find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = util.module_from_spec(spec)
            spec.loader.exec_module(module)  # It loads when it is first used.
            setattr(numpy, name, module)


def load_structlog_alone() -> None:
    """It would load all of rich, for tracebacks that the log never shows."""
    if "rich" not in sys.modules:
        sys.modules["rich"] = None  # type: ignore[assignment]
        try:
            import_module("structlog")
        finally:
            del sys.modules["rich"]
