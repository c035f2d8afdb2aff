"""FMUs from JModelica, such as Energym's, link `libgfortran.so.4`, which current distributions lack.

They use it only to print messages. So where it is missing, a stand-in with those five functions is
compiled into a temporary folder and loaded first. An FMU that calls any other still fails to load.
"""

import ctypes
import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from edged.base import InputError

LIBGFORTRAN = "libgfortran.so.4"
_FUNCTIONS = ("st_write", "st_write_done", "concat_string", "transfer_integer_write", "transfer_character_write")


@functools.cache
def provide_libgfortran() -> ctypes.CDLL:
    try:
        return ctypes.CDLL(LIBGFORTRAN)
    except OSError:
        compiler = next(filter(None, map(shutil.which, (os.environ.get("CC", "cc"), "gcc", "clang"))), None)
    if compiler is None:
        raise InputError(f"it needs {LIBGFORTRAN}, or a C compiler to make a stand-in for it; install gcc")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "silent.c").write_text("".join(f"void _gfortran_{function}(void) {{}}\n" for function in _FUNCTIONS))
        (folder / "versions").write_text("GFORTRAN_7 { global: _gfortran_*; local: *; };\n")
        flags = ["-shared", "-fPIC", "-nostdlib", f"-Wl,-soname,{LIBGFORTRAN}", "-Wl,--version-script=versions"]
        built = subprocess.run(
            [compiler, *flags, "silent.c", "-o", LIBGFORTRAN], cwd=folder, capture_output=True, text=True
        )
        if built.returncode:
            raise InputError(f"the stand-in for {LIBGFORTRAN} did not compile: {built.stderr.strip()}")
        return ctypes.CDLL(str(folder / LIBGFORTRAN))
