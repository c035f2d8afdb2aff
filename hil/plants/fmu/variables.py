"""Find a map's variables in an FMU, with their units, and explain each mismatch."""

import difflib
import math
from dataclasses import dataclass
from typing import Any

from edged.base import InputError, conversion, known_unit
from hil.plants.fmu.mapfile import Link

_TAKES: dict[str, tuple[tuple[type, ...], str]] = {
    "Real": ((float, int), "a number"),
    "Integer": ((int,), "a whole number of 32 bits"),
    "Enumeration": ((int,), "the number of its item"),
    "Boolean": ((bool,), "true or false"),
    "String": ((str,), "text in quotes"),
}


@dataclass(frozen=True)
class Port:
    """The harness's value is `scale` × the FMU's + `offset`."""

    reference: int
    scale: float
    offset: float


@dataclass(frozen=True)
class Setting:
    kind: str  # Real, Integer, Boolean or String.
    reference: int
    value: Any


def _is_input(variable: Any) -> bool:
    return bool(variable.causality == "input" or (variable.causality, variable.variability) == ("parameter", "tunable"))


class Variables:
    def __init__(self, description: Any, rated_w: float) -> None:
        self._named = {variable.name: variable for variable in description.modelVariables}
        self._rated_w = rated_w

    def _listed(self, causality: str) -> str:
        names = [variable.name for variable in self._named.values() if variable.causality == causality]
        some = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
        return f"its {causality}s are {some or 'none'}"

    def _find(self, name: str, causality: str) -> Any:
        if name in self._named:
            return self._named[name]
        lowered = {known.lower(): known for known in self._named}
        close = [lowered[match] for match in difflib.get_close_matches(name.lower(), lowered)]
        hint = f"did you mean {' or '.join(map(repr, close))}?" if close else self._listed(causality)
        raise InputError(f"the FMU has no variable {name!r}; {hint}")

    def reference(self, name: str) -> int:
        return int(self._find(name, "output").valueReference)

    def _conversion(self, signal: str, unit: str) -> tuple[float, float] | None:
        if signal == "power_w" and unit.strip().lower() in ("share", "1"):
            return self._rated_w, 0.0
        return conversion(signal, unit) if known_unit(signal, unit) else None

    def port(self, signal: str, link: Link, written: bool) -> Port:
        variable, name = self._find(link.variable, "input" if written else "output"), repr(link.variable)
        if written and not _is_input(variable):
            raise InputError(f"{name} is not an input: its causality is {variable.causality}; {self._listed('input')}")
        if variable.type != "Real":
            raise InputError(f"{name} is of type {variable.type}; choose a Real variable")
        declared = variable.unit or (variable.declaredType and variable.declaredType.unit)
        unit = link.unit or declared or {"solar_w_m2": "W/m2"}.get(signal)
        choices = {"power_w": "W, kW or share", "solar_w_m2": "W/m2 or kW/m2"}.get(signal, "C, K or F")
        fix = f'write {{ variable = "{link.variable}", unit = "..." }} with {choices}'
        if not unit:
            raise InputError(f"the FMU declares no unit for {name}; {fix}")
        if (found := self._conversion(signal, unit)) is None:
            raise InputError(f"the unit {unit!r} of {name} does not fit; choose another variable, or {fix}")
        # A wrong unit shows in the first reading of an output. In an input, nothing would show it.
        if written and declared and self._conversion(signal, declared) not in (None, found):
            raise InputError(f"the FMU declares {name} in {declared!r}, not {unit!r}; leave the unit out")
        return Port(variable.valueReference, *found)

    def setting(self, name: str, value: Any) -> Setting:
        variable = self._find(name, "parameter")
        if variable.variability == "constant" or not (_is_input(variable) or variable.initial in ("exact", "approx")):
            raise InputError(f"it cannot be set, since the FMU fixes or calculates it; {self._listed('parameter')}")
        types, wanted = _TAKES[variable.type]
        limit = 1e308 if variable.type == "Real" else 2**31
        if type(value) not in types or not (isinstance(value, str) or -limit <= value < limit):
            raise InputError(f"it is of type {variable.type}; give {wanted}")
        if variable.type in ("Real", "Integer"):
            low, high = float(variable.min or -math.inf), float(variable.max or math.inf)
            if not low <= value <= high:
                raise InputError(f"the FMU allows {low:g} to {high:g}")
        return Setting(variable.type.replace("Enumeration", "Integer"), variable.valueReference, value)
