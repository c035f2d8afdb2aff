"""The `edged` command. Each command imports what it needs, so that none is slowed by the others."""

import atexit
import csv
import gc
import os
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any


def run_command(module: str) -> None:
    """Run that module's `app`, and show a user's mistake as a message, without a traceback."""
    # The matrices are small, and each idle BLAS thread holds memory. This must precede NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # A last collection would only walk through all that was imported.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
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


def say(*lines: str) -> None:
    print(*map(one_line, lines), sep="\n", flush=True)


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, so such text gets an apostrophe first."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip()[:1] in tuple("=+-@") or not value[:1].isprintable() else value
    return "" if value is None else round(value, 5)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(header)
        writer.writerows([_cell(value) for value in row] for row in rows)
