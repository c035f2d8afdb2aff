"""Each simulated device's registers. They are written apart from edged's profiles, so that each checks the other."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from edged.control.pump import Command, SgState
from hil.field.pump import Draw
from hil.plants.plant import Reading

Words = dict[int, int]


def _word(value: float) -> int:
    return round(value) & 0xFFFF


def _signed(word: int) -> int:
    return word - 0x10000 * (word >= 0x8000)


def _floats(values: dict[int, float], order: str = ">") -> Words:
    """With `<` the low word comes first."""
    pairs = {at: struct.unpack(f"{order}HH", struct.pack(f"{order}f", value)) for at, value in values.items()}
    return {at + k: pair[k] for at, pair in pairs.items() for k in (0, 1)}


def _temperatures(reading: Reading, per_k: int, room: int | None, outdoor: int, flow: int, back: int) -> Words:
    values = {room: reading.room_c, outdoor: reading.outdoor_c, flow: reading.water_c + 5, back: reading.water_c}
    return {address: _word(value * per_k) for address, value in values.items() if address is not None}


@dataclass(frozen=True)
class PumpMap:
    settings: Words  # The writable holding registers, as they are at power-on.
    command: Callable[[Words], Command]
    readings: Callable[[Reading, Draw, Words], Words]
    readings_table: str = "input"
    write_functions: tuple[int, ...] = (6, 16)
    lapses_after_s: float | None = None  # With no traffic, the settings return to those above.


def _tank(reading: Reading, per_k: int, no_sensor: int) -> int:
    return _word(no_sensor if reading.tank_c is None else reading.tank_c * per_k)


def _status(draw: Draw, idle: int, heating: int, hot_water: int, defrost: int) -> int:
    return {"heating": heating, "hot_water": hot_water, "defrost": defrost}[draw.duty] if draw.power_w > 0 else idle


def _luxtronik_command(hr: Words) -> Command:
    """The soft limit (mode 1) yields whenever the water is too cold, so only the hard one counts as a cap."""
    return Command(
        cap_w=hr[10041] * 100 if hr[10040] == 2 else None,
        offset_k=_signed(hr[10002]) / 10 * (hr[10000] == 2),
        tank_offset_k=_signed(hr[10007]) / 10 if hr[10005] == 2 else None,
    )


def _stiebel(readings: Callable[[Reading, Draw], Words]) -> PumpMap:
    """Both families have the same two SG Ready inputs."""
    return PumpMap(
        {4000: 0, 4001: 0, 4002: 0},
        lambda hr: Command(state=_STIEBEL_STATES.get((hr[4001], hr[4002])) if hr[4000] == 1 else None),
        lambda r, d, hr: readings(r, d) | {5000: {(0, 1): 1, (0, 0): 2, (1, 0): 3}.get((hr[4001], hr[4002]), 4)},
        write_functions=(6,),
    )


_DUTIES = ("heating", "hot_water", "defrost")
_DAIKIN_STATES: dict[int, SgState] = {1: "block", 2: "boost", 3: "boost"}
_NIBE_STATES: dict[int, SgState] = {0: "block", 2: "boost", 3: "boost"}
_NIBE_STEP_K = 2.5
_STIEBEL_STATES: dict[tuple[int, int], SgState] = {(0, 1): "block", (1, 0): "boost", (1, 1): "boost"}

PUMPS = {
    "generic": PumpMap(
        {0: 0, 1: 0},
        lambda hr: Command(power_w=hr[0] if hr[1] == 1 else None),
        lambda r, d, _: {0: _word(d.power_w), 1: _word(r.outdoor_c * 100), 2: _DUTIES.index(d.duty)},
    ),
    "luxtronik": PumpMap(
        {10000: 0, 10002: 0, 10005: 0, 10007: 0, 10040: 0, 10041: 300},
        _luxtronik_command,
        lambda r, d, _: (
            {10301: _word(d.power_w / 100), 10002: _status(d, 5, 0, 1, 4), 10120: _tank(r, 10, 32767)}
            | _temperatures(r, 10, 10106, 10108, 10105, 10100)
        ),
        lapses_after_s=600,
    ),
    "daikin": PumpMap(
        {53: 0, 55: 0, 57: 2000},
        lambda hr: Command(cap_w=hr[57] * 10, offset_k=_signed(hr[53]), state=_DAIKIN_STATES.get(hr[55])),
        lambda r, d, _: (
            {50: _word(d.power_w / 10), 34: d.duty == "defrost", 36: d.duty == "hot_water", 42: _tank(r, 100, 32766)}
            | _temperatures(r, 100, 49, 43, 39, 41)
        ),
        write_functions=(6,),
    ),
    "nibe": PumpMap(
        {30: 0, 2741: 0, 3032: 0, 6007: 100, 6008: 1},
        lambda hr: Command(
            cap_w=max(hr[6007] * 100, 1100) if hr[2741] == 1 else None,
            offset_k=_signed(hr[30]) * _NIBE_STEP_K,
            state=_NIBE_STATES.get(hr[6008]) if hr[3032] == 1 else None,
        ),
        lambda r, d, _: (
            {2305: _word(d.power_w / 10), 1027: _word(d.backup_w / 10), 9: _tank(r, 10, -32768)}
            | {1028: _status(d, 10, 30, 20, 30), 1805: d.duty == "defrost"}
            | _temperatures(r, 10, 26, 1, 5, 7)
        ),
    ),
    "lambda": PumpMap(
        {102: 0, 5050: 0},
        lambda hr: Command(surplus_w=max(_signed(hr[102]), 0), offset_k=_signed(hr[5050]) / 10),
        lambda r, d, _: {
            103: _word(d.power_w),
            1003: _status(d, 0, 1, 2, 5),
            1004: _word((r.water_c + 5) * 100),
            1005: _word(r.water_c * 100),
            1012: _word(d.power_w - d.backup_w),
            2: _word(r.outdoor_c * 10),
            2002: _tank(r, 10, -3000),
            5004: _word(r.room_c * 10),
        },
        readings_table="holding",
        write_functions=(16,),
    ),
    "idm": PumpMap(
        {74: 0, 75: 0},
        lambda hr: Command(surplus_w=1000 * struct.unpack(">f", struct.pack(">HH", hr[75], hr[74]))[0]),
        lambda r, d, _: (
            _floats({4122: d.power_w / 1000, 1014: -1 if r.tank_c is None else r.tank_c}, "<")
            | _floats({1000: r.outdoor_c, 1050: r.water_c + 5, 1052: r.water_c, 1364: r.room_c}, "<")
            | {1090: _status(d, 0, 1, 4, 8)}
        ),
        readings_table="holding",
        write_functions=(16,),
    ),
    "stiebel": _stiebel(
        lambda r, d: (
            {3679: _word((d.power_w - d.backup_w) / 100), 521: _tank(r, 10, 0x8000)}
            | {2500: _status(d, 0, 0x10, 0x20, 0x200)}
            | _temperatures(r, 10, None, 506, 512, 515)
        )
    ),
    "stiebel_lwz": _stiebel(
        lambda r, d: (
            {3679: _word((d.power_w - d.backup_w) / 10), 15: _tank(r, 10, 0x8000)}
            | {2000: _status(d, 0, 0x4, 0x10, 0x800)}
            | _temperatures(r, 10, 0, 6, 11, 12)
        )
    ),
}
NO_REGISTERS = PumpMap({}, lambda _: Command(), lambda *_: {})  # For a pump behind a gateway on MQTT.


def inverter(power_w: float) -> Words:
    """SunSpec: the common model, then model 103. As on real inverters, the scale changes with the power."""
    exponent = -1 if power_w < 3000 else 0
    words = dict.fromkeys(range(40000, 40124), 0) | {40000: 0x5375, 40001: 0x6E53, 40002: 1, 40003: 66}
    return words | {40070: 103, 40071: 50, 40084: int(power_w / 10**exponent), 40085: _word(exponent), 40122: 0xFFFF}


def meter(power_w: float, import_kwh: float = 0) -> Words:
    """An Eastron SDM630."""
    return _floats({52: power_w, 72: import_kwh, 74: 0})
