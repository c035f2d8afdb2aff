"""One request to a page, and the ways to answer it. A template escapes every piece of text, whatever its origin."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiohttp import web
from jinja2 import Environment, PackageLoader, StrictUndefined

from edged.web import languages, troubles, wording
from edged.web.access import Access

_TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=StrictUndefined
)
_TEMPLATES.globals |= {"_": languages._, "languages": languages, "wording": wording, "troubles": troubles}


@dataclass(frozen=True)
class Visit:
    request: web.BaseRequest
    access: Access
    sent: Any  # A form's fields, or None.

    @property
    def is_owner(self) -> bool:
        return self.access.is_owner(self.request)

    @property
    def token(self) -> str:
        return self.access.token(self.request)

    def page(self, template: str, error: str | None = None, **parts: Any) -> web.Response:
        text = _TEMPLATES.get_template(f"{template}.html").render(visit=self, error=error, **parts)
        return web.Response(text=text, content_type="text/html", status=422 if error else 200)

    def go_to(self, place: str) -> web.Response:
        """All pages lie side by side, so that links hold under any proxy's path."""
        return web.Response(status=303, headers={"Location": f"./{place}"})

    def remember(self, response: web.Response, name: str, value: str, seconds: int) -> web.Response:
        path = self.request.headers.get("X-Ingress-Path", "/") if self.access.proxy else "/"
        response.set_cookie(name, value, max_age=seconds, path=path, httponly=True, samesite="Strict")
        return response


class Route(NamedTuple):
    answer: Callable[[Visit], Awaitable[web.Response]]
    methods: tuple[str, ...] = ("GET", "HEAD")
    is_private: bool = False


def private(answer: Callable[[Visit], Awaitable[web.Response]]) -> Route:
    return Route(answer, ("GET", "POST"), is_private=True)
