"""The sections of the configuration that describe feeds."""

import math
import re
from typing import ClassVar, Literal

from pydantic import Field, field_validator, model_validator

from edged.base import InputError, Weekly
from edged.control.site import GridTerms
from edged.feeds.formats import sources
from edged.feeds.source import Source
from edged.feeds.tables.columns import Hints
from edged.files import ExistingFile
from edged.home_assistant.config import Entity
from edged.mqtt.broker import Topic


class Feed(Hints):
    provides: ClassVar[str]

    source: str
    topic: Topic | None = None
    entity: Entity | None = None
    file: ExistingFile | None = None
    url: str | None = Field(default=None, pattern=r"^https?://[^\s@]+$")  # Replaces the service's own address.
    token_file: ExistingFile | None = None
    refresh_s: float = Field(default=3600, ge=600)
    max_age_s: float = Field(default=12 * 3600, gt=0)

    @property
    def origin(self) -> Source:
        return sources()[self.source]

    @property
    def is_from_home(self) -> bool:
        """Through the connection under `[home_assistant]`."""
        return self.source == "home_assistant" and bool(
            self.entity or (getattr(self, "config_entry", None) and not self.url)
        )

    @field_validator("source")
    @classmethod
    def _known(cls, name: str) -> str:
        known = [one.name for one in sources().values() if one.provides in (None, cls.provides)]
        if name not in known:
            raise ValueError(f"there is no such source; use one of: {', '.join(sorted(known))}")
        return name

    @model_validator(mode="after")
    def _complete(self) -> "Feed":
        if (areas := self.origin.areas) and (getattr(self, "area", None) or areas[0]).lower() not in areas:
            raise ValueError(f"{self.source} has the areas {' and '.join(map(repr, areas))}; use one of them")
        if self.source == "home_assistant" and self.provides != "price_per_kwh":
            if not (self.provides == "outdoor_c" and (self.entity or "").startswith("weather.")):
                raise ValueError("Home Assistant gives prices, or the weather from an entity such as weather.home")
        elif self.entity and not self.is_from_home:
            raise ValueError('entity is for source = "home_assistant"')
        for key in () if self.is_from_home else self.origin.needs:
            if getattr(self, key) is None:
                raise ValueError(f"source {self.source!r} needs {key}; add it")
        return self


class TariffPeriod(Weekly):
    price_per_kwh: float | None = None
    fee_per_kwh: float | None = None  # In place of the usual one, on top of any source's price.

    @model_validator(mode="after")
    def _has_a_price(self) -> "TariffPeriod":
        if self.price_per_kwh is None and self.fee_per_kwh is None:
            raise ValueError("price_per_kwh is missing; add it, or fee_per_kwh")
        return self


class Prices(Feed):
    """The price paid is `(market + fee_per_kwh) × (1 + tax_percent / 100)`."""

    provides = "price_per_kwh"

    area: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_-]{2,32}$")
    # A count of `\w` in a pattern, as in `\w{1,64}`, compiles to megabytes.
    config_entry: str | None = Field(default=None, pattern=r"^\w+$", max_length=64)  # Home Assistant's, for Nord Pool.
    home_id: str | None = Field(default=None, pattern=r"^[\w-]+$", max_length=64)  # Tibber's.
    tariff: str | None = Field(default=None, pattern=r"^E-1R-[A-Z0-9-]{3,40}-[A-P]$")  # Octopus's.
    currency: str | None = Field(default=None, pattern=r"^[A-Z]{3}$")  # To ask Nord Pool for.
    price_per_kwh: float | None = None  # Outside the periods; and for any source, when no price is known.
    periods: tuple[TariffPeriod, ...] = Field(default=(), max_length=100)
    fee_per_kwh: float = 0.0
    tax_percent: float = Field(default=0, ge=0, le=100)
    exchange_rate: float | None = Field(default=None, gt=0)  # The site's money for one of the feed's.
    export_per_kwh: float = 0.0
    export_market_share: float = Field(default=0, ge=0, le=2)
    export_limit_w: float | None = Field(default=None, ge=0)
    capacity_per_kw_month: float = Field(default=0, ge=0)
    capacity_floor_w: float = Field(default=0, ge=0)
    capacity_window_s: Literal[300, 600, 900, 1800, 3600] = 900
    max_age_s: float = Field(default=48 * 3600, gt=0)
    _site_currency: str | None = None

    @property
    def grid_terms(self) -> GridTerms:
        limit_w = math.inf if self.export_limit_w is None else self.export_limit_w
        return GridTerms(self.capacity_per_kw_month, self.capacity_floor_w, self.capacity_window_s, limit_w)

    def paid_in(self, currency: str | None) -> "Prices":
        (copy := self.model_copy())._site_currency = currency
        return copy

    def refuse_other_currency(self, theirs: str | None) -> None:
        """The fees are in the site's. Only codes such as EUR can be compared."""
        ours = self._site_currency
        if theirs != ours and re.fullmatch("[A-Z]{3} [A-Z]{3}", f"{theirs} {ours}") and not self.exchange_rate:
            advice = f"set prices.exchange_rate to the {ours} that one {theirs} costs, or correct site.currency"
            raise InputError(f"its prices are in {theirs}, and this site's are in {ours}; {advice}")


class Weather(Feed):
    provides = "outdoor_c"


class PvForecast(Feed):
    provides = "pv_w"

    resource_id: str | None = Field(default=None, pattern=r"^[\w-]+$", max_length=64)  # Solcast's.
    peak_power_w: float | None = Field(default=None, gt=0)
    tilt_deg: float = Field(default=30, ge=0, le=90)
    azimuth_deg: float = Field(default=180, ge=0, le=360)  # Clockwise from north.
