"""Home Assistant's WebSocket API and history, with the messages that 2024.3.3 sends."""

import contextlib

from aiohttp import web

from edged.base import iso

CELSIUS = {"device_class": "temperature", "unit_of_measurement": "°C"}


class FakeHome:
    def __init__(self, folder, temperature_unit="°C"):
        self.states, self.calls, self.sockets, self.responses, self.history = {}, [], {}, {}, {}
        self.token, self.token_file, self.obeys = "a-token", folder / "token", True
        self.token_file.write_text(self.token + "\n")
        self.about = {"version": "2024.3.3", "unit_system": {"temperature": temperature_unit}, "currency": "SEK"}
        self.about |= {"time_zone": "Europe/Stockholm", "latitude": 59.3, "longitude": 18.1}

    @property
    def section(self):
        return {"url": self.url, "token_file": str(self.token_file)}

    async def set(self, entity, state=None, **attributes):
        old = self.states.get(entity, {"attributes": {}})
        new = {"entity_id": entity, "state": str(old["state"] if state is None else state), "last_updated": iso(0)}
        self.states[entity] = new = new | {"attributes": old["attributes"] | attributes}
        for socket, number in list(self.sockets.items()) if new != old else ():
            change = {"event_type": "state_changed", "data": {"entity_id": entity, "new_state": new}}
            await socket.send_json({"id": number, "type": "event", "event": change})

    async def hang_up(self):
        for socket in list(self.sockets):
            await socket.close()

    async def _call(self, asked):
        entity, data, service = asked.get("target", {}).get("entity_id"), asked["service_data"], asked["service"]
        if asked.get("return_response"):
            return {"response": self.responses[service](data)}
        self.calls.append((f"{asked['domain']}.{service}", entity, *data.values()))
        if self.obeys and entity in self.states:
            state = {"turn_on": "on", "turn_off": "off"}.get(service, data.get("value", data.get("option")))
            await self.set(entity, state, **(data if service == "set_temperature" else {}))
        return {"context": {}}

    async def _socket(self, request):
        await (socket := web.WebSocketResponse()).prepare(request)
        await socket.send_json({"type": "auth_required"})
        is_valid, last = (await socket.receive_json())["access_token"] == self.token, 0
        await socket.send_json({"type": "auth_ok" if is_valid else "auth_invalid"})
        async for message in socket if is_valid else _nothing():
            asked = message.json()
            assert asked["id"] > last
            last, result = (
                asked["id"],
                {"get_config": self.about, "get_states": [*self.states.values()]}.get(asked["type"]),
            )
            if asked["type"] == "subscribe_events":
                self.sockets[socket] = last
            try:
                answer = {"success": True, "result": await self._call(asked) if "service" in asked else result}
            except LookupError:
                answer = {"success": False, "error": {"code": "home_assistant_error", "message": "No data"}}
            await socket.send_json({"id": last, "type": "result"} | answer)
        self.sockets.pop(socket, None)
        return socket

    async def _history(self, request):
        start, end = request.match_info["start"], request.query["end_time"]
        rows = self.history.get(request.query["filter_entity_id"], ())
        return web.json_response([[{"state": one, "last_changed": at} for at, one in rows if start <= at < end]])

    @contextlib.asynccontextmanager
    async def serving(self):
        app = web.Application()
        app.add_routes([web.get("/api/websocket", self._socket), web.get("/api/history/period/{start}", self._history)])
        await (runner := web.AppRunner(app, shutdown_timeout=0.1)).setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        try:
            yield self
        finally:
            await runner.cleanup()


async def _nothing():
    return
    yield
