"""A small OpenADR 3 server that keeps state, written from the specification. It shares no code with the client.

Where the specification leaves a choice, it does as OpenLEADR/openleadr-rs: names are unique on the whole server, a
client has one VEN and sees only that, and `active` is not known.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import dataclass, field
from ssl import SSLContext
from typing import Any

from aiohttp import web

from edged.base import InputError, iso
from hil.field.brokers import LOOPBACK

Json = dict[str, Any]
_KINDS = {"programs": "PROGRAM", "events": "EVENT", "vens": "VEN", "reports": "REPORT"}
_KINDS |= {"resources": "RESOURCE", "resource_groups": "RESOURCE_GROUP"}
_UNIQUE = {"vens": "venName", "reports": "reportName"}
_FILTERS = ("programID", "eventID", "venName", "venID", "clientName")
_MOST_IN_A_PAGE = 50


def _problem(status: int, detail: str) -> web.Response:
    return web.json_response({"status": status, "detail": detail}, status=status)


@dataclass
class Vtn:
    version: str = "3.1"
    client_id: str = "rehearsal"
    secret: str = field(default_factory=secrets.token_urlsafe)
    now: Callable[[], float] = time.time
    token_lasts_s: int = 3600
    grants: list[Any] = field(default_factory=list)  # The targets that a client gets when it enrols.
    page_size: int = _MOST_IN_A_PAGE  # Whatever `limit` asks for.
    on_report: Callable[[Json], None] = lambda _: None
    # It sees each call first. What it gives is sent in place of the answer.
    intercept: Callable[[web.Request], Awaitable[web.StreamResponse | None]] | None = None
    objects: dict[str, dict[str, Json]] = field(default_factory=lambda: {kind: {} for kind in _KINDS})
    tokens: dict[str, float] = field(default_factory=dict)  # Each with its end.
    url: str = ""

    def put(self, kind: str, fields: Json, name: str | None = None) -> Json:
        name = name or secrets.token_hex(6)
        made = self.objects[kind].get(name, {}).get("createdDateTime", iso(self.now()))
        stamps = {"id": name, "objectType": _KINDS[kind], "createdDateTime": made}
        self.objects[kind][name] = fields | stamps | {"modificationDateTime": iso(self.now())}
        return self.objects[kind][name]

    async def _token(self, request: web.Request) -> web.Response:
        form = await request.post()
        given = tuple(form.get(key) for key in ("grant_type", "client_id", "client_secret"))
        if given != ("client_credentials", self.client_id, self.secret):
            return web.json_response({"error": "invalid_client"}, status=400)
        self.tokens[token := secrets.token_urlsafe()] = self.now() + self.token_lasts_s
        return web.json_response({"access_token": token, "token_type": "Bearer", "expires_in": self.token_lasts_s})

    def _own(self, kind: str) -> list[Json]:
        """One that names no client is this client's."""
        return [one for one in self.objects[kind].values() if one.get("clientID", self.client_id) == self.client_id]

    def _is_shown(self, kind: str, one: Json, request: web.Request) -> bool:
        query = request.query
        if any(key in query and one.get(key) != query[key] for key in _FILTERS):
            return False
        if kind not in ("events", "programs"):
            return bool(one.get("clientID", self.client_id) == self.client_id)
        if not (targets := one.get("targets")):
            return not {"targets", "targetType"} & set(query)
        if self.version == "3.1":
            holders = (one for kind in ("vens", "resources", "resource_groups") for one in self._own(kind))
            granted = {*self.grants, *(target for one in holders for target in one.get("targets") or ())}
            return bool(set(query.getall("targets", ())) & set(targets) & granted)
        asked = set(query.getall("targetValues", ()))
        return not asked or any(t["type"] == query["targetType"] and asked & set(t["values"]) for t in targets)

    def _page(self, kind: str, request: web.Request) -> web.Response:
        skip, limit = request.query.get("skip", "0"), request.query.get("limit", str(_MOST_IN_A_PAGE))
        if not (skip.isdecimal() and limit.isdecimal() and int(limit) <= _MOST_IN_A_PAGE):
            return _problem(400, "skip or limit is out of range")
        shown = [one for one in self.objects[kind].values() if self._is_shown(kind, one, request)]
        return web.json_response(shown[int(skip) :][: min(int(limit), self.page_size)])

    async def _change(self, kind: str, name: str | None, request: web.Request) -> web.Response:
        try:
            fields = dict(await request.json())
        except (ValueError, TypeError):
            return _problem(400, "the body is no JSON object")
        if kind == "reports" and fields.get("eventID") not in self.objects["events"]:
            return _problem(409, "there is no such event")
        if kind in _UNIQUE and not name:
            is_taken = any(one.get(_UNIQUE[kind]) == fields.get(_UNIQUE[kind]) for one in self.objects[kind].values())
            if is_taken or (kind == "vens" and self._own(kind)):
                return _problem(409, "there is such an object already")
        fields |= {"clientID": self.client_id} if kind in _UNIQUE and self.version == "3.1" else {}
        made = self.put(kind, fields | ({"targets": self.grants} if kind == "vens" else {}), name)
        if kind == "reports":
            self.on_report(made)
        return web.json_response(made, status=200 if name else 201)

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        if self.intercept and (instead := await self.intercept(request)) is not None:
            return instead
        kind, _, name = request.path.strip("/").partition("/")
        if (request.method, request.path, self.version) == ("GET", "/auth/server", "3.1"):
            return web.json_response({"tokenURL": f"{self.url}/auth/token"})
        if (request.method, request.path) == ("POST", "/auth/token"):
            return await self._token(request)
        if (kind, self.version) == ("vens", "3.0.1") and name.endswith("/resources"):
            kind, name = "resources", ""
        if kind not in _KINDS:
            return _problem(404, "there is no such path")
        if self.now() >= self.tokens.get(request.headers.get("Authorization", "").removeprefix("Bearer "), 0):
            return _problem(401, "the token is missing or has expired")
        if name and name not in self.objects[kind]:
            return _problem(404, "there is no such object")
        if request.method == ("PUT" if name else "POST"):
            return await self._change(kind, name or None, request)
        if request.method == "DELETE" and name:
            return web.json_response(self.objects[kind].pop(name))
        return web.json_response(self.objects[kind][name]) if name else self._page(kind, request)

    @contextlib.asynccontextmanager
    async def serving(self, port: int = 0, tls: SSLContext | None = None) -> AsyncIterator["Vtn"]:
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", self._handle)
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        try:
            try:
                await web.TCPSite(runner, LOOPBACK, port, ssl_context=tls).start()
            except OSError:
                raise InputError(f"the OpenADR server cannot listen on port {port}; is it in use?") from None
            self.url = f"http{'s' * bool(tls)}://{LOOPBACK}:{runner.addresses[0][1]}"
            yield self
        finally:
            await asyncio.shield(runner.cleanup())


def event(start: str, minutes: float, kind: str, values: list[float], *reports: Json, **more: Any) -> Json:
    """An interval of so many minutes for each value."""
    units = {"units": "KWH"} if "PRICE" in kind else {} if kind == "SIMPLE" else {"units": "KW"}
    return {
        "programID": "rehearsal",
        "intervalPeriod": {"start": start, "duration": f"PT{round(60 * minutes)}S"},
        "payloadDescriptors": [{"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind} | units],
        "reportDescriptors": list(reports),
        "intervals": [{"id": k, "payloads": [{"type": kind, "values": [value]}]} for k, value in enumerate(values)],
    } | more
