"""A BOPTEST server with one worker, after its README, `testcase.py` and its web service's routes.

The house is no copy of the real one: a room and a floor, behind the same points, units and powers.
"""

import contextlib
import json
import math
import threading
import uuid
from http.server import BaseHTTPRequestHandler, HTTPServer

AREA_M2, ZERO_C_K, DAY_S = 192, 273.15, 86400
INPUTS = {f"ove{name}_{part}" for name in ("HeaPumY", "TSet", "Fan", "Pum") for part in ("u", "activate")}


def is_occupied(time):
    """Time begins on a Tuesday."""
    return (time // DAY_S + 1) % 7 >= 5 or not 7 * 3600 < time % DAY_S < 20 * 3600


DATA = {
    "TDryBul": lambda time: ZERO_C_K + 2 - 3 * math.cos(2 * math.pi * (time / DAY_S - 0.125)),
    "HGloHor": lambda time: max(0, -300 * math.cos(2 * math.pi * time / DAY_S) - 120),
    "PriceElectricPowerConstant": lambda time: 0.2535,
    "PriceElectricPowerHighlyDynamic": lambda time: 0.24 + 0.1 * (17 <= time % DAY_S // 3600 < 21),
}
PRICES = {"constant": "PriceElectricPowerConstant", "highly_dynamic": "PriceElectricPowerHighlyDynamic"}


class Case:
    """Each call gives a status and a payload."""

    def __init__(self):
        self.step_s, self.price = 3600.0, "constant"
        self.initialize({"start_time": 0, "warmup_period": 0})

    def _simulate(self, seconds, overwritten=None):
        """It is recorded every 30 s."""
        parts = max(int(seconds / 30), 1)
        for part_s in [seconds / parts] * parts:
            speed = min(max(21.2 - self.room_c if overwritten is None else overwritten, 0), 1)
            self.watts = [(1100 + 1900 * speed) * (speed > 0), 510.2 * (speed > 0), 20.5 * (speed > 0)]
            emitted_w, outdoor_c = 1500 * (self.floor_c - self.room_c), DATA["TDryBul"](self.time) - ZERO_C_K
            gained_w = emitted_w + 8 * DATA["HGloHor"](self.time) - 270 * (self.room_c - outdoor_c)
            self.floor_c += part_s * (10_000 * speed - emitted_w) / 8e6
            self.room_c += part_s * gained_w / 4e7
            low_c, high_c = (21, 24) if is_occupied(self.time) else (15, 30)
            kwh_m2 = sum(self.watts) * part_s / 3.6e6 / AREA_M2
            self.kpis["tdis_tot"] += max(low_c - self.room_c, self.room_c - high_c, 0) * part_s / 3600
            self.kpis["ener_tot"] += kwh_m2
            self.kpis["cost_tot"] += kwh_m2 * DATA[PRICES[self.price]](self.time)
            self.time += part_s

    def _measured(self):
        return {
            "time": self.time,
            "reaTZon_y": self.room_c + ZERO_C_K,
            "reaTRet_y": self.floor_c + ZERO_C_K,
            "weaSta_reaWeaTDryBul_y": DATA["TDryBul"](self.time),
            "weaSta_reaWeaHGloHor_y": DATA["HGloHor"](self.time),
        } | dict(zip(("reaPHeaPum_y", "reaPFan_y", "reaPPumEmi_y"), self.watts, strict=True))

    def _clear_kpis(self):
        self.kpis = dict.fromkeys(("tdis_tot", "ener_tot", "cost_tot"), 0.0) | {"pgas_tot": None}

    def initialize(self, asked):
        start, warm_up = float(asked["start_time"]), float(asked["warmup_period"])
        if min(start, warm_up) < 0:
            return 400, None
        self.time, self.room_c, self.floor_c = max(start - warm_up, 0), 20.0, 20.0
        self._clear_kpis()
        self._simulate(start - self.time)
        self._clear_kpis()
        return 200, self._measured()

    def scenario(self, asked):
        self.price = asked.get("electricity_price") or self.price
        self._clear_kpis()
        return 200, {"electricity_price": asked.get("electricity_price"), "time_period": None}

    def step(self, asked):
        self.step_s = float(asked["step"])
        return 200, {"step": self.step_s}

    def advance(self, asked):
        if not asked.keys() <= INPUTS:
            return 400, None
        self._simulate(self.step_s, asked["oveHeaPumY_u"] if asked.get("oveHeaPumY_activate") == 1 else None)
        return 200, self._measured()

    def forecast(self, asked):
        if not set(asked["point_names"]) <= DATA.keys():
            return 400, None
        times = range(int(self.time), int(self.time + asked["horizon"]) + 1, int(asked["interval"]))
        return 200, {"time": list(times)} | {name: list(map(DATA[name], times)) for name in asked["point_names"]}

    def kpi(self, _):
        return 200, self.kpis


METHODS = dict.fromkeys(("initialize", "scenario", "step", "forecast", "stop"), "PUT") | {
    "advance": "POST",
    "kpi": "GET",
}


class Handler(BaseHTTPRequestHandler):
    def _answer(self):
        server, length = self.server, self.headers["Content-Length"]
        body, asked = self.rfile.read(int(length or 0)), {}
        if length is not None and self.headers["Content-Type"] == "application/json":
            if not body:
                return 500, "Unexpected end of JSON input"
            asked = json.loads(body)
        if (self.command, self.path) == ("POST", "/testcases/bestest_hydronic_heat_pump/select"):
            if server.running:  # The real one first waits a quarter of an hour.
                return 500, "Timeout waiting for test to reach status: Running"
            server.running = {(name := str(uuid.uuid4())): Case()}
            return 200, {"testid": name}
        _, call, name = self.path.split("/", 2)
        if METHODS.get(call) != self.command:
            return 404, f"Cannot {self.command} {self.path}"
        if name not in server.running:
            return 400, {"errors": [{"value": name, "msg": f"Invalid testid: {name}", "param": "testid"}]}
        if call == "stop":
            server.ended.append(server.running.pop(name))
            return 200, "OK"
        status, payload = server.spoil(call, *getattr(server.running[name], call)(asked))
        return status, {"status": status, "message": f"Of {call}.", "payload": payload}

    def do_GET(self):
        status, said = self._answer()
        self.send_response(status)
        self.end_headers()
        self.wfile.write((said if isinstance(said, str) else json.dumps(said)).encode())

    do_PUT = do_POST = do_GET

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(spoil=lambda call, status, payload: (status, payload)):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.running, server.ended, server.spoil = {}, [], spoil
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
