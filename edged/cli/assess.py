"""`edged assess`."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from edged.cli import printable
from edged.control.solvers import SolverName
from edged.errors import InputError, faults_in
from edged.files.jsontext import plain_json
from edged.files.text import MIB, read_text
from edged.licence import solver_for
from edged.offline import assess_with

MAX_FILE = 64 * MIB
_SPACE = re.compile(r"\s*")


def _number(text: str) -> float:
    """Many writers give every number a point, and a count of 12.0 is 12."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def cases_in(text: str) -> Iterator[tuple[int, Any]]:
    """Each case with its line: from one object, a list, or any number of them in a row."""
    text, decoder, at, line = plain_json(text), json.JSONDecoder(parse_float=_number), 0, 1
    while (start := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            value, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"line {line}: it is not JSON: {error}") from None
        yield from ((line, case) for case in (value if isinstance(value, list) else [value]))
        line += text.count("\n", start, at)


def assess_file(
    path: Path, solver_name: SolverName, with_policy: bool, seconds: float, note: Callable[[str], None]
) -> int:
    """A bad case is named, and the others are still answered. Gives the exit code."""
    text, solver, count, failed = read_text(path, MAX_FILE), solver_for(solver_name, note), 0, False
    with faults_in(path):
        for count, (line, case) in enumerate(cases_in(text), start=1):
            name = case.get("id", count) if isinstance(case, dict) else count
            try:
                print(json.dumps({"id": name} | assess_with(solver, case, seconds, with_policy)), flush=True)
            except InputError as error:
                print(printable(f"error: {path}: line {line}: case {str(name)[:80]!r}: {error}"), file=sys.stderr)
                failed = True
    if not count:
        raise InputError(f"{path}: it holds no case")
    return 2 * failed
