"""Follow the building's state from step to step, through gaps in the room's reading."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.building.history import History
from edged.control.building.kalman import KalmanFilter
from edged.control.building.model import GAIN, OUTDOOR, ThermalModel

BLIND_FOR_S = 2 * HOUR_S  # How long the last plan is followed with no room reading.
_FROZEN_K = 1.5  # A reading that stands still while the model moves the room this far is not believed.
_COARSEST_K = 1.0


@dataclass(frozen=True)
class Estimate:
    time: int
    state: tuple[float, ...]
    inputs: tuple[float, ...]  # At that time.
    since: int  # When the estimator started.
    seen: int  # When the room was last read.
    reading_c: float
    stuck_k: float = 0.0  # How far the model has moved the room since that reading last changed.
    grain_k: float = 2 * _COARSEST_K  # The smallest change of the reading so far. It is stored, so it is finite.

    @property
    def is_frozen(self) -> bool:
        """A coarse sensor hides a step of the room's own move, and the model's warmth may be sun that did not come."""
        hidden_k = self.grain_k * (1 + (self.stuck_k > 0)) if self.grain_k <= _COARSEST_K else 0.0
        return abs(self.stuck_k) > _FROZEN_K + hidden_k


@dataclass(frozen=True, eq=False)
class Estimator:
    model: ThermalModel
    kalman: KalmanFilter

    def replayed(self, recent: History) -> Estimate | None:
        """The estimate at the end of the last unbroken stretch."""
        estimate = None
        for part in recent.stretches()[-1:]:
            inputs, heating_w = self.model.inputs(part.times, part.outdoor_c, part.solar_w_m2), 0.0
            for k, time in enumerate(part.times.tolist()):
                estimate = self.advanced(estimate, int(time), float(part.room_c[k]), heating_w, inputs[k])
                heating_w = float(part.heating_w[k])
        return estimate

    def doubted(self, estimate: Estimate) -> Estimate:
        """Its reading stands still. From here on it is as with none, from the cooler of the reading and the model."""
        room_c = estimate.reading_c + min(estimate.stuck_k, 0)
        return replace(estimate, state=tuple(self.kalman.first_guess(room_c, np.array(estimate.inputs))), stuck_k=0)

    def advanced(
        self, before: Estimate | None, time: int, room_c: float | None, heating_w: float, inputs: Array
    ) -> Estimate | None:
        """The estimate at `time`, after this much heating. After a long gap it starts afresh, from a reading."""
        model, kalman = self.model, self.kalman
        if before is None or not 0 <= time - before.time <= HOUR_S or time - before.seen > BLIND_FOR_S:
            if room_c is None:
                return None
            return Estimate(time, tuple(kalman.first_guess(room_c, inputs)), tuple(inputs), time, time, room_c)
        state, held = np.array(before.state), (np.array(before.inputs) + inputs) / 2
        held[GAIN] = before.inputs[GAIN]
        for _ in range((time - before.time) // model.step_s):
            state = kalman.dynamics.step(state, model.efficiency.heat_w(heating_w, held[OUTDOOR]), held)
        after = replace(before, time=time, state=tuple(state), inputs=tuple(inputs))
        if room_c is None or time <= before.seen:
            return after
        corrected = kalman.corrected(state, room_c)
        stuck_k = (before.stuck_k + float(kalman.dynamics.C @ (state - corrected))) * (room_c == before.reading_c)
        grain_k = min(before.grain_k, abs(room_c - before.reading_c) or math.inf)
        return replace(after, state=tuple(corrected), seen=time, reading_c=room_c, stuck_k=stuck_k, grain_k=grain_k)
