"""Decide `solver = "auto"` cheaply where that is possible: merely loading Gurobi takes tens of MiB."""

import glob
import os
from collections.abc import Callable
from pathlib import Path

from edged.control.solving.solvers import Solver, SolverName, choose_solver

_USUAL_FOLDERS = ("~", ".", "/opt/gurobi*", "/Library/gurobi*")


def solver_for(name: SolverName, notify: Callable[[str], None]) -> Solver:
    """Gurobi is tried only if there is a licence file of the user's own."""
    patterns = [f"{Path(folder).expanduser()}/gurobi.lic" for folder in _USUAL_FOLDERS]
    licensed = "GRB_LICENSE_FILE" in os.environ or any(glob.glob(pattern) for pattern in patterns)  # noqa: PTH207
    return choose_solver("highs" if name == "auto" and not licensed else name, notify)
