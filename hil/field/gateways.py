"""Heat pumps behind a gateway on MQTT. They are written apart from edged's profiles, so that each checks the other."""

import json
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import defaultdict
from dataclasses import replace
from typing import Any, ClassVar

from edged.base import DAY_S
from edged.control.pump import Command, SgState
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K
from hil.field.pump import Draw
from hil.plants.plant import Reading
from hil.trial import SETPOINT_C, in_summer_c


class Gateway(ABC):
    listens_to: ClassVar[tuple[str, ...]]
    is_retained: ClassVar[bool] = False

    def __init__(self) -> None:
        self.setpoint_c, self.shift_k = SETPOINT_C, 0.0
        self.state: SgState | None = None
        self.writes = defaultdict[str, list[float]](list)  # Their times, by topic.

    @property
    def command(self) -> Command:
        return Command(offset_k=self.shift_k + FLOW_K_PER_ROOM_K * (self.setpoint_c - SETPOINT_C), state=self.state)

    @abstractmethod
    def messages(self, reading: Reading, draw: Draw) -> dict[str, Any]:
        """By topic. A mapping is sent as JSON."""

    @abstractmethod
    def _set(self, topic: str, text: str) -> None: ...

    def take(self, topic: str, payload: bytes, now: float) -> None:
        self._set(topic, payload.decode())
        self.writes[topic].append(now)

    def most_writes_a_day(self) -> int:
        days = (bisect_left(times, at + DAY_S) - k for times in self.writes.values() for k, at in enumerate(times))
        return max(days, default=0)


def _duty(draw: Draw) -> str:
    return draw.duty if draw.power_w > 0 else "off"


class HeishaMon(Gateway):
    """Its powers come in steps of 200 W, and its outdoor and tank temperatures in whole degrees."""

    listens_to, is_retained = ("panasonic_heat_pump/commands/+",), True
    is_k_series = False
    emulates_board = True  # Otherwise it drops the board's commands, and has no topics under `optional`.

    def messages(self, reading: Reading, draw: Draw) -> dict[str, Any]:
        for_tank = _duty(draw) == "hot_water"
        powers = {"Heat": draw.power_w * (not for_tank), "DHW": draw.power_w * for_tank}
        values = {
            "LWT": "Online",
            "main/Outside_Temp": round(reading.outdoor_c),
            "main/Room_Thermostat_Temp": round(reading.room_c),
            "main/Main_Outlet_Temp": round(4 * reading.water_c + 20) / 4,
            "main/Main_Inlet_Temp": round(4 * reading.water_c) / 4,
            "main/DHW_Temp": -128 if reading.tank_c is None else round(reading.tank_c),
            "main/ThreeWay_Valve_State": int(for_tank),
            "main/Defrosting_State": int(_duty(draw) == "defrost"),
            "main/Z1_Heat_Request_Temp": round(self.shift_k),
        }
        values |= {"optional/Alarm_State": 0} if self.emulates_board else {}
        for name, power_w in powers.items():
            values[f"main/{name}_Power_Consumption"] = -200 if self.is_k_series else 200 * round(power_w / 200)
            if self.is_k_series:
                values[f"extra/{name}_Power_Consumption_Extra"] = round(power_w)
        return {f"panasonic_heat_pump/{name}": value for name, value in values.items()}

    def _set(self, topic: str, text: str) -> None:
        states: dict[int, SgState] = {1: "boost", 2: "block", 3: "boost"}
        if topic.endswith("/SetZ1HeatRequestTemperature"):
            self.shift_k = min(max(int(text), -5), 5)
        elif topic.endswith("/SetSmartGridMode") and self.emulates_board:
            self.state = states.get(int(text))


class EmsEsp(Gateway):
    listens_to = ("ems-esp/boiler/+", "ems-esp/thermostat/hc1/+")
    heater_w = 6000.0
    words: ClassVar = {"off": "off", "heating": "heating", "hot_water": "hot water", "defrost": "defrost"}

    def __init__(self) -> None:
        super().__init__()
        self.is_closed = self.is_inverted = False  # Input 1: the utility's contact, and the installer's setting.

    @property
    def command(self) -> Command:
        return replace(super().command, state="block" if self.is_closed != self.is_inverted else None)

    def messages(self, reading: Reading, draw: Draw) -> dict[str, Any]:
        boiler = {
            "hpcurrpower": round(draw.power_w - draw.backup_w),
            "auxheaterlevel": round(100 * draw.backup_w / self.heater_w),
            "hpactivity": self.words[_duty(draw)],
            "hpin1opt": f"{self.is_inverted:d}10000000000000",
            "outdoortemp": round(reading.outdoor_c, 1),
            "curflowtemp": round(reading.water_c + 5, 1),
            "rettemp": round(reading.water_c, 1),
            "dhw": {} if reading.tank_c is None else {"curtemp2": reading.tank_c},
        }
        circuit = {"currtemp": round(reading.room_c, 1), "seltemp": self.setpoint_c}
        return {"ems-esp/status": "online", "ems-esp/boiler_data": boiler, "ems-esp/thermostat_data": {"hc1": circuit}}

    def _set(self, topic: str, text: str) -> None:
        if topic.endswith("/hc1/seltemp"):
            self.setpoint_c = min(max(round(2 * float(text)) / 2, 0), 30)
        elif topic.endswith("/hpin1opt") and text[0] in "01":
            self.is_inverted = text[0] == "1"


