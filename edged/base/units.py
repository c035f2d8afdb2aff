"""Units that people and devices use, and their conversion to edged's own."""

import re
import unicodedata
from collections.abc import Iterable

from edged.base.errors import InputError

# For each ending of a signal's name: unit -> (scale, offset), so that own = scale × given + offset.
_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "_c": {"c": (1, 0), "f": (5 / 9, -160 / 9), "k": (1, -273.15)},
    "_w_m2": {"w/m2": (1, 0), "kw/m2": (1000, 0)},
    "_w": {"w": (1, 0), "kw": (1000, 0)},
    "_per_kwh": {"/kwh": (1, 0), "/mwh": (1e-3, 0), "/wh": (1e3, 0), "ct/kwh": (1e-2, 0), "ct/mwh": (1e-5, 0)},
    "_kwh": {"kwh": (1, 0), "wh": (1e-3, 0), "mwh": (1e3, 0)},
    "_percent": {"%": (1, 0)},
    "_k": {"k": (1, 0), "c": (1, 0), "f": (5 / 9, 0)},
}
_SPELLINGS = {"celsius": "c", "fahrenheit": "f", "kelvin": "k", "watt": "w", "watts": "w", "kilowatt": "kw"}

_CENTS = r"(eur|euro|€|us)?-?(ct|cents?|c|¢)\.?|p|pence|öre|øre|ore|rp\.?|rappen|gr|snt"
_ONLY_A_UNIT = re.compile(r"(°|º|deg ?)?[cfk]|k?w( ?/ ?m\^?2)?|\S{1,5} ?/ ?[km]wh")


def is_unit(text: str) -> bool:
    """Whether the text is a unit of some signal and nothing else."""
    return bool(_ONLY_A_UNIT.fullmatch(unicodedata.normalize("NFKC", text).lower().strip("()[] ")))


def _units_of(signal: str) -> dict[str, tuple[float, float]]:
    return next((units for ending, units in _UNITS.items() if signal.endswith(ending)), {})


def known_unit(signal: str, spelt: str) -> str | None:
    """The unit of this signal that the text spells, if any."""
    text = unicodedata.normalize("NFKC", re.sub("[º˚]", "", spelt)).replace("GBp", "p").lower()
    text = re.sub(r"[\s°^\ufffd¡â]|deg(rees?)?_?", "", text)
    text = re.sub(r"kilowatt[_-]?hour", "kwh", re.sub(r"megawatt[_-]?hour", "mwh", text))
    text = re.sub(r"_?per_?|_", "/", text)
    if signal.endswith("_per_kwh"):
        if energy := re.search("[km]?wh$", text):
            text = f"{'ct' if re.match(f'({_CENTS})/', text) else ''}/{energy[0]}"
        elif len(text) > 1 and re.fullmatch(_CENTS, text):  # Nobody quotes cents per MWh without saying so.
            text = "ct/kwh"
    text = _SPELLINGS.get(text, text)
    return text if text in _units_of(signal) else None


def conversion(signal: str, unit: str | None) -> tuple[float, float]:
    if unit is None:
        return 1.0, 0.0
    known = known_unit(signal, unit)
    if known is None:
        choices = ", ".join(_units_of(signal)) or "none"
        raise InputError(f"{unit[:40]!r} is not a unit of {signal}; its units are: {choices}")
    return _units_of(signal)[known]


def energy_kwh(powers_w: Iterable[float], step_s: float) -> float:
    return float(sum(powers_w)) * step_s / 3.6e6
