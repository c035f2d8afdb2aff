"""`edged assess`."""

import json
import sys
from pathlib import Path

from edged.base import InputError
from edged.cli import note, printable
from edged.control.solving import SolverName
from edged.files.licence import solver_for
from edged.offline.assessment import assess_with, cases_in

_MOST_BAD_IN_A_ROW = 100


def assess_file(path: Path, solver_name: SolverName, with_policy: bool, seconds: float) -> int:
    """A bad case is named, and the others are still answered. Gives the exit code."""
    solver, failed, in_a_row = solver_for(solver_name, note), False, 0
    for count, (line, case) in enumerate(cases_in(path), start=1):
        name = case.get("id", count) if isinstance(case, dict) else count
        try:
            print(json.dumps({"id": name} | assess_with(solver, case, seconds, with_policy, note)), flush=True)
            in_a_row = 0
        except InputError as error:
            print(printable(f"error: {path}: line {line}: case {str(name)[:80]!r}: {error}"), file=sys.stderr)
            failed, in_a_row = True, in_a_row + 1
        if in_a_row == _MOST_BAD_IN_A_ROW:
            raise InputError(f"{path}: {in_a_row:,} cases in a row were bad, so the rest is not read")
    return 2 * failed
