"""The HTTP routes. None of them changes anything."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from edged.base import is_loopback
from edged.web.charts import STYLE
from edged.web.metrics import exposition
from edged.web.page import page

Facts = Callable[[], dict[str, Any]]

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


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

    async def respond(request: web.Request) -> web.Response:
        # Otherwise a foreign page could read this one, by pointing a name of its own at loopback.
        if is_loopback(host) and not is_loopback(request.url.host or ""):
            raise web.HTTPMisdirectedRequest(text="Ask for this page as localhost.")
        response = routes[request.path]()
        response.headers.update(_HEADERS)
        return response

    app = web.Application()
    app.add_routes(web.get(path, respond) for path in routes)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, host, port).start()
        await asyncio.Event().wait()
    finally:
        await runner.cleanup()
