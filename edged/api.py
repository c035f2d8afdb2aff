"""The public Python API. Everything else in the package may change between releases."""

import json
import warnings
from collections.abc import Mapping
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from edged.base import InputError
from edged.control.building import model_to_json
from edged.control.solving import SolverName
from edged.feeds.tables.columns import Choice, hints_from
from edged.files.licence import solver_for
from edged.offline.assessment import assess_with
from edged.offline.identification import identify_from

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["InputError", "assess", "identify"]


def _plain(value: Any) -> Any:
    if isinstance(value, date | np.datetime64):
        return str(value)
    return value.to_numpy().tolist() if hasattr(value, "columns") else value.tolist()


def assess(
    case: Mapping[str, Any], *, solver: SolverName = "highs", deadline_s: float = 60, policy: bool = False
) -> dict[str, Any]:
    """Solve one case, as `edged assess` does. Arrays, Series and DataFrames may stand for lists."""
    if solver not in ("auto", "gurobi", "highs"):
        raise InputError("solver: use 'auto', 'gurobi' or 'highs'")
    try:
        fields = json.loads(json.dumps(dict(case), default=_plain))
    except (AttributeError, TypeError, ValueError):
        raise InputError("a case is a mapping of numbers, text, lists and arrays") from None
    return assess_with(solver_for(solver, warnings.warn), fields, deadline_s, policy)


def identify(
    history: "str | PathLike[str] | DataFrame",
    *,
    validate: "str | PathLike[str] | DataFrame | None" = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Fit a model to a file or a DataFrame, as `edged identify --json` does. `model` can go into a case as it is."""
    hints = hints_from(timezone=timezone, columns=columns or {}, units=units or {})
    unset = isinstance(validate, str) and not validate
    chosen: list[str] = []

    def note(remark: str) -> None:
        if isinstance(remark, Choice):
            chosen.append(str(remark))
        else:
            warnings.warn(remark, stacklevel=2)

    result = identify_from(history, None if unset else validate, hints, note)
    return result.summary() | {
        "chosen": list(dict.fromkeys(chosen)),
        "model": json.loads(model_to_json(result.found.model)),
    }
