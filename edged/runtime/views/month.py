"""Today and this month in figures: money, comfort, and what buyers got."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edged.base import HOUR_S, energy_kwh, iso, step_after
from edged.control.building import History
from edged.control.cooling import history_for
from edged.control.learning.accounts import saving_in
from edged.control.learning.bill import Bill
from edged.control.promises import baseline_sold_w
from edged.runtime.control import Control
from edged.runtime.storage.store import Store
from edged.web.wording import METHOD


def _mean(values: Any) -> float | None:
    return round(float(np.nanmean(values)), 2) if np.isfinite(values).any() else None


class Month:
    """The saving is worked out once an hour, and the cost once a step."""

    def __init__(self, control: Control, store: Store, currency: str | None) -> None:
        self._control, self._store, self._currency = control, store, currency
        self._hour: tuple[object, dict[str, Any]] = None, {}
        self._step: tuple[object, dict[str, Any]] = None, {}

    def _history(self, since: float, until: float) -> History:
        step_s = self._control.step_s
        return self._store.history(step_after(since, step_s), step_after(until, step_s), step_s)

    def facts(self) -> dict[str, Any]:
        now = max(self._control.time, 0)
        if self._step[0] != now:
            midnight = datetime.fromtimestamp(now, ZoneInfo(self._control.settings.timezone)).replace(
                hour=0, minute=0, second=0, fold=0
            )
            first, today = midnight.replace(day=1).timestamp(), midnight.timestamp()
            month, outlook = self._history(first, now), self._control.state.outlook
            bill = Bill(month, float(outlook.export_per_kwh[0]) if outlook else 0.0, self._control.settings)
            open_count = sum(one.is_open for one in self._control.ledger.commitments.values())
            if self._hour[0] != (hour := (now // HOUR_S, today, self._control.state.model is None, open_count)):
                self._hour = hour, self._of(month, bill)
            facts, paid = self._hour[1], bill.paid()
            costs = {"today": paid[month.times >= today].sum(), "month": paid.sum()}
            money = {"currency": self._currency} | {name: round(float(cost), 2) for name, cost in costs.items()}
            self._step = (
                now,
                facts | {"cost": money | {"since": facts["month"]["since"], "whole_site": bill.is_whole_site}},
            )
        return self._step[1]

    def _of(self, month: History, bill: Bill) -> dict[str, Any]:
        control, start = self._control, int(month.start)
        ended = [one for one in self._store.commitments(start) if not one.is_open]
        sold = [one for one in ended if one.state == "delivered" and not one.increase_w]
        less_w = baseline_sold_w(sold, start, month.step_s, len(month.room_c)) - month.column("import_w")
        setpoints_c = np.where(np.isfinite(month.room_c), month.column("setpoint_c"), np.nan)
        comfort = {"mean_room_c": _mean(month.room_c), "mean_setpoint_c": _mean(setpoints_c)}
        comfort["mean_tank_c"] = _mean(month.column("tank_c"))
        delivered_kwh = round(max(energy_kwh(np.nan_to_num(less_w), month.step_s), 0), 2)
        facts = {"since": iso(start), "delivered_kwh": delivered_kwh} | comfort
        facts["raised_kwh"] = round(sum(one.delivered_kwh for one in ended if one.increase_w), 2)
        facts["best_effort_kwh"] = round(sum(one.delivered_kwh for one in ended if one.is_best_effort), 2)
        facts["earned"] = round(sum(one.payment or 0 for one in ended), 2)
        saving = None if control.settings.options.watch_only or bill.doubt else self._saving(month, bill)
        return {"month": facts, "saving": saving, "saving_unknown": bill.doubt}

    def _saving(self, month: History, bill: Bill) -> dict[str, Any] | None:
        model, habits, pump = self._control.state.model, self._control.state.habits, self._control.settings.pump
        season = history_for(self._control.settings, month, whole=True)
        if not (model and (saving := saving_in(season, model, pump, habits, bill))):
            return None
        shares = {"": saving.estimate, "low_": saving.low, "high_": saving.high}
        facts: dict[str, Any] = {"currency": self._currency, "method": METHOD}
        for name, share in shares.items():
            facts |= {f"{name}percent": round(100 * share, 1), f"{name}month": round(share * saving.alone, 2)}
        return facts
