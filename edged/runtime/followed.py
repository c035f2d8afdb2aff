"""Comfort by a schedule or a calendar in Home Assistant. Outside it the house is set back."""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from edged.base import InputError
from edged.home_assistant.config import HomeAssistant
from edged.home_assistant.link import Home
from edged.runtime.control import Control
from edged.runtime.health import Problem

_DAYS, _ASKED_EVERY_S = 4, 60
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
Span = tuple[float, float]


def _between(spans: list[Span], first: float, last: float) -> Iterator[Span]:
    for start, end in [*sorted(spans), (last, last)]:
        if min(start, last) > first:
            yield first, min(start, last)
        first = max(first, end)


class Followed:
    """What it has read lasts for three days and more. After that, the house is simply kept warm."""

    def __init__(self, section: HomeAssistant, home: Home, control: Control) -> None:
        self._entity, self._is_while_on = str(section.comfort_from), section.comfort_while == "on"
        self._home, self._control, self._changed = home, control, asyncio.Event()
        self._fault: str | None = None
        home.watch(self._entity, self._changed.set)

    async def _while_on(self, days: list[datetime]) -> list[Span]:
        home, entity, zone = self._home, self._entity, days[0].tzinfo
        home.state(entity)
        if entity.startswith("calendar."):
            asked = {"start_date_time": days[0].isoformat(), "end_date_time": days[-1].isoformat()}
            events = (await home.call("calendar.get_events", entity, True, **asked))[entity]["events"]
            spans = [[datetime.fromisoformat(event[end]) for end in ("start", "end")] for event in events]
        else:
            week = (await home.call("schedule.get_schedule", entity, True))[entity]
            spans = [
                [
                    datetime.combine(day, time.fromisoformat(block[end].replace("24:00:00", "23:59:59.9")))
                    for end in ("from", "to")
                ]
                for day in days[:-1]
                for block in week.get(_WEEKDAYS[day.weekday()], ())
            ]
        seconds = ([round(at.replace(tzinfo=at.tzinfo or zone).timestamp()) for at in span] for span in spans)
        return [(start, end) for start, end in seconds]

    async def refresh(self) -> None:
        control = self._control
        if control.time < 0 or not self._home.connected.is_set():
            return
        try:
            zone = ZoneInfo(self._home.about.get("time_zone") or control.settings.timezone)
            today = datetime.combine(datetime.fromtimestamp(control.clock.now(), zone), time(), zone)
            spans = await self._while_on(days := [today + timedelta(days) for days in range(_DAYS + 1)])
        except (InputError, LookupError, TypeError, ValueError, AttributeError) as error:
            self._fault, setbacks = str(error) if isinstance(error, InputError) else "its answer cannot be read", []
        else:
            outside = _between(spans, days[0].timestamp(), days[-1].timestamp())
            self._fault, setbacks = None, list(outside) if self._is_while_on else sorted(spans)
        control.ask(replace(control.wishes, setbacks=tuple(setbacks)))

    async def run(self) -> None:
        while True:
            self._changed.clear()
            await self.refresh()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_ASKED_EVERY_S if self._control.time >= 0 else 1):
                    await self._changed.wait()

    def problems(self) -> Iterator[Problem]:
        if self._fault:
            yield Problem("comfort_from", f"Comfort does not follow {self._entity}: {self._fault}.", False)
