"""What a pump does by itself: its own controller, and when that calls the backup heater.

Heat is counted as in `building.Efficiency`. A shift is in kelvin of flow, from where the pump holds `usual_c`.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edged.base import HOUR_S
from edged.control.pump.command import FLOW_K_PER_ROOM_K, MARGIN_W
from edged.control.pump.levers import Pump
from edged.control.pump.tank import Tank

SCATTER_SHARE = 0.2  # Of the compressor: how far cycling and defrosting take a half-hour's mean from the model.
BIAS_FADES_S = 4 * HOUR_S  # About as long as a cloud bank or a controller's own integral lasts.
_BIAS_FOLLOWS_S = 2 * HOUR_S  # Longer than a pump's cycle, so that it does not follow that.


@dataclass(frozen=True)
class Running:
    """The pump's own state, as far as the model has one."""

    emitter_w: float = math.nan  # The heat of the last hours, which the radiators or the floor still hold.
    bias_w: float = 0.0  # By how much it has lately given more than the model says.
    unmet_wh: float = 0.0  # What it has asked for and not got.


@dataclass(frozen=True)
class OwnControl:
    """`asks = base + c1 outdoor + c2 room + c3 emitter + c4 shift`. Hysteresis and cycling average out."""

    base_w: float
    per_outdoor: float
    per_room: float
    per_emitter: float
    per_shift: float
    emitter_s: float = HOUR_S
    sure_share: float = 1.0  # Of `per_shift`, that an offer may count on.

    def asks_w(self, outdoor_c: Any, room_c: Any, emitter_w: Any, shift_k: Any = 0.0) -> Any:
        lifted_w = self.per_room * room_c + self.per_emitter * emitter_w + self.per_shift * shift_k
        return self.base_w + self.per_outdoor * outdoor_c + lifted_w

    def emitter_share(self, seconds: Any) -> Any:
        """How far the emitter follows the heat in that time."""
        return -np.expm1(-seconds / self.emitter_s)

    def after(self, running: Running, asks_w: float, most_w: float, heat_w: float, seconds: float) -> Running:
        """`asks_w` leaves out the bias. It is NaN where the controller had no say, as in a charge of the tank."""
        emitter_w = running.emitter_w + (heat_w - running.emitter_w) * float(self.emitter_share(seconds))
        bias_w = running.bias_w * math.exp(-seconds / BIAS_FADES_S)
        if math.isnan(asks_w := asks_w + bias_w):
            return Running(emitter_w, bias_w, running.unmet_wh)
        bias_w += (heat_w - min(max(asks_w, 0), max(most_w, heat_w))) * seconds / _BIAS_FOLLOWS_S
        return Running(emitter_w, bias_w, max(running.unmet_wh + (asks_w - max(most_w, heat_w)) * seconds / HOUR_S, 0))


@dataclass(frozen=True)
class Heater:
    """It starts when any of three signs passes its limit. Pumps go by one of them, and do not say which."""

    unmet_h: float = 0.4  # Of the compressor's heat. About what the usual 400 degree minutes come to with radiators.
    cold_k: float = 0.8  # The room, under what the pump holds by itself. Thermostats commonly call it from 1 K.
    pushed_k: float = 0.8  # The same with the shift, which moves a thermostat's aim.
    below_c: float = -math.inf  # Most pumps lock it out in mild weather. The mildest day on which it has run.

    def highest_shift_k(self, below_usual_k: Any) -> Any:
        return FLOW_K_PER_ROOM_K * (self.pushed_k - below_usual_k)


NO_HEATER = Heater(math.inf, math.inf, math.inf)
WARY = Heater(Heater.unmet_h / 2, Heater.cold_k / 2, Heater.pushed_k / 2)  # No heater is taken to start sooner.


@dataclass(frozen=True, eq=False)
class Habits:
    own: OwnControl
    usual_c: float
    compressor_w: float  # Whatever the pump draws above this is the backup heater's.
    flat_out_w: float  # The mean that the rooms get of it, between defrosting.
    tank: Tank = field(default_factory=Tank)
    heater: Heater = Heater()  # As far as edged goes.
    heater_seen: Heater = NO_HEATER  # The limits that the heater itself has shown.


def pushed_w(pump: Pump, habits: Habits, least_w: Any, spare_pv_w: Any) -> Any:
    """The power to ask of a pump that must import at least so much. It is never the heater's."""
    power_w = np.maximum((least_w + spare_pv_w) * (1 + SCATTER_SHARE / 2) + MARGIN_W, pump.min_power_w)
    return np.minimum(power_w, habits.compressor_w) * (least_w > 0)
