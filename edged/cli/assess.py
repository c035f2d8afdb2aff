"""`edged assess`."""

import json
import sys
from pathlib import Path

from edged.base import InputError
from edged.cli import note, printable
from edged.control.solving import SolverName
from edged.files.licence import solver_for
from edged.offline.assessment import assess_with, cases_in


def assess_file(path: Path, solver_name: SolverName, with_policy: bool, seconds: float) -> int:
    """A bad case is named, and the others are still answered. Gives the exit code."""
    solver, failed = solver_for(solver_name, note), False
    for count, (line, case) in enumerate(cases_in(path), start=1):
        name = case.get("id", count) if isinstance(case, dict) else count
        try:
            print(json.dumps({"id": name} | assess_with(solver, case, seconds, with_policy, note)), flush=True)
        except InputError as error:
            print(printable(f"error: {path}: line {line}: case {str(name)[:80]!r}: {error}"), file=sys.stderr)
            failed = True
    return 2 * failed
