"""A capacity tariff: the month's highest mean import over a window is paid for."""

from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, Calendar, month_of, step_of


@dataclass(frozen=True)
class GridTerms:
    per_kw_month: float = 0.0
    floor_w: float = 0.0
    window_s: int = 900
    export_limit_w: float = np.inf


@dataclass(frozen=True)
class Demand:
    """The month so far."""

    month: float = -1.0
    peak_w: float = 0.0
    window: int = -1  # The start of the running one, and what has been imported in it.
    window_j: float = 0.0

    def after_step(self, terms: GridTerms, calendar: Calendar, time: int, step_s: int, import_w: float) -> "Demand":
        """The step that ends at this time."""
        window, month = step_of(time - step_s, terms.window_s), _month(calendar, time - step_s)
        window_j = self.window_j * (window == self.window) + import_w * step_s
        after = Demand(month, max(self.peak_w * (month == self.month), window_j / terms.window_s), window, window_j)
        return after if _month(calendar, time) == month else replace(after, month=month + 1, peak_w=0.0)

    def allowance_w(self, terms: GridTerms, time: int, peak_w: float) -> float:
        """For the rest of the window that is running at that time."""
        window = step_of(time, terms.window_s)
        return (peak_w * terms.window_s - self.window_j * (window == self.window)) / (window + terms.window_s - time)


def _month(calendar: Calendar, time: float) -> float:
    return float(month_of(calendar.local(np.array([float(time)])) // DAY_S)[0])


def days_left(calendar: Calendar, time: float) -> int:
    """In its month, with the one that is running."""
    months = month_of(calendar.local(np.array([float(time)])) // DAY_S + np.arange(31))
    return int((months == months[0]).sum())
