"""The home page with its controls, and the routes for programs."""

from collections.abc import Callable
from datetime import datetime, time
from typing import Any, Protocol

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from edged.base import InputError
from edged.web.charts import SPANS, described
from edged.web.languages import _, speaking
from edged.web.metrics import exposition
from edged.web.visit import Route, Visit, private

_WHILE_LEARNING = {"learning", "fallback_own_control", "fallback_thermostat"}
_STEP_K = {"°C": 0.5, "°F": 1 / 1.8}


class Site(Protocol):
    owner: Any
    now: Callable[[], dict[str, Any]]

    async def charts(self, span: str) -> dict[str, Any]: ...


class Pages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.routes = {
            "/": Route(self._home),
            "/wish": private(self._wish),
            "/charts.json": Route(self._charts),
            "/status.json": Route(self._status),
            "/healthz": Route(self._health),
            "/metrics": Route(self._metrics),
        }

    async def _home(self, visit: Visit, error: str | None = None) -> web.Response:
        facts = self._site.now()
        codes = {problem["code"] for problem in facts["problems"]}
        is_learning = "learning" in codes and codes <= _WHILE_LEARNING
        trouble = ("calm", _("Learning")) if is_learning else ("bad", _("Needs attention"))
        mood, badge = trouble if codes else ("good", _("All is well"))
        return visit.page("home", error, facts=facts, mood=mood, badge=badge, spans=SPANS)

    def _ask(self, name: str, text: str) -> None:
        owner = self._site.owner
        try:
            match name, text:
                case "wanted", "up" | "down":
                    step_k, wishes = _STEP_K[owner.temperature_unit] * (1 if text == "up" else -1), owner.facts()
                    within_c = min(max(wishes["wanted_c"] + step_k, wishes["wishable_c"][0]), wishes["wishable_c"][1])
                    owner.wanted_c(wishes["wanted_c"] + step_k if within_c == wishes["wanted_c"] else within_c)
                case "away" | "boost" | "paused" | "opt_out", "on" | "off":
                    getattr(owner, name)(text == "on")
                case "away_until", typed:
                    owner.away_until(datetime.fromisoformat(typed))
                case "hot_water_by", typed:
                    owner.hot_water_by(None if typed == "off" else time.fromisoformat(typed).replace(tzinfo=None))
                case _:
                    raise web.HTTPBadRequest
        except InputError:
            raise
        except ValueError:
            raise InputError(_("Choose a time first.")) from None

    async def _wish(self, visit: Visit) -> web.Response:
        try:
            for name, text in (visit.sent or {}).items():
                if name != "token":
                    self._ask(name, text)
        except InputError as error:
            return await self._home(visit, str(error))
        return visit.go_to("#controls")

    async def _charts(self, visit: Visit) -> web.Response:
        if (span := visit.request.query.get("span", "day")) not in SPANS:
            raise web.HTTPNotFound
        return web.json_response(described(await self._site.charts(span), span, self._site.owner.temperature_unit))

    def _in_english(self) -> dict[str, Any]:
        with speaking("en"):
            return self._site.now()

    async def _status(self, visit: Visit) -> web.Response:
        return web.json_response(self._in_english())

    async def _health(self, visit: Visit) -> web.Response:
        facts = self._in_english()
        body = {name: facts[name] for name in ("alive", "state", "problems")}
        return web.json_response(body, status=200 if facts["alive"] else 503)

    async def _metrics(self, visit: Visit) -> web.Response:
        return web.Response(body=exposition(self._in_english()), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})
