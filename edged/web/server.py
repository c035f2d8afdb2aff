"""The HTTP routes. None of them changes anything."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from edged.base import is_loopback
from edged.web.charts import STYLE
from edged.web.metrics import exposition
from edged.web.page import page

Facts = Callable[[], dict[str, Any]]

_MOST_CONNECTIONS, _OPEN_FOR_S = 32, 20
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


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


async def serve(host: str, port: int, now: Facts, over_time: Facts) -> None:
    """Until it is cancelled."""
    folder = Path(__file__).parent
    style, script = (folder / "page.css").read_text() + STYLE, (folder / "page.js").read_text()

    def health() -> web.Response:
        facts = now()
        body = {name: facts[name] for name in ("alive", "state", "problems")}
        return web.json_response(body, status=200 if facts["alive"] else 503)

    routes: dict[str, Callable[[], web.Response]] = {
        "/": lambda: web.Response(text=page(now(), over_time()), content_type="text/html"),
        "/page.css": lambda: web.Response(text=style, content_type="text/css"),
        "/page.js": lambda: web.Response(text=script, content_type="text/javascript"),
        "/status.json": lambda: web.json_response(now()),
        "/healthz": health,
        "/metrics": lambda: web.Response(body=exposition(now()), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}),
    }

    async def respond(request: web.BaseRequest) -> web.Response:
        # Otherwise a foreign page could read this one, by pointing a name of its own at loopback.
        if is_loopback(host) and not is_loopback(request.url.host or ""):
            raise web.HTTPMisdirectedRequest(text="Ask for this page as localhost.")
        if request.path not in routes:
            raise web.HTTPNotFound
        if request.method not in ("GET", "HEAD"):
            raise web.HTTPMethodNotAllowed(request.method, ("GET", "HEAD"))
        response = routes[request.path]()
        response.headers.update(_HEADERS)
        response.force_close()
        return response

    runner = web.ServerRunner(_Bounded(respond), shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port, backlog=_MOST_CONNECTIONS).start()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()
