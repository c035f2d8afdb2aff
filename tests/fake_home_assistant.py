"""Home Assistant's WebSocket API, states and history, after core 2026.12 (`core.py`, `components/websocket_api`).

A repeated value moves `last_reported` and sends nothing: `state_reported` cannot be subscribed to. A state's document
is made once, so it keeps its first time. Only a template sees the true one.
"""

import asyncio
import contextlib
import json
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from types import SimpleNamespace

import jinja2
from aiohttp import WSMsgType, web

CELSIUS = {"device_class": "temperature", "unit_of_measurement": "°C"}
WATTS = {"device_class": "power", "unit_of_measurement": "W"}
_OF_THE_DEVICE = ("temperature", "current_temperature", "hvac_action")  # An unavailable entity has none of these.


class Refusal(Exception):
    """With a code and a message."""


@dataclass
class Dial:
    """A device's value in its own unit, and the `scale` and `zero` that turn it into the one shown."""

    value: float
    step: float
    scale: float = 1
    zero: float = 0

    def shown(self, value, digits):
        return round(value * self.scale + self.zero, digits)

    def turn_to(self, shown):
        self.value = round((shown - self.zero) / self.scale / self.step) * self.step


class FakeHome:
    def __init__(self, folder, temperature_unit="°C", now=time.time):
        self.states, self.calls, self.sockets, self.responses, self.history = {}, [], {}, {}, {}
        self.now, self.reported, self.dials, self.before_restart = now, {}, {}, {}
        self.registry = {}  # By entity: its platform, config_entry_id and unique_id.
        self.unknown, self.asked = set(), []  # The commands that it does not know, and those that it was sent.
        self.token, self.token_file, self.obeys = "a-token", folder / "token", True
        self.token_file.write_text(self.token + "\n")
        self.about = {"version": "2026.12.4", "unit_system": {"temperature": temperature_unit}, "currency": "SEK"}
        self.about |= {"time_zone": "Europe/Stockholm", "latitude": 59.3, "longitude": 18.1}
        self._digits = 1 if temperature_unit == "°C" else None  # Of a thermostat.
        self._served, self._pongs, self._news = set(), {}, asyncio.Event()

    @property
    def section(self):
        return {"url": self.url, "token_file": str(self.token_file)}

    async def set(self, entity, state=None, **attributes):
        """What an integration writes. The attributes that are not named stay."""
        old = self.states.get(entity, {"attributes": {}})
        await self._write(entity, str(old["state"] if state is None else state), old["attributes"] | attributes)

    async def _write(self, entity, state, attributes):
        old, self.reported[entity] = self.states.get(entity), datetime.fromtimestamp(self.now(), UTC)
        if old and (old["state"], old["attributes"]) == (state, attributes):
            return
        now = self.reported[entity].isoformat()
        new = {"entity_id": entity, "state": state, "attributes": attributes, "last_reported": now, "last_updated": now}
        self.states[entity] = new = new | {
            "last_changed": old["last_changed"] if old and old["state"] == state else now
        }
        change = {"event_type": "state_changed", "data": {"entity_id": entity, "old_state": old, "new_state": new}}
        for socket, number in list(self.sockets.items()):
            with contextlib.suppress(ConnectionError):
                await socket.send_json({"id": number, "type": "event", "event": change}, dumps=_dumps)

    async def thermostat(self, entity, celsius=21, step=0.5, mode="heat", least=7, most=35, **attributes):
        """A device that counts in °C. Its temperatures are shown in the installation's unit, but its step is not."""
        dial = self.dials[entity] = Dial(celsius, step, *(() if self._digits else (1.8, 32)))
        named = {"temperature": celsius, "current_temperature": celsius, "min_temp": least, "max_temp": most}
        shown = {name: dial.shown(value, self._digits) for name, value in named.items()}
        await self.set(entity, mode, **shown | {"target_temp_step": step, "supported_features": 1} | attributes)

    async def number(self, entity, value, least, most, step, unit="W", scale=1):
        """In the device's unit. All but the step is shown in `unit`, as so many times `scale`."""
        dial = self.dials[entity] = Dial(value, step, scale)
        value, least, most = (dial.shown(float(one), 4) for one in (value, least, most))
        await self.set(entity, value, min=least, max=most, step=step, unit_of_measurement=unit)

    async def turn(self, entity, value):
        """The device takes a value in its own unit: from its owner, or from its memory."""
        (dial := self.dials[entity]).value = value
        if entity.startswith("climate."):
            await self.set(entity, temperature=dial.shown(value, self._digits))
        else:
            await self.set(entity, dial.shown(float(value), 4))

    async def hang_up(self):
        for socket in list(self.sockets):
            self._forget(socket)
            await socket.close()

    async def restart(self):
        """Every entity is `unavailable` until `restore`."""
        await self.hang_up()
        self.before_restart = dict(self.states)
        for entity, old in self.before_restart.items():
            kept = {name: value for name, value in old["attributes"].items() if name not in _OF_THE_DEVICE}
            await self._write(entity, "unavailable", kept | {"restored": True})

    async def restore(self, stored=None):
        """As before the restart, but for `stored`: by entity, an older state, or an older value of its dial."""
        for entity, old in self.before_restart.items():
            state, attributes = old["state"], old["attributes"]
            if (value := (stored or {}).get(entity)) is not None:
                if dial := self.dials.get(entity):
                    dial.value = value
                if entity.startswith("climate."):
                    attributes = attributes | {"temperature": dial.shown(value, self._digits) if dial else value}
                else:
                    state = str(dial.shown(float(value), 4) if dial else value)
            await self._write(entity, state, attributes)

    async def settle(self):
        """Wait until a client has read the states, and until each has taken in all that was sent."""
        async with asyncio.timeout(60):
            await self._until(lambda: self._served)
            for socket in list(self._served):
                self._pongs[socket] = False
                with contextlib.suppress(ConnectionError):
                    await socket.ping()
            await self._until(lambda: all(self._pongs.values()))

    async def _until(self, condition):
        while not condition():
            self._news.clear()
            await self._news.wait()

    def _forget(self, socket):
        self.sockets.pop(socket, None), self._pongs.pop(socket, None), self._served.discard(socket), self._news.set()

    async def _call(self, asked):
        entity, data, service = asked.get("target", {}).get("entity_id"), asked["service_data"], asked["service"]
        if asked.get("return_response"):
            try:
                return {"response": self.responses[service](data)}
            except LookupError:
                raise Refusal("home_assistant_error", "No data") from None
        self.calls.append((f"{asked['domain']}.{service}", entity, *data.values()))
        if (old := self.states.get(entity)) and old["state"] != "unavailable":  # Otherwise it succeeds in silence.
            _validate(entity, data, old["attributes"])
            if self.obeys:
                await self.obey(entity, service, data)
        return {"context": {}}

    async def obey(self, entity, service, data):
        if dial := self.dials.get(entity):
            dial.turn_to(data.get("temperature", data.get("value")))
            await self.turn(entity, dial.value)
        else:
            state = {"turn_on": "on", "turn_off": "off"}.get(service, data.get("value", data.get("option")))
            await self.set(entity, state, **(data if service == "set_temperature" else {}))

    async def _answer(self, socket, asked):
        """The messages that answer a command."""
        kind, result, more = asked["type"], None, []
        match None if kind in self.unknown else kind:
            case "ping":
                return [{"type": "pong"}]
            case "get_config":
                result = self.about
            case "get_states":
                result = [*self.states.values()]
            case "config/entity_registry/get":
                if (result := self.registry.get(asked["entity_id"])) is None:
                    raise Refusal("not_found", "Entity not found")
            case "call_service":
                result = await self._call(asked)
            case "subscribe_events" if asked["event_type"] == "state_changed":
                self.sockets[socket] = asked["id"]
            case "subscribe_events":
                raise Refusal("home_assistant_error", f"Event filter is required for event {asked['event_type']}")
            case "render_template":
                states = {entity: SimpleNamespace(last_reported=at) for entity, at in self.reported.items()}
                text = jinja2.Template(asked["template"]).render(states=states)
                more = [{"type": "event", "event": {"result": text, "listeners": {}}}]
            case "unsubscribe_events":
                pass
            case _:
                raise Refusal("unknown_command", "Unknown command.")
        return [{"type": "result", "success": True, "result": result}, *more]

    async def _socket(self, request):
        await (socket := web.WebSocketResponse(autoping=False)).prepare(request)
        await socket.send_json({"type": "auth_required"})
        is_valid = (await socket.receive_json())["access_token"] == self.token
        await socket.send_json({"type": "auth_ok" if is_valid else "auth_invalid"})
        try:
            with contextlib.suppress(ConnectionError):
                await (self._talk(socket) if is_valid else socket.close())
        finally:
            self._forget(socket)
        return socket

    async def _talk(self, socket):
        last = 0
        async for message in socket:
            if message.type == WSMsgType.PING:
                await socket.pong(message.data)
            elif message.type == WSMsgType.PONG:
                self._pongs[socket] = True
            elif message.type == WSMsgType.TEXT:
                asked = message.json()
                assert asked["id"] > last
                last = asked["id"]
                self.asked.append(asked["type"])
                try:
                    answers = await self._answer(socket, asked)
                except Refusal as refusal:
                    error = dict(zip(("code", "message"), refusal.args, strict=True))
                    answers = [{"type": "result", "success": False, "error": error}]
                for answer in answers:
                    await socket.send_json({"id": last} | answer, dumps=_dumps)
                if asked["type"] == "get_states":
                    self._served.add(socket)
            self._news.set()

    async def _state(self, request):
        state = self.states.get(request.match_info["entity"])
        return web.json_response(state or {"message": "Entity not found."}, status=200 if state else 404)

    async def _history(self, request):
        start, end = request.match_info["start"], request.query["end_time"]
        rows = self.history.get(request.query["filter_entity_id"], ())
        return web.json_response([[{"state": one, "last_changed": at} for at, one in rows if start <= at < end]])

    @contextlib.asynccontextmanager
    async def serving(self, under="", more=()):
        routes = {"websocket": self._socket, "states/{entity}": self._state, "history/period/{start}": self._history}
        app = web.Application()
        app.add_routes([*(web.get(f"{under}/api/{path}", handler) for path, handler in routes.items()), *more])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{runner.addresses[0][1]}{under}"
        try:
            yield self
        finally:
            await runner.cleanup()


def _dumps(document):
    return json.dumps(document, separators=(",", ":"))


def _validate(entity, data, attributes):
    for key, least, most in (("value", "min", "max"), ("temperature", "min_temp", "max_temp")):
        if key in data and not attributes.get(least, data[key]) <= data[key] <= attributes.get(most, data[key]):
            raise Refusal("service_validation_error", f"Value {data[key]} for {entity} is outside valid range")
    if "option" in data and data["option"] not in attributes.get("options", ()):
        raise Refusal("service_validation_error", f"Option {data['option']} is not valid for entity {entity}")
