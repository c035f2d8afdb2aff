"""The sections of the configuration that describe feeds."""

from typing import ClassVar, Literal

from pydantic import Field, model_validator

from edged.base.weekly import Weekly
from edged.feeds.tables.columns import Hints
from edged.files.paths import ExistingFile
from edged.mqtt.broker import Topic

_NEEDS = {
    "mqtt": ("topic",),
    "file": ("file",),
    "entsoe": ("area", "token_file"),
    "energy_charts": ("area",),
    "awattar": ("area",),
    "home_assistant": ("url", "token_file"),
    "time_of_use": ("price_per_kwh",),
    "pvlib": ("peak_power_w",),
    "forecast_solar": ("peak_power_w",),
}


class Feed(Hints):
    provides: ClassVar[str]

    source: str
    topic: Topic | None = None
    file: ExistingFile | None = None
    url: str | None = Field(default=None, pattern=r"^https?://[^\s@]+$")  # Replaces the service's own address.
    token_file: ExistingFile | None = None
    refresh_s: float = Field(default=3600, ge=600)
    max_age_s: float = Field(default=12 * 3600, gt=0)

    @model_validator(mode="after")
    def _complete(self) -> "Feed":
        for key in _NEEDS.get(self.source, ()):
            if getattr(self, key) is None:
                raise ValueError(f"source {self.source!r} needs {key}; add it")
        return self


class TariffPeriod(Weekly):
    price_per_kwh: float


class Prices(Feed):
    """The price paid is `(market + fee_per_kwh) × (1 + tax_percent / 100)`."""

    provides = "price_per_kwh"

    source: Literal["entsoe", "energy_charts", "awattar", "home_assistant", "time_of_use", "file", "mqtt"]
    area: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_-]{2,32}$")
    price_per_kwh: float | None = None  # Outside the periods; and for any source, when no price is known.
    periods: tuple[TariffPeriod, ...] = Field(default=(), max_length=100)
    fee_per_kwh: float = 0.0
    tax_percent: float = Field(default=0, ge=0, le=100)
    export_per_kwh: float = 0.0
    export_market_share: float = Field(default=0, ge=0, le=2)
    max_age_s: float = Field(default=48 * 3600, gt=0)

    @model_validator(mode="after")
    def _known_area(self) -> "Prices":
        if self.source == "awattar" and (self.area or "de").lower() not in ("de", "at"):
            raise ValueError("aWATTar has the areas 'de' and 'at'; use one of them")
        return self


class Weather(Feed):
    provides = "outdoor_c"

    source: Literal["open_meteo", "file", "mqtt"]


class PvForecast(Feed):
    provides = "pv_w"

    source: Literal["pvlib", "forecast_solar", "file", "mqtt"]
    peak_power_w: float | None = Field(default=None, gt=0)
    tilt_deg: float = Field(default=30, ge=0, le=90)
    azimuth_deg: float = Field(default=180, ge=0, le=360)  # Clockwise from north.
