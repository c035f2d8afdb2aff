"""What the pump alone would have cost at a run's own temperature.

A cooler house is always cheaper, and most so in the coldest week. So the pump alone is run at several set points,
and each week of a run is set against that week of theirs, at the week's own mean.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edged.base import DAY_S, Array, energy_kwh
from hil.field.conditions import Conditions
from hil.references.drive import drive
from hil.references.simple import dial_at, left_alone
from hil.report.outcome import Outcome
from hil.trial import SETPOINT_C, STEP_S, Trial

TURNS_K = (0, -0.6, 0.6, -1.5, 1.5)
_LEAST_SPREAD_K = 0.1  # In summer the set point moves neither the room nor the cost.
_WEEK = 7 * DAY_S // STEP_S


class Yardstick:
    def __init__(self, trial: Trial, conditions: Conditions, first: int, on_step: Callable[[], None]) -> None:
        """Steps count from `first`."""
        trial = replace(trial, controller="pump")
        runs = [drive(trial, conditions, left_alone(dial_at(SETPOINT_C + turn_k)), on_step) for turn_k in TURNS_K]
        self._weeks = first + _WEEK * np.arange(max((trial.steps - first) // _WEEK, 1))
        self.alone = runs[0]
        self._means_c, self._costs = np.array([self._by_week(run) for run in runs]).transpose(1, 2, 0)
        self._per_k = np.ptp(self._costs, axis=1) / np.maximum(np.ptp(self._means_c, axis=1), _LEAST_SPREAD_K)
        used_kwh = np.add.reduceat(self.alone.column("heat_pump_w"), self._weeks) * energy_kwh([1], STEP_S)
        per_kwh = self._costs[:, 0] / np.maximum(used_kwh, 1e-9)
        self._values = [*zip(per_kwh, self._per_k / np.diff(self._weeks, append=trial.steps), strict=True)]

    def _by_week(self, run: Outcome) -> tuple[Array, Array]:
        means_c = np.add.reduceat(run.felt_c, self._weeks) / np.diff(self._weeks, append=len(run.steps))
        return means_c, np.add.reduceat(run.costs(), self._weeks)

    def values_at(self, step: int) -> tuple[float, float]:
        """In that week: what the pump alone pays for a kWh, and for a room that is 1 K warmer through one step."""
        return self._values[max(int(np.searchsorted(self._weeks, step, "right")) - 1, 0)]

    def cost_as_warm_as(self, run: Outcome) -> float:
        """A week that is warmer than any of the pump's gets no credit for it. A cooler one pays in full."""
        total = 0.0
        weeks = zip(self._by_week(run)[0], self._means_c, self._costs, self._per_k, strict=True)
        for mean_c, means_c, costs, per_k in weeks:
            order = np.argsort(means_c)
            total += max(np.interp(mean_c, means_c[order], costs[order]) - per_k * max(means_c.min() - mean_c, 0), 0)
        return float(total)
