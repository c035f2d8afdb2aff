"""Cooling is heating in a mirror. Each temperature is reflected at the door, and sun and people count as cold.

So the model, the plan, the offers and the interlocks serve unchanged. The band's upper limit becomes the lower one, and
the COP falls with the heat outdoors. Each season has a model of its own. The tank is not reflected.
"""

import math
from dataclasses import replace

import numpy as np

from edged.control.building import History
from edged.control.outlook import Outlook, Snapshot
from edged.control.pump import FLOW_K_PER_ROOM_K, MARGIN_W, Command
from edged.control.settings import Settings, mirrored_c

_ABOVE_DEW_K = 2.0  # What makers of cooled floors commonly ask for.
_MAGNUS = 17.62, 243.12  # Sonntag's figures for the vapour pressure over water.
_TEMPERATURES = ("room_c", "outdoor_sensed_c", "forecast_outdoor_c", "thermostat_c", "setpoint_c")


def dew_point_c(air_c: float, humidity_percent: float) -> float:
    share, from_c = _MAGNUS
    vapour = math.log(max(humidity_percent, 1) / 100) + share * air_c / (from_c + air_c)
    return from_c * vapour / (share - vapour)


def dew_margin_k(room_c: float | None, humidity_percent: float | None, flow_c: float | None) -> float:
    """By how much the water in a floor may get colder. It is below zero also where that is not known."""
    if room_c is None or humidity_percent is None or flow_c is None:
        return -math.inf
    return flow_c - dew_point_c(room_c, humidity_percent) - _ABOVE_DEW_K


def _side(celsius: float | None) -> float | None:
    return None if celsius is None else float(mirrored_c(celsius))


def snapshot_for(settings: Settings, read: Snapshot) -> Snapshot:
    """Each of these two also leads back."""
    if not settings.cools:
        return read
    return replace(
        read, room_c=_side(read.room_c), outdoor_c=_side(read.outdoor_c), thermostat_c=_side(read.thermostat_c),
        zones_c=tuple(map(mirrored_c, read.zones_c)), dials_c=tuple(map(mirrored_c, read.dials_c)),
    )  # fmt: skip


def outlook_for(settings: Settings, outlook: Outlook | None) -> Outlook | None:
    return replace(outlook, outdoor_c=mirrored_c(outlook.outdoor_c)) if outlook and settings.cools else outlook


def history_for(settings: Settings, history: History, whole: bool = False) -> History:
    """This season's, from its first step unless it is wanted `whole`. The other season's power is left out."""
    cooled = history.column("cooling") > 0
    if not (settings.cools or cooled.any()):
        return history
    is_other = cooled != bool(settings.cools)
    other = {name: np.where(is_other, np.nan, history.column(name)) for name in ("shift_k", "steered", "thermostat_c")}
    heating_w = np.where(is_other & (history.heating_w > MARGIN_W), np.nan, history.heating_w)
    history = replace(history, heating_w=heating_w, other=history.other | other)
    if not settings.cools:
        return history
    other = history.other | {name: mirrored_c(history.column(name)) for name in _TEMPERATURES}
    room_c, outdoor_c = mirrored_c(history.room_c), mirrored_c(history.outdoor_c)
    history = replace(history, room_c=room_c, outdoor_c=outdoor_c, solar_w_m2=-history.solar_w_m2, other=other)
    return history if whole else history.part(slice(int(np.append(cooled, True).argmax()), None))


def command_from(settings: Settings, command: Command) -> Command:
    """More of the work is a lower set point for cooling."""
    if not settings.cools:
        return command
    cool_offset_k = command.offset_k and -command.offset_k / FLOW_K_PER_ROOM_K
    zones_c = tuple(map(_side, command.zones_c))
    return replace(command, offset_k=None, cool_offset_k=cool_offset_k, zones_c=(), cool_zones_c=zones_c)
