"""The set-up in a browser: where the devices are, which they are, the tariff, and a trial. Only its end writes."""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import Any

from aiohttp import web

from edged.base import InputError
from edged.cli.setup.home_assistant import Source, with_entities
from edged.cli.setup.questions import RARE, Bill, Direct, ViaHome, devices_form
from edged.cli.setup.trial import Trial, trial_of
from edged.cli.setup.writing import Choices, write_configuration
from edged.feeds.series import Table
from edged.home_assistant.messages import State
from edged.web.visit import Route, Visit, private

_OF_THE_STEP = {
    "source": ("home", "direct"),
    "devices": ("devices",),
    "tariff": ("tariff", "back"),
    "trial": ("steer", "watch", "back"),
}


class Wizard:
    def __init__(self, path: Path, choices: Choices, source: Source | None) -> None:
        self._path, self._given, self._choices, self._source = path, choices, choices, source
        self._step = "devices" if source else "source"
        self._states: dict[str, State] = {}
        self._answers: dict[str, Any] = {"devices": {}, "tariff": {}}
        self._chosen: dict[str, State] = {}
        self._trial: asyncio.Task[Trial] | None = None
        self._currency = "EUR"
        self.written = asyncio.Event()
        self.routes = {"/": private(self._answer), "/healthz": Route(self._health)}

    async def _health(self, visit: Visit) -> web.Response:
        return web.json_response(
            {"alive": True, "state": "degraded", "problems": [{"code": "not_set_up", "detail": ""}]}
        )

    async def _look(self, source: Source) -> None:
        async with source.connected() as home:
            self._states = {state.entity: state for state in await home.all_states()}
            self._source, self._currency = source, str(home.about.get("currency") or "EUR")

    async def _try(self, choices: Choices) -> Trial:
        notes, history = list[str](), Table()
        if self._source:
            others = set(self._answers["devices"].get("rooms") or ()) - {self._chosen["room_c"].entity}
            chosen = {name: one for name, one in self._chosen.items() if name != "prices" or choices.prices is None}
            rooms, token_name = [self._states[entity] for entity in sorted(others)], f"{self._path.stem}-token"
            async with self._source.connected() as home:
                choices, history = await with_entities(
                    choices, self._source, home, chosen, rooms, token_name, notes.append
                )
        return await trial_of(choices, history, notes, self._path)

    def _forms(self, sent: Any, action: str | None) -> dict[str, Any]:
        sent_to = {action: sent}.get
        if self._step == "source":
            return {"home": ViaHome(sent_to("home")), "direct": Direct(sent_to("direct"), prefix="direct")}
        if self._step == "devices":
            return {"form": devices_form(self._states, sent_to("devices"), self._answers["devices"])}
        return {"form": Bill(sent_to("tariff"), self._chosen.get("prices"), self._answers["tariff"])}

    async def _take(self, action: str, form: Any) -> None:
        answers = self._answers[action] = form.data
        if action == "home":
            await self._look(Source(answers["url"].strip(), answers["secret"].strip()))
            self._choices, self._step = replace(self._given, broker=answers["broker"].strip() or None), "devices"
        elif action == "direct":
            texts: dict[str, Any] = {
                name: answers[name].strip() or None
                for name in ("heat_pump", "address", "broker", "room_topic", "timezone")
            }
            self._choices = replace(
                self._given,
                **texts,
                rated_power_w=1000 * answers["rated_kw"],
                place=(answers["latitude"], answers["longitude"]),
            )
            self._source, self._chosen, self._step = None, {}, "tariff"
        elif action == "devices":
            size = answers.get("battery_kwh") and (answers["battery_kwh"], 1000 * answers["battery_kw"])
            self._chosen, self._choices, self._step = (
                form.chosen(self._states),
                replace(self._choices, battery=size, pv_peak_w=1000 * (answers.get("pv_kw") or 0) or None),
                "tariff",
            )
        else:
            choices = replace(
                self._choices, bill=form.tariff, prices=None if answers["kind"] == "entity" else "time_of_use"
            )
            self._trial, self._step = asyncio.create_task(self._try(choices)), "trial"

    async def _answer(self, visit: Visit) -> web.Response:
        action, error = (visit.sent or {}).get("action"), None
        if visit.sent is not None and (action not in _OF_THE_STEP[self._step] or self.written.is_set()):
            return visit.go_to("")  # From a page that the browser had kept.
        if action == "back":
            self._step = "tariff" if self._step == "trial" else "devices" if self._source else "source"
            return visit.go_to("")
        if self._step == "trial" and self._trial:
            if not self._trial.done() or self.written.is_set():
                return visit.page("setup", step="waiting")
            try:
                trial = self._trial.result()
                if not action:
                    return visit.page("setup", step="trial", trial=trial, currency=self._currency)
                write_configuration(
                    replace(trial.choices, watch_only=action == "watch" or bool(trial.failures)), self._path
                )
                self.written.set()
                return visit.go_to("")
            except InputError as fault:
                return visit.page("setup", str(fault), step="failed")
        forms = self._forms(visit.sent, action)
        try:
            if self._step == "devices" and self._source and not action:
                await self._look(self._source)
                forms = self._forms(None, None)
            if action and not (error := (form := forms.get(action) or forms["form"]).refusal()):
                await self._take(action, form)
                return visit.go_to("")
        except InputError as fault:
            error = str(fault).removeprefix("--home-assistant: ")
        return visit.page("setup", error, step=self._step, rare=RARE, currency=self._currency, **forms)
