"""HTTP: the connections, the guards that every route passes, the login, and the files that never change."""

import asyncio
import mimetypes
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import Any

from aiohttp import web

from edged.base import DAY_S, InputError
from edged.base.tasks import cancel_all
from edged.web.access import COOKIE, LASTS_S, Access, is_same
from edged.web.languages import NAMES, _, speaking
from edged.web.visit import Route, Visit, private

_MOST_CONNECTIONS, _OPEN_FOR_S = 32, 20
_STATIC = Path(__file__).with_name("static")
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; "
    "form-action 'self'; base-uri 'none'"
)
_HEADERS = {"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store", "Referrer-Policy": "same-origin"}
_LANGUAGE = "edged-language"


class _Bounded(web.Server):
    """Idle visitors must not use up the descriptors that the broker and the devices need. The oldest makes way."""

    def __init__(self, respond: Callable[[web.BaseRequest], Awaitable[web.Response]]) -> None:
        super().__init__(respond, access_log=None)
        self._open: dict[object, tuple[asyncio.Transport, asyncio.TimerHandle]] = {}

    def connection_made(self, handler: Any, transport: asyncio.Transport) -> None:
        super().connection_made(handler, transport)
        self._open[handler] = transport, asyncio.get_running_loop().call_later(_OPEN_FOR_S, transport.abort)
        if len(self._open) > _MOST_CONNECTIONS:
            oldest, timer = self._open.pop(next(iter(self._open)))
            timer.cancel()
            oldest.abort()

    def connection_lost(self, handler: Any, exc: BaseException | None = None) -> None:
        super().connection_lost(handler, exc)
        if entry := self._open.pop(handler, None):
            entry[1].cancel()


async def _file(path: Path, visit: Visit) -> web.Response:
    return web.Response(body=path.read_bytes(), content_type=mimetypes.guess_type(path)[0], charset="utf-8")


async def _log_in(visit: Visit) -> web.Response:
    if visit.is_owner:
        return visit.go_to("")
    if visit.sent is None:
        return visit.page("login")
    try:
        code = visit.sent.get("code") or visit.request.query.get("code", "")
        cookie = await visit.access.log_in(visit.sent.get("password", ""), code)
    except InputError as error:
        return visit.page("login", str(error))
    return visit.remember(visit.go_to(""), COOKIE, cookie, LASTS_S)


async def _log_out(visit: Visit) -> web.Response:
    if visit.sent is not None:
        visit.access.log_out(visit.request)
    return visit.go_to("")


_ALWAYS = {"/login": Route(_log_in, ("GET", "POST")), "/logout": private(_log_out)} | {
    f"/{path.name}": Route(partial(_file, path)) for path in _STATIC.rglob("*") if path.suffix in (".css", ".js")
}


class Server:
    """Its routes can be replaced as it runs. With an `address`, it stays there whatever the configuration says."""

    def __init__(self, access: Access, address: tuple[str | None, int | None] = (None, None)) -> None:
        self.access, self._given = access, address
        self.routes: dict[str, Route] = {}
        self.fault: str | None = None
        self._at: tuple[str | None, int] = None, 0
        self._tasks: list[asyncio.Task[object]] = []

    async def __aenter__(self) -> "Server":
        return self

    async def __aexit__(self, *_: object) -> None:
        await cancel_all(self._tasks)

    async def listen(self, host: str | None, port: int) -> None:
        """With no host, nowhere. A port that is taken must not stop the heating, so that only sets `fault`."""
        if self._at != (at := (self._given[0] or host, self._given[1] or port)):
            await cancel_all(self._tasks)
            self._at, self._tasks, self.fault, tried = at, [], None, asyncio.Event()
            if at[0]:
                self._tasks = [asyncio.create_task(self._serve(at[0], at[1], tried))]
                await tried.wait()

    async def _serve(self, host: str, port: int, tried: asyncio.Event) -> None:
        while True:
            await (runner := web.ServerRunner(_Bounded(self._respond), shutdown_timeout=1)).setup()
            try:
                await web.TCPSite(runner, host, port, backlog=_MOST_CONNECTIONS).start()
                self.fault = None
                tried.set()
                await asyncio.Event().wait()
            except OSError as error:
                self.fault = f"{host}:{port}: {error.strerror}"
            finally:
                tried.set()
                await runner.cleanup()
            await asyncio.sleep(60)

    async def _respond(self, request: web.BaseRequest) -> web.Response:
        self.access.admit(request, self._at[0] or "")
        if not (route := _ALWAYS.get(request.path) or self.routes.get(request.path)):
            raise web.HTTPNotFound
        if request.method not in route.methods:
            raise web.HTTPMethodNotAllowed(request.method, route.methods)
        if request.method == "POST" and request.content_type != "application/x-www-form-urlencoded":
            raise web.HTTPUnsupportedMediaType
        visit = Visit(request, self.access, await request.post() if request.method == "POST" else None)
        chosen = request.query.get("language")
        with speaking(chosen or request.cookies.get(_LANGUAGE), request.headers.get("Accept-Language", "")):
            response = await self._guarded(route, visit)
        if chosen in NAMES:
            visit.remember(response, _LANGUAGE, chosen, 365 * DAY_S)
        # A dashboard may frame the page, but not one that has working controls.
        response.headers.update(
            _HEADERS | {"Content-Security-Policy": _POLICY + "; frame-ancestors 'self'" * visit.is_owner}
        )
        response.force_close()
        return response

    async def _guarded(self, route: Route, visit: Visit) -> web.Response:
        if route.is_private and not visit.is_owner:
            return visit.go_to("login")
        if route.is_private and visit.sent is not None and not is_same(visit.sent.get("token"), visit.token):
            response = visit.page("layout", _("The page was too old, so nothing was changed. Please try again."))
            response.set_status(403)
            return response
        return await route.answer(visit)
