"""The recent past and the plan, for the page's charts."""

from typing import Any

import numpy as np

from edged.runtime.control import Control
from edged.runtime.storage.store import Store

_PAST_STEPS, _STEPS_AHEAD = 144, 216


def over_time(control: Control, store: Store) -> dict[str, Any]:
    """Series for the charts. The past and the plan share one grid, and each is NaN on the other's side."""
    start, step_s = max(control.state.snapshot.time, 0), control.step_s
    plan, outlook = control.plan, control.state.outlook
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

    room_c, (low_c, _, high_c) = control.state.snapshot.room_c, control.settings.band(times, control.wishes)
    plan = plan if control.state.decision.power_w is not None else None
    return {
        "now": control.clock.now(),
        "times": times,
        "low_c": low_c,
        "high_c": high_c,
        "room_c": joined("room_c", [room_c]),
        "planned_c": joined(None, plan and [room_c, *plan.room_c]),
        "grid_w": joined("import_w"),
        "planned_w": joined(None, plan and plan.baseline_w),
        "baseline_w": joined("baseline_w", caps.baseline_w),
        "cap_w": joined("cap_w", caps.promised_w),
        "pv_w": joined("pv_w", outlook and outlook.pv_w),
        "price_per_kwh": joined("price_per_kwh", outlook and outlook.price_per_kwh),
    }