class Ebusd(Gateway):
    """It sends only what it has been asked to poll."""

    listens_to = ("ebusd/+/+/+",)
    _CODES: ClassVar = {
        "heating": "heat_compressor_active",
        "hot_water": "hwc_compressor_active",
        "defrost": "deicing_active",
    }

    def __init__(self) -> None:
        super().__init__()
        self._polled = {"ebusd/global/running", "ebusd/broadcast/Outsidetemp"}

    def messages(self, reading: Reading, draw: Draw) -> dict[str, Any]:
        values = {
            "global/running": "true",
            "broadcast/Outsidetemp": f"{reading.outdoor_c:.3f}",
            "hmu/CurrentConsumedPower": f"{draw.power_w / 1000:.1f}",
            "hmu/RunDataStatuscode": self._CODES.get(_duty(draw), "standby"),
            "700/Z1RoomTemp": f"{reading.room_c:.2f}",
            "700/Z1DayTemp": f"{self.setpoint_c:g}",
            "700/HwcStorageTemp": "-13.5;cutoff" if reading.tank_c is None else f"{round(2 * reading.tank_c) / 2};ok",
        }
        return {topic: value for name, value in values.items() if (topic := f"ebusd/{name}") in self._polled}

    def take(self, topic: str, payload: bytes, now: float) -> None:
        if topic.endswith("/get?1"):
            self._polled.add(topic.removesuffix("/get?1"))
        elif topic.endswith("/set"):
            super().take(topic, payload, now)

    def _set(self, topic: str, text: str) -> None:
        if topic == "ebusd/700/Z1DayTemp/set":
            self.setpoint_c = round(2 * float(text)) / 2


class EspAltherma(Gateway):
    listens_to = ("espaltherma/sg/set",)

    def messages(self, reading: Reading, draw: Draw) -> dict[str, Any]:
        values = {
            "R1T-Outdoor air temp.": round(2 * reading.outdoor_c) / 2,
            "Indoor ambient temp. (R1T)": round(reading.room_c, 1),
            "Leaving water temp. after BUH (R2T)": round(reading.water_c + 5, 1),
            "Inlet water temp.(R4T)": round(reading.water_c, 1),
            "DHW tank temp. (R5T)": reading.tank_c or 0,
            "3way valve(On:DHW_Off:Space)": "ON" if _duty(draw) == "hot_water" else "OFF",
            "Defrost Operation": "ON" if _duty(draw) == "defrost" else "OFF",
        }
        relays = {"block": 1, "boost": 2}.get(self.state or "", 0)  # A restart opens both.
        return {"espaltherma/LWT": "Online", "espaltherma/ATTR": values, "espaltherma/sg/state": relays}

    def _set(self, topic: str, text: str) -> None:
        states: dict[str, SgState] = {"1": "block", "2": "boost", "3": "boost"}
        self.state = states.get(text)


class Thermostat(Gateway):
    """No product: a room thermostat, a meter, and a relay on the pump's input for a block."""

    listens_to, is_retained = ("thermostat/+/set",), True

    def messages(self, reading: Reading, draw: Draw) -> dict[str, Any]:
        values = {
            "room_c": round(reading.room_c, 1),
            "setpoint_c": self.setpoint_c,
            "outdoor_c": round(reading.outdoor_c, 1),
            "flow_c": round(reading.water_c + 5, 1),
            "tank_c": reading.tank_c,
            "power_kw": round(draw.power_w / 1000, 3),
            "hot_water": "ON" if _duty(draw) == "hot_water" else "OFF",
            "block": "ON" if self.state else "OFF",
            "cool_setpoint_c": in_summer_c(self.setpoint_c),
        }
        return {"thermostat/state": values}

    def _set(self, topic: str, text: str) -> None:
        if topic == "thermostat/setpoint/set":
            self.setpoint_c = round(2 * float(text)) / 2
        elif topic == "thermostat/cool_setpoint/set":
            self.setpoint_c = in_summer_c(round(2 * float(text)) / 2)
        elif topic == "thermostat/block/set":
            self.state = "block" if text == "ON" else None


GATEWAYS: dict[str, type[Gateway]] = {
    "heishamon": HeishaMon,
    "ems_esp": EmsEsp,
    "ebusd": Ebusd,
    "espaltherma": EspAltherma,
    "thermostat": Thermostat,
}


def payload_of(value: Any) -> str:
    return json.dumps(value) if isinstance(value, dict) else str(value)
