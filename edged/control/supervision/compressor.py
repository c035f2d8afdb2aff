"""How much the compressor can draw before the backup heater joins it. In some weather that is well below its rating."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array
from edged.control.supervision.scene import Scene

_RATED_FROM_C = 20.0  # Milder air gives a compressor denser gas to pump, so it can draw more.
_GRAIN_W = 100
_FORGETS_IN_S, _ONE_SPELL_S = 40 * DAY_S, 2 * HOUR_S


@dataclass(frozen=True)
class Reach:
    most_w: float = math.inf  # What it drew beside the heater, in that heater's latest spell.
    outdoor_c: float = math.inf  # Then.
    alone_s: float = math.inf  # Since then.

    def at_w(self, rated_w: float, outdoor_c: Array) -> Array:
        """In milder air than then, it is nearer to its rating. If that is too hopeful, the heater soon shows it."""
        if self.most_w >= rated_w:
            return np.full(np.shape(outdoor_c), rated_w)
        milder = np.interp(outdoor_c, (min(self.outdoor_c, _RATED_FROM_C), _RATED_FROM_C + 1e-6), (0, 1))
        return np.minimum(_GRAIN_W * np.round((self.most_w + milder * (rated_w - self.most_w)) / _GRAIN_W), rated_w)

    def after_step(self, scene: Scene) -> "Reach":
        """A heater that a cold room has called may stay on while the compressor eases. So more may show later."""
        began, tank, rated_w = scene.began, scene.habits.tank, min(scene.pump.rated_w, scene.habits.compressor_w)
        heater_w, outdoor_c = began.backup_w or 0, math.inf if began.outdoor_c is None else began.outdoor_c
        own_w = ((began.heating_w or 0) - heater_w) * (not began.other_duty)
        if heater_w > scene.off_w and own_w > rated_w / 2:
            least_w = own_w - (tank.charge_w if tank.charges_beside else 0)  # A draw can hide a water heater's run.
            may_ease = self.alone_s < _ONE_SPELL_S and (began.room_c or 0) <= scene.band[1]
            before_w = self.most_w if may_ease else min(self.most_w, own_w)
            return Reach(max(before_w, least_w), outdoor_c, 0)
        most_w = self.most_w + rated_w * scene.pump.step_s / _FORGETS_IN_S
        if began.backup_w is not None and outdoor_c <= self.outdoor_c and not tank.charges_beside:
            most_w = max(most_w, own_w)
        return replace(self, most_w=most_w, alone_s=self.alone_s + scene.pump.step_s)
