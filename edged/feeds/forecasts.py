"""Prices, weather and PV joined into one outlook with no gaps.

Where a feed has no value, the same time on the latest day that has one stands in. Failing that, the
last known value does, and then a constant. Such steps are marked, and the controller widens its bounds.
"""

import asyncio
from functools import lru_cache, partial

import numpy as np

from edged.base import DAY_S, Array, Calendar, InputError, RateLimit, step_of
from edged.base.clock import Clock
from edged.control.outlook import Outlook
from edged.feeds.config import Prices, PvForecast, Weather
from edged.feeds.entity_prices import action_for, entities_of, prices_from
from edged.feeds.entity_weather import Offload, weather_from
from edged.feeds.feed import Cache, LiveFeed
from edged.feeds.pv import pv_power_w
from edged.feeds.reader import parse, read_file
from edged.feeds.series import Series, Table, instants
from edged.feeds.services import fetch
from edged.feeds.source import Place
from edged.files import decode
from edged.home_assistant.link import Home
from edged.mqtt.connection import Connection, Message

_LATE_WEIGHT = 0.4  # An old forecast is worse than a fresh one, and better than a guess.
_MOST_BYTES = 128 * 1024
_UNKNOWN_PRICE = 0.15
_REUSED_STEPS = 24  # A feed seldom changes, so it is put on the steps once for this many cycles.


@lru_cache(maxsize=8)
def _or_earlier_days(series: Series, start: int, step_s: int, steps: int) -> Array:
    """Each step's mean, and whether it is not the series' own."""
    values = series.means(start, step_s, steps)
    guessed = np.isnan(values)
    for days in range(1, 8):
        if np.isnan(values).any():
            values = np.where(np.isnan(values), series.means(start - days * DAY_S, step_s, steps), values)
    return np.array([values, guessed])


def _filled(series: Series | None, start: int, step_s: int, steps: int, default: float) -> tuple[Array, Array]:
    if series is None:
        return np.full(steps, default), np.ones(steps)
    skipped = start // step_s % _REUSED_STEPS
    found = _or_earlier_days(series, start - skipped * step_s, step_s, steps + _REUSED_STEPS)
    values, guessed = np.array(found[:, skipped : skipped + steps])
    if not (known := np.isfinite(values)).all():
        at = np.flatnonzero(known)
        values = np.interp(np.arange(steps), at, values[at]) if len(at) else np.full(steps, default)
    return values, guessed


@lru_cache(maxsize=1)
def _without_nights(pv: Series | None) -> Series | None:
    """A forecast that stops at sunset and resumes at sunrise means zero in between."""
    if pv is None or not pv.is_instants:
        return pv
    dark = np.flatnonzero((pv.values[:-1] == 0) & (pv.values[1:] == 0) & (np.diff(pv.starts) < DAY_S))
    night = np.concatenate([[], *(np.arange(pv.starts[i], pv.starts[i + 1], 3600) for i in dark)])
    return instants(np.append(night, pv.starts), np.append(np.zeros(len(night)), pv.values))


