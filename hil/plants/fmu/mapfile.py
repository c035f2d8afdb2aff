"""The TOML map that tells the harness what an FMU's variables mean. docs/harness.md describes it."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from edged.base import Section
from edged.files import ConfigPath
from hil.trial import STEP_S


def divides_a_step(seconds: float) -> bool:
    return 0 < seconds <= STEP_S and abs(STEP_S / seconds - round(STEP_S / seconds)) < 1e-6


class Link(Section):
    variable: str
    unit: str | None = None


def _spelt_out(given: Any) -> Any:
    if not isinstance(given, str | dict | Link):
        raise ValueError('give a variable\'s name in quotes, or { variable = "NAME", unit = "UNIT" }')
    return {"variable": given} if isinstance(given, str) else given


_Link = Annotated[Link, BeforeValidator(_spelt_out)]


class Read(Section):
    room_c: _Link
    outdoor_c: _Link | None = None
    solar_w_m2: _Link | None = None
    water_c: _Link | None = None


class Write(Section):
    power_w: _Link
    outdoor_c: _Link | None = None
    solar_w_m2: _Link | None = None


class FmuMap(Section):
    version: Literal[1]
    fmu: ConfigPath
    rated_power_w: float = Field(ge=100, le=60_000)  # The generic pump's registers have 16 bits.
    curve_slope: float = Field(default=0.7, ge=0, le=5)
    time_zero: Literal["new_year", "start"] | datetime = "new_year"
    step_s: float | None = Field(default=None, ge=0.001)
    read: Read
    write: Write
    parameters: dict[str, Any] = Field(default_factory=dict)  # The FMU knows their types.

    @property
    def heard(self) -> dict[str, Link]:
        """What is taken from the FMU. Weather that the harness writes is known without asking."""
        return {name: link for name, link in self.read if link and not getattr(self.write, name, None)}

    @field_validator("time_zero", mode="before")
    @classmethod
    def _word_or_moment(cls, given: Any) -> Any:
        if given in ("new_year", "start"):
            return given
        try:
            moment = datetime.fromisoformat(given) if isinstance(given, str) else given
        except ValueError:
            moment = None
        if not isinstance(moment, date):
            raise ValueError('use "new_year", "start", or a date such as 2019-10-01')
        moment = moment if isinstance(moment, datetime) else datetime.combine(moment, time())
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    @field_validator("step_s")
    @classmethod
    def _fits_the_harness(cls, seconds: float | None) -> float | None:
        if seconds and not divides_a_step(seconds):
            raise ValueError(f"it must divide the harness's step of {STEP_S} s, as 60 does")
        return seconds

    @field_validator("parameters")
    @classmethod
    def _flat(cls, given: dict[str, Any]) -> dict[str, Any]:
        """TOML reads `wall.area = 20` as a table in a table, and to an FMU it is one name."""
        flat: dict[str, Any] = {}
        for name, value in given.items():
            inner = cls._flat(value).items() if isinstance(value, dict) else None
            flat |= {name: value} if inner is None else {f"{name}.{key}": leaf for key, leaf in inner}
        return flat
