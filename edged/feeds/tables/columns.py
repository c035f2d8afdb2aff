"""The quantities that a file may hold, and what the user can say of it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

from pydantic import Field

from edged.base import Section, TimeZone, faults_in

Quantity = Literal[
    "export_per_kwh", "price_per_kwh", "pv_w", "solar_w_m2", "outdoor_c", "room_c", "hot_water", "defrost",
    "grid_w", "heat_pump_w", "backup_w", "probe", "tank_c",
]  # fmt: skip

LONGEST_NAME = 255  # As in Home Assistant. The rest is ignored, since some patterns are quadratic.

Note = Callable[[str], None]


class Choice(str):
    """A note that only says which column was taken. It is no warning."""


class Hints(Section):
    """What a file cannot say for itself."""

    provides: ClassVar[str | None] = None  # What it is known to be of.

    timezone: TimeZone | None = None  # Of times that name none.
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    hourly_means: Literal["start", "end"] | None = None  # Where Home Assistant has stamped them.
    columns: dict[Quantity, str] = Field(default_factory=dict)
    units: dict[Quantity, str] = Field(default_factory=dict)

    def refuse_other_currency(self, theirs: str | None) -> None:
        """Only a site's feed of prices knows what it should be."""


def hints_from(**given: object) -> Hints:
    with faults_in():
        return Hints.model_validate(given)


def words(name: str) -> str:
    name = unicodedata.normalize("NFKC", name[:LONGEST_NAME].replace("º", "°")).replace("%", " percent ")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).replace("^", "").replace("¢", " ct ")
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:20]) + (", ..." if len(names) > 20 else "")
