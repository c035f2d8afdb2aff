"""The `edged` command. Each command imports what it needs, so that none is slowed by the others."""

import atexit
import gc
import os
import sys
from importlib import import_module


def run_command(module: str) -> None:
    """Run that module's `app`, and show a user's mistake as a message, without a traceback."""
    # The matrices are small, and each idle BLAS thread holds memory. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # A last collection would only walk through all that was imported.
    from edged.base import InputError

    try:
        import_module(module).app()
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


def printable(text: str) -> str:
    """Text from outside must not steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else repr(char)[1:-1] for char in text)


def one_line(text: str) -> str:
    """Nor may it pass for a line of edged's own."""
    return printable(text).replace("\n", "\\n")


def main() -> None:
    run_command("edged.cli.commands")


def note(remark: str) -> None:
    print(f"note: {printable(remark)}", file=sys.stderr)
