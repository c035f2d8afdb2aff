"""Tell what a column or a Home Assistant entity is from its name, or from what the user says."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Literal, get_args

from pydantic import Field

from edged.base import InputError, Section, TimeZone, conversion, faults_in, known_unit

Quantity = Literal[
    "export_per_kwh", "price_per_kwh", "pv_w", "solar_w_m2", "outdoor_c", "room_c", "hot_water", "defrost",
    "grid_w", "heat_pump_w", "backup_w", "probe",
]  # fmt: skip

_LONGEST_NAME = 255  # As in Home Assistant. The rest is ignored, since some patterns are quadratic.

# The first pattern that fits a name decides. The last two catch bare names.
_PATTERNS: tuple[tuple[Quantity | None, str], ...] = (
    (None, r"\b(set ?point|target|soll|humidity|battery|supply|flow|return|vorlauf|gain|cop|baseline|cap|dew)\b"),
    ("export_per_kwh", r"\b(export|feed ?in|sell).*(price|tariff|per kwh)"),
    ("price_per_kwh", r"price|preis|prijs|prix|tariff"),
    (None, r"\b([km]?wh|energy)\b"),
    (None, r"^(?!.*temp).*\b(percent|hz|frequency|rpm|speed|co2|voltage|pressure|illuminance|motion|occupancy)\b"),
    ("solar_w_m2", r"irradia|radiation|strahlung|\bghi\b|\bk?w m2\b|^(solar|sun)$"),
    ("pv_w", r"\bpv\b|inverter|solar power|photovolt"),
    ("outdoor_c", r"outdoor|outside|ambient|exterior|au(ss|ß)en|buiten|\bt ?out\b|^temperature 2m\b"),
    ("hot_water", r"(hot ?water|dhw)( (active|on|running))?$"),
    ("probe", r"^probe$"),
    ("defrost", r"defrost"),
    ("backup_w", r"^backup( heater)?( power)?( k?w)?$"),
    ("grid_w", r"\bgrid\b"),
    ("heat_pump_w", r"(heat ?pump|\bhp\b|w(ä|ae|a)rmepumpe|compressor)(?!.*temp)"),
    ("room_c", r"room|indoor|inside|interior|raum|innen|zimmer|binnen|^climate\b"),
    ("heat_pump_w", r"\b(power|leistung)\b"),
)


class Hints(Section):
    """What a file cannot say for itself."""

    timezone: TimeZone | None = None  # Of times that name none.
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    columns: dict[Quantity, str] = Field(default_factory=dict)
    units: dict[Quantity, str] = Field(default_factory=dict)


def hints_from(**given: object) -> Hints:
    with faults_in():
        return Hints.model_validate(given)


@dataclass(frozen=True)
class Column:
    index: int
    scale: float
    offset: float
    at_end: bool  # Read at the end of its row's step.


def words(name: str) -> str:
    name = unicodedata.normalize("NFKC", name[:_LONGEST_NAME].replace("º", "°")).replace("%", " percent ")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).replace("^", "").replace("¢", " ct ")
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def _quantity(name: str) -> Quantity | None:
    plain = words(name)
    return next((quantity for quantity, pattern in _PATTERNS if re.search(pattern, plain)), None)


def _unit(quantity: Quantity, name: str) -> str | None:
    for bracketed in reversed(re.findall(r"[(\[]([^)\]]+)[)\]]", name[:_LONGEST_NAME])):
        if known_unit(quantity, bracketed):
            return str(bracketed)
    tail = words(name).split()
    for spelt in ("_".join(tail[-3:]), "_".join(tail[-2:]), *tail[-1:]):
        if (unit := known_unit(quantity, spelt)) and (unit.startswith("ct") or spelt.count("_") < 2):
            return spelt
    return None


def recognise(
    names: Sequence[str], hints: Hints, skip: Sequence[int] = (), units: Sequence[str] = ()
) -> dict[Quantity, Column]:
    """Raises InputError where two columns could be the same quantity."""
    found = {}
    labels = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip_longest(names, units)]
    plain, guesses = [words(name) for name in names], [_quantity(label) for label in labels]
    taken = {words(name) for name in hints.columns.values()}
    for quantity in get_args(Quantity):
        if quantity in hints.columns:
            fitting = [i for i, name in enumerate(plain) if name == words(hints.columns[quantity])]
            if not fitting:
                raise InputError(f"it has no column {hints.columns[quantity]!r}; it has {listed(names)}")
        else:
            fitting = [i for i, guess in enumerate(guesses) if guess == quantity and plain[i] not in taken]
            fitting = [i for i in fitting if i not in skip]
            fitting = [i for i in fitting if plain[i] == words(quantity)] or fitting
            fitting = [i for i in fitting if "forecast" not in plain[i]] or fitting
        if len(fitting) > 1:
            rivals = listed([names[i] for i in fitting])
            raise InputError(f"{quantity} could be any of {rivals}; choose with the column option, as {quantity}=NAME")
        for i in fitting:
            unit = hints.units.get(quantity) or _unit(quantity, labels[i]) or _unit(quantity, names[i])
            found[quantity] = Column(i, *conversion(quantity, unit), at_end="end" in plain[i].split())
    return found


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:20]) + (", ..." if len(names) > 20 else "")
