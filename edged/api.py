"""The public Python API. Everything else in the package may change between releases."""

import json
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from edged.base import InputError
from edged.control.building import model_to_json
from edged.control.solving import SolverName
from edged.feeds.tables.columns import hints_from
from edged.files.licence import solver_for
from edged.offline.assessment import assess_with
from edged.offline.identification import identify_from

__all__ = ["InputError", "assess", "identify"]


def assess(
    case: Mapping[str, Any], *, solver: SolverName = "highs", deadline_s: float = 60, policy: bool = False
) -> dict[str, Any]:
    """Solve one case, as `edged assess` does. NumPy arrays may stand for lists."""
    if solver not in ("auto", "gurobi", "highs"):
        raise InputError("solver: use 'auto', 'gurobi' or 'highs'")
    try:
        fields = json.loads(json.dumps(dict(case), default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError("a case is a mapping of numbers, text, lists and arrays") from None
    return assess_with(solver_for(solver, warnings.warn), fields, deadline_s, policy)


def identify(
    history: str | PathLike[str],
    *,
    validate: str | PathLike[str] | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Fit a model to a history file, as `edged identify --json` does. `model` holds the model file's content."""
    hints = hints_from(timezone=timezone, columns=columns or {}, units=units or {})
    result = identify_from(Path(history), Path(validate) if validate else None, hints, warnings.warn)
    return result.summary() | {"model": json.loads(model_to_json(result.found.model))}
