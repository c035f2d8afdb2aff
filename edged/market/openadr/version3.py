"""OpenADR 3.1 and 3.0.1: the login, the enrolment, and the calls."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any
from urllib.parse import quote_plus

from pydantic import Field

from edged.base import HOUR_S, InputError, faults_in, iso
from edged.base.clock import Clock
from edged.files import MIB, read_secret
from edged.files.web import Reply, Web
from edged.market.config import OpenAdr, safe_url
from edged.market.openadr.events import Event, Listing
from edged.market.openadr.reports import Report
from edged.market.openadr.version3_events import Conventions, Descriptor, ObjectId, Wire, read_event

_PAGE, _MOST_PAGES, _MOST_BYTES = 50, 40, 8 * MIB  # The last two are for one list.
_MOST_TARGETS = 10
_NOT_FOR_US = (401, 403, 404, 405, 501)
_NAMES_A_SITE = ("VEN_NAME", "RESOURCE_NAME", "GROUP", "SERVICE_AREA", "POWER_SERVICE_LOCATION")

Query = list[tuple[str, str]]


class _NotServed(InputError):
    """The server has no such list, or keeps it from this client."""


class _Token(Wire):
    access_token: str = Field(pattern=r"^[!-~]+$", max_length=16384)
    expires_in: float | None = None


class _Program(Wire):
    id: ObjectId
    programName: str = ""
    payloadDescriptors: tuple[Descriptor, ...] = ()


def _targets(of: dict[str, Any]) -> list[tuple[str, str]]:
    """Each with its type, which only 3.0.1 has."""
    found = []
    for target in of["targets"] if isinstance(of.get("targets"), list) else ():
        if not isinstance(target, dict):
            found.append(("", str(target)))
        elif target.get("type") in _NAMES_A_SITE and isinstance(target.get("values"), list):
            found += [(target["type"], str(value)) for value in target["values"]]
    return found


def _refusal(reply: Reply) -> str:
    said = reply.json_or_none()
    keys = ("error_description", "error", "detail", "title")
    why = next((said[key] for key in keys if said.get(key)), "") if isinstance(said, dict) else ""
    return f"HTTP {reply.status}" + f", {reply.quoted(str(why))}" * bool(why)


class Version3:
    asks_to_opt = False

    def __init__(self, config: OpenAdr, ven_name: str, clock: Clock, currency: str | None) -> None:
        self._config, self._name, self._clock, self._web = config, ven_name, clock, Web(config)
        self.version: str = config.version
        self._currency = currency
        self._url, self._token, self._renew_at = config.url.rstrip("/"), "", 0.0
        self._forbidden: set[tuple[str, str]] = set()  # The calls that got a 403 with a new token.
        self._granted: list[tuple[str, str]] = []
        self._targets: list[tuple[str, str]] = []
        self._programs: dict[str, _Program] = {}
        self._enrol_at = -math.inf

    async def _discover(self) -> tuple[str, str]:
        """Its version, and where its tokens come from. Only 3.1 says that."""
        version, token_url = self._config.version, self._config.token_url
        if version != "3.0.1" and not (token_url and version == "3.1"):
            reply = await self._web.ask("GET", f"{self._url}/auth/server")
            if reply.ok and isinstance(said := reply.json(), dict):
                with faults_in("its tokenURL"):
                    version, token_url = "3.1", token_url or safe_url(str(said.get("tokenURL")))
            elif reply.status not in _NOT_FOR_US:
                raise InputError(f"it answers {_refusal(reply)}; check openadr.url")
            elif version == "3":
                version = "3.0.1"
        return version, token_url or f"{self._url}/auth/token"

    async def _log_in(self) -> None:
        config, self._token = self._config, ""
        assert config.secret_file
        form = {"grant_type": "client_credentials", "client_id": config.client_id, "scope": config.scope}
        form["client_secret"] = secret = read_secret(config.secret_file)
        self._web.secrets = [secret, quote_plus(secret)]
        version, token_url = await self._discover()
        reply = await self._web.ask("POST", token_url, data={k: v for k, v in form.items() if v})
        if not reply.ok:
            keys = "client_id and secret_file" if reply.status in (400, 401, 403) else "url, or set token_url"
            raise InputError(f"the login was refused ({_refusal(reply)}); check openadr.{keys}")
        with faults_in("the login's answer"):
            token = _Token.model_validate(reply.json())
        self._token = token.access_token
        self._web.secrets.append(token.access_token)
        self._renew_at = self._clock.monotonic() + 0.9 * (token.expires_in or math.inf)
        before, self.version = self.version, version
        if before not in ("3", version):  # The call that waits is in the old version's terms.
            self._enrol_at = -math.inf
            raise InputError(f"it now speaks {version}, so edged enrols again")

    async def _call(self, method: str, path: str, **parts: Any) -> Reply:
        """Some servers answer 403 to a token that has run out."""
        is_fresh = not self._token or self._clock.monotonic() >= self._renew_at
        if is_fresh:
            await self._log_in()
        headers = {"Authorization": f"Bearer {self._token}"}
        reply = await self._web.ask(method, self._url + path, headers=headers, **parts)
        if is_fresh and reply.status == 403 and path != "/events":
            self._forbidden.add((method, path))
        if not is_fresh and (reply.status == 401 or (reply.status == 403 and (method, path) not in self._forbidden)):
            self._token = ""
            return await self._call(method, path, **parts)
        return reply

    async def _list(self, path: str, query: Query) -> list[dict[str, Any]]:
        """All of it, or an error."""
        found: list[dict[str, Any]] = []
        size, last = 0, None
        for _ in range(_MOST_PAGES):
            reply = await self._call("GET", path, params=[*query, ("skip", len(found)), ("limit", _PAGE)])
            if not reply.ok:
                fault = _NotServed if reply.status in _NOT_FOR_US[1:] else InputError
                raise fault(f"it answers {_refusal(reply)} for {path}")
            page = reply.json()
            if not (isinstance(page, list) and all(isinstance(one, dict) and "id" in one for one in page)):
                raise InputError(f"its answer for {path} is no list of objects; check openadr.url")
            if page and page == last:
                raise InputError(f"it gives the same page of {path} again and again")
            found, size, last = found + page, size + len(reply.body), page
            if size > _MOST_BYTES:
                break
            if len(page) < _PAGE:
                return found
        raise InputError(f"its list of {path} is past the limit of {_PAGE * _MOST_PAGES}, or {_MOST_BYTES // MIB} MiB")

    async def _for_us(self, path: str, query: Query) -> dict[str, dict[str, Any]]:
        """What has a target comes only if it is asked for with that target. Some servers also list other sites'."""
        asked: list[Query] = [[]]
        if self.version == "3.0.1":
            targets = [("VEN_NAME", self._name), *self._targets]
            asked += [
                [("targetType", kind or "GROUP"), ("targetValues", value)] for kind, value in dict.fromkeys(targets)
            ]
        else:
            asked += [[("targets", value)] for _, value in self._targets]
        ours, found = {self._name, self._config.resource_name, *(value for _, value in self._targets)}, {}
        for more in asked:
            for one in await self._list(path, query + more):
                if not (named := {value for _, value in _targets(one)}) or named & ours:
                    found[str(one["id"])] = one
        return found

    async def _enrol(self, may_register: bool) -> bool:
        """Whether the server knows this site.

        One that serves no list of sites or of programs is used all the same. That may be a passing fault, so what
        those lists said before stands: without its targets, an event would seem to be cancelled.
        """
        ven = None
        with contextlib.suppress(_NotServed):
            vens = await self._list("/vens", [("venName", self._name)])
            ven = next((one for one in vens if one.get("venName") == self._name), None)
        if ven is None and may_register:
            kind = "VEN" if self.version == "3.0.1" else "VEN_VEN_REQUEST"
            reply = await self._call("POST", "/vens", json={"objectType": kind, "venName": self._name})
            if not reply.ok and reply.status not in (*_NOT_FOR_US, 400, 409):
                raise InputError(f"it answers {_refusal(reply)} to the enrolment")
            ven = reply.json_or_none() if reply.ok else None
        self._granted = _targets(ven) if isinstance(ven, dict) else self._granted
        self._targets = list(dict.fromkeys([*(("", name) for name in self._config.targets), *self._granted]))
        if len(self._targets) > _MOST_TARGETS:
            raise InputError(f"this site has more than the limit of {_MOST_TARGETS} targets")
        try:
            await self._read_programs()
        except _NotServed:
            if self._config.program:
                raise
        return ven is not None

    async def _read_programs(self) -> None:
        listed, wanted = await self._for_us("/programs", []), self._config.program
        with faults_in("a program"):
            programs = [_Program.model_validate(one) for one in listed.values()]
        ours = {one.id: one for one in programs if wanted in (None, one.id, one.programName)}
        if wanted and not ours:
            names = ", ".join(repr(one.programName[:40]) for one in programs[:8]) or "none"
            raise InputError(f"it has no program {wanted!r}; set openadr.program to one of: {names}")
        self._programs = ours

    async def _events(self) -> dict[str, dict[str, Any]]:
        query = [("programID", next(iter(self._programs)))] if self._config.program else []
        return await self._for_us("/events", query + [("active", "true")] * (self.version != "3.0.1"))

    async def look(self) -> str:
        is_enrolled = await self._enrol(may_register=False)
        listing = self._read(await self._events(), {}, self._clock.now())
        if listing.unreadable:
            raise InputError("the login works, but event {!r} cannot be read: {}".format(*listing.unreadable.popitem()))
        coming = sum(event.end > self._clock.now() for event in listing.events.values())
        enrolment = "enrolled" if is_enrolled else "not enrolled yet"
        return f"{self.version}, {enrolment}, programs: {len(self._programs)}, events: {coming}"

    async def poll(self, known: Mapping[str, Event], now: float) -> Listing:
        """An event that is deleted between two pages hides another one. So a loss is confirmed by a second look."""
        if is_fresh := self._clock.monotonic() >= self._enrol_at:
            await self._enrol(may_register=True)
            self._enrol_at = self._clock.monotonic() + min(HOUR_S, 15 * self._config.poll_s)
        listed = await self._events()
        if len(listed) >= _PAGE - 1 and any(
            name not in listed and now < one.listed_until for name, one in known.items()
        ):
            listed |= await self._events()
        listing = self._read(listed, known, now)
        news = (event for name, event in listing.events.items() if name not in known and event.end > now)
        if not is_fresh and any(event.program_id not in self._programs for event in news):  # It may have units.
            await self._enrol(may_register=False)
            listing = self._read(listed, known, now)
        return listing

    def _read(self, listed: Mapping[str, dict[str, Any]], known: Mapping[str, Event], now: float) -> Listing:
        listing, config = Listing(), self._config
        conventions = Conventions(self.version == "3.0.1", config.positive_sheds, config.prices, self._currency)
        for name, document in listed.items():
            program = self._programs.get(str(document.get("programID")))
            described = [one for one in (program.payloadDescriptors if program else ()) if "EVENT" in one.objectType]
            try:
                event = read_event(document, known.get(name), now, described, conventions)
                if event and (event.end > now or name in known):
                    listing.events[name] = event
            except InputError as error:
                listing.unreadable[name[:128]] = str(error)
        return listing.checked()

    async def answer(self, events: Mapping[str, Event]) -> None:
        """Version 3 has no way to accept or to decline."""

    async def send(self, report: Report) -> str | None:
        """409 says that the server has it already."""
        reply = await self._call("POST", "/reports", json=self._document(report))
        return None if reply.ok or reply.status == 409 else _refusal(reply)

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
        descriptor = {
            "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
            "payloadType": asked.quantity,
            "readingType": "FORECAST" if is_forecast else "SUMMED" if asked.in_kwh else "MEAN",
            "units": "KWH" if asked.in_kwh else "KW",
        }
        return ({"programID": report.program_id} if self.version == "3.0.1" else {}) | {
            "eventID": report.event_id,
            "clientName": self._name,
            "reportName": report.name,
            "payloadDescriptors": [descriptor],
            "resources": [{"resourceName": self._config.resource_name, "intervals": intervals}],
        }

    async def close(self) -> None:
        await self._web.close()
