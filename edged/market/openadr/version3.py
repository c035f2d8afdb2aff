"""OpenADR 3.1 and 3.0.1: programs, events and reports."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from edged.base import HOUR_S, InputError, faults_in, iso
from edged.base.clock import Clock
from edged.market.config import OpenAdr
from edged.market.openadr.events import Event, Listing
from edged.market.openadr.reports import Report
from edged.market.openadr.version3_calls import Calls, Document, NotServed, Query, refusal
from edged.market.openadr.version3_enrolment import Enrolment
from edged.market.openadr.version3_events import Conventions, Descriptor, ObjectId, Wire, read_event


class _Program(Wire):
    id: ObjectId
    programName: str = ""
    payloadDescriptors: tuple[Descriptor, ...] = ()


class Version3:
    asks_to_opt = False

    def __init__(self, config: OpenAdr, ven_name: str, clock: Clock, currency: str | None) -> None:
        self._config, self._clock, self._currency, self.poll_s = config, clock, currency, config.poll_s
        self._calls = Calls(config, clock)
        self._site = Enrolment(config, ven_name, self._calls)
        self._programs: dict[str, _Program] = {}
        self._enrolled_in, self._enrol_at = "", -math.inf  # The first is a version.
        self._over: set[tuple[str, str]] = set()  # Some servers list every event that there has been.

    @property
    def version(self) -> str:
        return self._calls.version

    @property
    def problem(self) -> str | None:
        return self._site.problem

    async def _listed(self, path: str, query: Query, keeps: Callable[[Document], bool]) -> dict[str, Document]:
        """What has a target comes only if it is asked for with that target. Some servers also list other sites'."""
        asked: list[Query] = [[]]
        if self.version == "3.0.1":
            targets = dict.fromkeys([("VEN_NAME", self._site.name), *self._site.targets])
            asked += [[("targetType", kind or "GROUP"), ("targetValues", value)] for kind, value in targets]
        else:
            asked += [[("targets", value)] for _, value in self._site.targets]
        found: dict[str, Document] = {}
        for more in asked:
            listed = await self._calls.listed(path, query + more, lambda one: self._site.means_us(one) and keeps(one))
            found |= {str(one["id"]): one for one in listed}
        return found

    async def _enrol(self, may_register: bool) -> None:
        await self._site.renew(may_register)
        try:
            await self._read_programs()
        except NotServed:
            if self._config.program:
                raise

    async def _read_programs(self) -> None:
        listed, wanted = await self._listed("/programs", [], bool), self._config.program
        with faults_in("a program"):
            programs = [_Program.model_validate(one) for one in listed.values()]
        ours = {one.id: one for one in programs if wanted in (None, one.id, one.programName)}
        if wanted and not ours:
            names = ", ".join(repr(one.programName[:40]) for one in programs[:8]) or "none"
            raise InputError(f"it has no program {wanted!r}; set openadr.program to one of: {names}")
        self._programs = ours

    async def _events(self, known: Mapping[str, Event], now: float) -> dict[str, Document]:
        """Without those that are over, unless they are still being reported on."""
        over = set()

        def is_current(document: Document) -> bool:
            name, changed = stamp = str(document["id"]), str(document.get("modificationDateTime") or "")
            if name in known:
                return True
            if not (changed and stamp in self._over):
                with contextlib.suppress(InputError):
                    event = self._event(document, None, now)
                    if not event or event.end <= now:
                        over.add(stamp)
                return stamp not in over
            over.add(stamp)
            return False

        query = [("programID", next(iter(self._programs)))] if self._config.program else []
        found = await self._listed("/events", query + [("active", "true")] * (self.version != "3.0.1"), is_current)
        self._over = over
        return found

    async def look(self) -> str:
        await self._enrol(may_register=False)
        listing = self._read(await self._events({}, self._clock.now()), {}, self._clock.now())
        if listing.unreadable:
            raise InputError("the login works, but event {!r} cannot be read: {}".format(*listing.unreadable.popitem()))
        enrolment = f"enrolled as {self._site.name!r}" if self._site.is_known else "not enrolled yet"
        return f"{self.version}, {enrolment}, programs: {len(self._programs)}, events: {len(listing.events)}"

    async def poll(self, known: Mapping[str, Event], now: float) -> Listing:
        """An event that is deleted between two pages hides another one. So a loss is confirmed by a second look."""
        if is_fresh := self._clock.monotonic() >= self._enrol_at or self._enrolled_in != self.version:
            await self._enrol(may_register=True)
            self._enrolled_in = self.version
            self._enrol_at, self._over = self._clock.monotonic() + min(HOUR_S, 15 * self._config.poll_s), set()
        listed = await self._events(known, now)
        if any(name not in listed and now < one.listed_until for name, one in known.items()):
            listed |= await self._events(known, now)
        listing = self._read(listed, known, now)
        news = (event for name, event in listing.events.items() if name not in known)
        if not is_fresh and any(event.program_id not in self._programs for event in news):  # It may have units.
            await self._enrol(may_register=False)
            listing = self._read(listed, known, now)
        return listing

    def _event(self, document: Document, before: Event | None, now: float) -> Event | None:
        config, program = self._config, self._programs.get(str(document.get("programID")))
        conventions = Conventions(self.version == "3.0.1", config.positive_sheds, config.prices, self._currency)
        described = [one for one in (program.payloadDescriptors if program else ()) if "EVENT" in one.objectType]
        return read_event(document, before, now, described, conventions)

    def _read(self, listed: Mapping[str, Document], known: Mapping[str, Event], now: float) -> Listing:
        listing = Listing()
        for name, document in listed.items():
            try:
                if event := self._event(document, known.get(name), now):
                    listing.events[name] = replace(event, for_the_pump=self._site.means_the_pump(document))
                    if event.left_out and event.end > now:
                        listing.unreadable[name] = f"{event.left_out}. The rest of it is followed"
            except InputError as error:
                listing.unreadable[name[:128]] = str(error)
        return listing.checked()

    async def answer(self, events: Mapping[str, Event]) -> None:
        """Version 3 has no way to accept or to decline."""

    async def send(self, report: Report) -> str | None:
        reply = await self._calls.call("POST", "/reports", json=(document := self._document(report)))
        return None if reply.ok or (reply.status == 409 and await self._has(document)) else refusal(reply)

    async def _has(self, report: Document) -> bool:
        """A conflict is a repeat, whose first answer was lost; or it is for an event that has been deleted."""
        try:
            query = [(key, report[key]) for key in ("eventID", "clientName")]
            return bool(
                await self._calls.listed("/reports", query, lambda one: one.get("reportName") == report["reportName"])
            )
        except NotServed:
            return (await self._calls.call("GET", f"/events/{quote(report['eventID'], safe='')}")).ok

    def _document(self, report: Report) -> dict[str, Any]:
        asked, intervals = report.asked, []
        for number, row in enumerate(report.rows):
            payloads: list[dict[str, Any]] = (
                [] if row.value is None else [{"type": asked.quantity, "values": [row.value]}]
            )
            if not row.is_whole:
                payloads.append({"type": "DATA_QUALITY", "values": ["MISSING" if row.value is None else "ESTIMATED"]})
            period = {"start": iso(row.start), "duration": f"PT{round(row.end - row.start)}S"}
            intervals.append({"id": number if row.id == -1 else row.id, "intervalPeriod": period, "payloads": payloads})
        is_forecast = asked.is_forecast or asked.quantity == "BASELINE"
        resource = "AGGREGATED_REPORT" if asked.is_aggregate else self._config.resource_name
        descriptor = {
            "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
            "payloadType": asked.quantity,
            "readingType": "PEAK"
            if asked.is_peak
            else "FORECAST"
            if is_forecast
            else "SUMMED"
            if asked.in_kwh
            else "MEAN",
            "units": "KWH" if asked.in_kwh else "KW",
        }
        return ({"programID": report.program_id} if self.version == "3.0.1" else {}) | {
            "eventID": report.event_id,
            "clientName": self._site.name,
            "reportName": f"{report.name}-{self._site.mark}",  # It must be unique on the whole server.
            "payloadDescriptors": [descriptor],
            "resources": [{"resourceName": resource, "intervals": intervals}],
        }

    async def close(self) -> None:
        await self._calls.close()