class Forecasts:
    def __init__(
        self,
        configs: tuple[Prices, Weather, PvForecast | None],
        place: Place,
        timezone: str,
        cache: Cache,
        clock: Clock,
        mqtt: Connection,
        offload: Offload,
        home: Home | None = None,
        holidays: str | None = None,
    ) -> None:
        self._prices, self._place, self._calendar = configs[0], place, Calendar(timezone, holidays)
        self._clock, self._offload, self._home = clock, offload, home or Home()
        self._modelled_sun: Series | None = None  # What pvlib's forecast was worked out from.
        self.given: Table = {}  # Prices from a buyer. Where there is one, it replaces the feed's.
        self.feeds = {
            name: LiveFeed(name, config.model_copy(update={"timezone": config.timezone or timezone}), cache, clock)
            for name, config in zip(("prices", "weather", "pv_forecast"), configs, strict=True)
            if config and config.source != "time_of_use"
        }
        for feed in self.feeds.values():
            for entity in entities_of(feed.config.entity) if feed.config.entity else ():
                self._home.watch(entity)
            if feed.config.source == "mqtt" and feed.config.topic:
                mqtt.subscribe(feed.config.topic, partial(self._on_message, feed, RateLimit(per_s=0.1, burst=10)))

    def _on_message(self, feed: LiveFeed, rate: RateLimit, message: Message) -> None:
        """It is parsed on the event loop, hence the limits."""
        if not rate.allows(self._clock.monotonic()):
            return
        try:
            if len(message.payload) > _MOST_BYTES:
                raise InputError(f"the message is larger than {_MOST_BYTES // 1024} KiB")
            feed.accept(parse(decode(message.payload), feed.config, feed.note))
        except InputError as error:
            feed.problem = str(error)

    async def refresh(self) -> None:
        """Load whatever is due. The weather comes before the PV, which may be worked out from it."""
        for feed in self.feeds.values():
            config = feed.config
            feed.restore()
            if config.source == "file" and config.file:
                await feed.refresh(
                    partial(asyncio.to_thread, read_file, config.file, config, feed.note), is_service=False
                )
            elif isinstance(config, PvForecast) and config.source == "pvlib":
                weather = self.feeds["weather"]
                is_behind = feed.is_late or weather.table.get("solar_w_m2") is not self._modelled_sun
                if is_behind and not weather.is_late:  # Old weather must not come back as a fresh PV forecast.
                    await feed.refresh(partial(self._modelled_pv, config), is_service=False)
            elif config.is_from_home:
                await self._from_home(feed)
            elif config.source != "mqtt":
                await feed.refresh(partial(fetch, config, self._place, self._clock.now()), is_service=True)

    async def _from_home(self, feed: LiveFeed) -> None:
        """While Home Assistant starts, its entities come one by one. Waiting for them does not count as a failure."""
        await self._home.tried.wait()
        config, home, now = feed.config, self._home, self._clock.now()
        try:
            if config.entity or not home.connected.is_set():
                home.state(config.entity or "Nord Pool")
        except InputError as error:
            feed.problem = str(error)
            return
        if isinstance(config, Prices):
            action = await action_for(home, home.state(config.entity)) if config.entity and feed.is_due else None
            load = partial(prices_from, home, config, action, now, feed.note)
            await feed.refresh(load, is_service=bool(action or not config.entity))
        else:
            await feed.refresh(partial(weather_from, home, config, self._place, now, self._offload), is_service=True)

    async def _modelled_pv(self, config: PvForecast) -> Table:
        weather = self.feeds["weather"].table
        if "solar_w_m2" not in weather:
            raise InputError("pvlib needs the sun from the weather feed, which has none")
        times = step_of(self._clock.now(), 900) + np.arange(0.0, 3 * DAY_S, 900)
        panels = (self._place, config.peak_power_w, config.tilt_deg, config.azimuth_deg)
        sun = weather["solar_w_m2"]
        pv_w = await self._offload(pv_power_w, times, sun.at(times), weather["outdoor_c"].at(times), *panels)
        self._modelled_sun = sun
        return {"pv_w": instants(times, pv_w)}

    def _series(self, feed: str, name: str) -> Series | None:
        return self.feeds[feed].table.get(name) if feed in self.feeds else None

    def _lateness(self, feed: str, guessed: Array) -> Array:
        return np.maximum(guessed, _LATE_WEIGHT * (feed in self.feeds and self.feeds[feed].is_late))

    def prices(self, start: int, step_s: int, steps: int) -> tuple[Array, Array]:
        """What a kWh costs to import, and earns when exported."""
        config = self._prices
        usual = _UNKNOWN_PRICE if config.price_per_kwh is None else config.price_per_kwh
        market = _filled(self._series("prices", "price_per_kwh"), start, step_s, steps, usual)[0]
        fee = np.full(steps, config.fee_per_kwh)
        local = self._calendar.local(start + step_s * np.arange(steps if config.periods else 0, dtype=float))
        for period in config.periods:
            holds = period.covers(local, self._calendar)
            if period.price_per_kwh is not None and config.source == "time_of_use":
                market[holds] = period.price_per_kwh
            if period.fee_per_kwh is not None:
                fee[holds] = period.fee_per_kwh
        market = self._or_given("price_per_kwh", market, start, step_s)
        export = config.export_per_kwh + config.export_market_share * market
        if given := self._series("prices", "export_per_kwh"):
            export = _filled(given, start, step_s, steps, config.export_per_kwh)[0]
        export = self._or_given("export_per_kwh", export, start, step_s)
        return (market + fee) * (1 + config.tax_percent / 100), export

    def _or_given(self, name: str, values: Array, start: int, step_s: int) -> Array:
        if name not in self.given:
            return values
        given = self.given[name].means(start, step_s, len(values))
        return np.where(np.isnan(given), values, given)

    def outlook(self, start: int, step_s: int, steps: int, outdoor_now_c: float | None) -> Outlook | None:
        """None if neither a forecast nor a sensor tells of the weather."""
        for feed in self.feeds.values():
            feed.restore()
        grid = (start, step_s, steps)
        held_c = np.nan if outdoor_now_c is None else outdoor_now_c
        outdoor_c, guessed = _filled(self._series("weather", "outdoor_c"), *grid, held_c)
        if np.isnan(outdoor_c).any():
            return None
        solar_w_m2 = _filled(self._series("weather", "solar_w_m2"), *grid, 0.0)[0]
        pv_w, pv_guessed = _filled(_without_nights(self._series("pv_forecast", "pv_w")), *grid, 0.0)
        return Outlook(
            *self.prices(*grid),
            outdoor_c=outdoor_c.clip(-70, 60),
            solar_w_m2=solar_w_m2.clip(0, 1600),
            pv_w=np.maximum(pv_w, 0),
            weather_guessed=self._lateness("weather", guessed),
            pv_guessed=self._lateness("pv_forecast", pv_guessed),
        )

    def problems(self, now: float) -> dict[str, str | None]:
        """For each feed, why the present is not covered by fresh data."""
        problems: dict[str, str | None] = {}
        for name, feed in self.feeds.items():
            series = self._series(name, feed.config.provides)
            # A PV forecast may begin at sunrise and end at sunset.
            covers = series is not None and (name == "pv_forecast" or series.covers(now + 1.0))
            lacks = "no data for the present" if not covers else "no update for too long" if feed.is_late else None
            problems[name] = lacks and (feed.problem or lacks)
        return problems
