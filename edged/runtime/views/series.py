"""The record and the plan, for the page's charts."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, month_of
from edged.control.settings import Settings
from edged.runtime.control import Control
from edged.runtime.storage.store import Store, store_to_read

_PAST_STEPS, _STEPS_AHEAD = 144, 216


def over_time(control: Control, store: Store) -> dict[str, Any]:
    """Series for the charts. The past and the plan share one grid, and each is NaN on the other's side."""
    start, step_s = max(control.state.snapshot.time, 0), control.step_s
    plan, outlook = control.plan, control.outlook
    times = start + step_s * np.arange(-_PAST_STEPS, _STEPS_AHEAD, dtype=float)
    history = store.history(int(times[0]), start, step_s)
    caps = control.ledger.caps(start, step_s, _STEPS_AHEAD, start)

    def joined(past: str | None, ahead: Any = None) -> np.ndarray:
        values = np.full(len(times), np.nan)
        if past:
            values[_PAST_STEPS - len(history.room_c) : _PAST_STEPS] = history.column(past)
        ahead = np.asarray([] if ahead is None else ahead, dtype=float)[:_STEPS_AHEAD]
        values[_PAST_STEPS : _PAST_STEPS + len(ahead)] = ahead
        return values

    room_c, (low_c, _, high_c) = control.snapshot.room_c, control.bands(times).mean(axis=1)
    plan = plan if control.state.decision.power_w is not None else None
    return {
        "now": control.clock.now(),
        "timezone": control.settings.timezone,
        "times": times,
        "low_c": low_c,
        "high_c": high_c,
        "room_c": joined("room_c", [room_c]),
        "planned_c": joined(None, plan and [room_c, *control.settings.side(plan.room_c)]),
        "grid_w": joined("import_w"),
        "planned_w": joined(None, plan and plan.baseline_w),
        "cap_w": joined("cap_w", caps.metered_w),
        "pv_w": joined("pv_w", outlook and outlook.pv_w),
        "price_per_kwh": joined("price_per_kwh", outlook and outlook.price_per_kwh),
    }


def by_days(state_dir: Path, settings: Settings, now: int, span: str) -> dict[str, Any]:
    """A month by its days, or a year by its months. It opens the record by itself, so that a thread can run it."""
    rows, days = [], 31 if span == "month" else 366
    if store := store_to_read(state_dir):
        with contextlib.closing(store.db):
            rows = store.by_hours(now - days * DAY_S)
    hours, used_w, grid_w, cost_w, *temperatures = np.array(rows, dtype=float).reshape(-1, 6).T
    local_days = settings.calendar.local(hours) // DAY_S
    _, firsts, part = np.unique(local_days if span == "month" else month_of(local_days), True, True)

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(part, np.nan_to_num(values), len(firsts))[-(days if span == "month" else 12) :]

    step_kwh = settings.options.step_s / HOUR_S / KW
    with np.errstate(invalid="ignore"):
        room_c, outdoor_c = (summed(one) / summed(np.isfinite(one) * 1.0) for one in temperatures)
    series = {"used_kwh": summed(used_w) * step_kwh, "grid_kwh": summed(grid_w) * step_kwh, "room_c": room_c}
    series["cost"] = summed(cost_w) * (np.nan if settings.battery else step_kwh)  # With one, it is no plain sum.
    times = hours[firsts][len(firsts) - len(room_c) :]
    return series | {"outdoor_c": outdoor_c, "times": times, "now": None, "timezone": settings.timezone}
