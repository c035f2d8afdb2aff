"""Units that people and devices use, and their conversion to edged's own."""

import re

from edged.errors import InputError

# For each ending of a signal's name: unit -> (scale, offset), so that own = scale × given + offset.
_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "_c": {"c": (1, 0), "f": (5 / 9, -160 / 9), "k": (1, -273.15)},
    "_w_m2": {"w/m2": (1, 0), "kw/m2": (1000, 0)},
    "_w": {"w": (1, 0), "kw": (1000, 0)},
    "_per_kwh": {"/kwh": (1, 0), "/mwh": (1e-3, 0), "ct/kwh": (1e-2, 0)},
    "_k": {"k": (1, 0), "c": (1, 0), "f": (5 / 9, 0)},
}
_SPELLINGS = {"celsius": "c", "fahrenheit": "f", "kelvin": "k", "watt": "w", "watts": "w", "kilowatt": "kw"}


def _units_of(signal: str) -> dict[str, tuple[float, float]]:
    return next((units for ending, units in _UNITS.items() if signal.endswith(ending)), {})


def known_unit(signal: str, spelt: str) -> str | None:
    """The unit of this signal that the text spells, if any."""
    text = re.sub(r"[\s°º˚^\ufffd¡â]|deg(rees?)?_?", "", spelt.lower().replace("²", "2"))
    text = re.sub(r"_?per_?|_", "/", text)
    if signal.endswith("_per_kwh") and (energy := re.search("[km]wh$", text)):
        cents = re.match(r"(ct|cents?|c|p|pence|öre|øre|ore|rp)/", text)
        text = f"{'ct' if cents else ''}/{energy[0]}"
    text = _SPELLINGS.get(text, text)
    return text if text in _units_of(signal) else None


def conversion(signal: str, unit: str | None) -> tuple[float, float]:
    if unit is None:
        return 1.0, 0.0
    known = known_unit(signal, unit)
    if known is None:
        choices = ", ".join(_units_of(signal)) or "none"
        raise InputError(f"{unit!r} is not a unit of {signal}; its units are: {choices}")
    return _units_of(signal)[known]
