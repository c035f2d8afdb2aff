"""Ask a web service. No error repeats its address: that may hold a token."""

import contextlib

import aiohttp

from edged.base import DAY_S, InputError
from edged.feeds.config import Feed
from edged.feeds.reader import parse
from edged.feeds.series import Table
from edged.feeds.source import Occasion, Place, RateLimited, Request
from edged.files import decode, read_secret
from edged.files.web import TIMEOUT_S, body_of


async def fetch(feed: Feed, place: Place, now: float) -> Table:
    token = read_secret(feed.token_file) if feed.token_file else ""
    assert feed.origin.request
    request = feed.origin.request(feed, Occasion(place, now, token))
    table = await _ask(request, feed, token, now)
    if request.then:
        with contextlib.suppress(InputError):
            later = await _ask(request.then, feed, token, now)
            return table | {name: series.over(table.get(name, series)) for name, series in later.items()}
    return table


async def _ask(request: Request, feed: Feed, token: str, now: float) -> Table:
    method = "GET" if request.body is None else "POST"
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(TIMEOUT_S)) as session,
            session.request(
                method, request.url, params=request.query, headers=request.headers, json=request.body
            ) as reply,
        ):
            body = await body_of(reply)
    except InputError:
        raise
    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
        raise InputError(f"the service cannot be reached ({type(error).__name__})") from None
    if reply.status in (401, 403):
        raise InputError(f"the service refused the token (HTTP {reply.status}); check token_file")
    try:
        return parse(decode(body), feed)
    except RateLimited:
        raise
    except InputError as error:
        if reply.status == 429:
            wait = reply.headers.get("Retry-After", "")
            raise RateLimited("the service", now + min(int(wait), DAY_S) if wait.isdecimal() else None) from None
        said = str(error).replace(token, "***") if token else str(error)
        raise InputError(said if reply.ok else f"HTTP {reply.status}: {said}") from None
