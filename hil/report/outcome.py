"""What a run did, as the plant saw it. Nothing here comes from what the daemon says of itself."""

import csv
import json
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, Array, energy_kwh, iso, month_of
from edged.market.messages import OfferMessage
from hil.market.deal import Deal, step_times
from hil.trial import BAND_C, FLANDERS, LOWEST_TANK_C, SETPOINT_C, STEP_S, Trial

COLUMNS = (
    "heat_pump_w", "grid_w", "res_w", "baseline_w", "cap_w", "room_end_c", "price_per_kwh", "outdoor_c", "pv_w",
    "tank_c", "backup_w", "hot_water_w",
)  # fmt: skip
DELIVERED_WITHIN_W = 1.0
_FIRST_HOURS = 6


def _rounded(value: float) -> float | None:
    if isinstance(value, int):
        return value
    return None if math.isnan(value) else round(float(value), 4)


@dataclass
class Outcome:
    trial: Trial
    steps: dict[float, dict[str, float]] = field(default_factory=dict)  # By the time at which each starts.
    offers: list[OfferMessage] = field(default_factory=list)
    deals: list[Deal] = field(default_factory=list)
    rated_w: float = 0.0
    most_writes_a_day: int | None = None  # To one topic of a gateway, in any 24 hours.
    boptest: dict[str, float] = field(default_factory=dict)  # Its own KPIs, if it is the plant.
    peer: dict[str, float] = field(default_factory=dict)  # The time and memory that EMHASS took, if it steered.

    @property
    def times(self) -> Array:
        return np.array(list(self.steps))

    def column(self, name: str) -> Array:
        return np.array([step[name] for step in self.steps.values()])

    def trace(self) -> dict[str, Array]:
        """Where a request holds, the baseline is that of the first one; elsewhere the rolling offer's."""
        baseline_w: dict[float, float] = {}
        cap_w: dict[float, float] = {}
        for offer in self.offers:
            if offer.query_id is None and offer.assumes:
                baseline_w |= zip(step_times(offer).tolist(), offer.baseline_w, strict=True)
        for deal in reversed(self.deals):
            promised = dict(zip(step_times(deal.offer).tolist(), deal.offer.baseline_w, strict=True))
            for time, cap in deal.caps_w().items() if deal.accepted and deal.is_firm else ():
                baseline_w[time], cap_w[time] = promised[time], min(cap, cap_w.get(time, np.inf))
        traded = {"baseline_w": baseline_w, "cap_w": cap_w}
        filled = {name: np.array([known.get(time, np.nan) for time in self.steps]) for name, known in traded.items()}
        return {name: filled[name] if name in filled else self.column(name) for name in COLUMNS}

    def excess_w(self, deal: Deal, only: set[float] | None = None) -> float:
        """The most by which the plant's import missed that request in any step, or in any of these."""
        times = {*deal.caps_w(), *deal.least_w()}
        return deal.missed_w({time: self.steps[time]["grid_w"] for time in (times if only is None else times & only)})

    def costs(self) -> Array:
        """Own PV costs what its export would have earned."""
        if self.trial.pays_for_the_site:
            import_w, export = self.column("site_import_w"), self.column("export_per_kwh")
            own_w = self.column("pv_w") + self.column("site_w") - import_w
            paid = (import_w * self.column("price_per_kwh") + own_w * export) * energy_kwh([1], STEP_S)
            return np.asarray(paid + self._for_the_peak())
        bought = self.column("grid_w") * self.column("price_per_kwh")
        return (bought + self.column("res_w") * self.column("export_per_kwh")) * energy_kwh([1], STEP_S)

    def _for_the_peak(self) -> Array:
        """Each step pays its share of the charge on its month's highest quarter-hour."""
        if not self.trial.capacity_tariff:
            return np.zeros(len(self.steps))
        months, quarters = month_of(self.times // DAY_S), np.unique(self.times // 900, return_inverse=True)[1]
        means_w = (np.bincount(quarters, self.column("site_import_w")) / np.bincount(quarters))[quarters]
        peaks_w = np.choose(
            (months - months[0]).astype(int), [means_w[months == one].max() for one in np.unique(months)]
        )
        per_month = np.maximum(peaks_w, FLANDERS["capacity_floor_w"]) / KW * FLANDERS["capacity_per_kw_month"]
        return np.asarray(per_month * STEP_S / (365 / 12 * DAY_S))

    @property
    def felt_c(self) -> Array:
        return np.asarray(self.trial.felt_c(self.column("room_end_c")))

    @property
    def cost(self) -> float:
        return float(self.costs().sum())

    def too_cold_kh(self) -> float:
        return float(np.maximum(BAND_C[0] - self.felt_c, 0).sum() * STEP_S / HOUR_S)

    @property
    def has_tank(self) -> bool:
        return not math.isnan(next(iter(self.steps.values()))["tank_c"])

    def tank_cold_h(self) -> float:
        return float(np.heaviside(LOWEST_TANK_C - self.column("tank_c"), 0).sum() * STEP_S / HOUR_S)

    def part(self, start: float, end: float) -> "Outcome":
        """With the offers and the requests that begin in it."""
        steps = {time: step for time, step in self.steps.items() if start <= time < end}
        offers = [offer for offer in self.offers if start <= offer.start.timestamp() < end]
        deals = [deal for deal in self.deals if all(start <= time < end for time in deal.caps_w() | deal.least_w())]
        return replace(self, steps=steps, offers=offers, deals=deals)

    def kpis(self) -> dict[str, Any]:
        """Those of the tank are None for a plant that has none."""
        trace, hours = self.trace(), STEP_S / HOUR_S
        room_c, tank_c, peak = trace["room_end_c"], trace["tank_c"], self.column("is_peak") > 0
        felt_c = self.felt_c
        outside_kh = (np.maximum(BAND_C[0] - felt_c, 0) + np.maximum(felt_c - BAND_C[1], 0)) * hours
        firm = [deal for deal in self.deals if deal.is_firm]
        accepted, capped = [deal for deal in firm if deal.accepted], np.isfinite(trace["cap_w"])
        figures = {
            "peak_import_kwh": energy_kwh(trace["grid_w"][peak], STEP_S),
            "cost": self.cost,
            "discomfort_kh": outside_kh.sum(),
            "min_room_c": room_c.min(),
            "mean_abs_error_k": np.abs(felt_c - SETPOINT_C).mean(),
            "gamma1_sum_w": sum(max(offer.max_reduction_w) for offer in self.offers if offer.query_id is None),
            "requests_accepted": len(accepted),
            "requests_delivered": sum(self.excess_w(deal) <= DELIVERED_WITHIN_W for deal in accepted),
            "requests_rejected": len(firm) - len(accepted),
            "import_kwh": energy_kwh(trace["grid_w"], STEP_S),
            "max_room_c": room_c.max(),
            "discomfort_after_6h_kh": outside_kh[round(_FIRST_HOURS / hours) :].sum(),
            "promised_kwh": energy_kwh((trace["baseline_w"] - trace["cap_w"])[capped].clip(0), STEP_S),
            "shed_kwh": energy_kwh((trace["baseline_w"] - trace["grid_w"])[capped], STEP_S),
            "offered_share": self._offered_share(),
            "mean_room_c": room_c.mean(),
            "min_tank_c": tank_c.min(),
            "backup_kwh": energy_kwh(trace["backup_w"], STEP_S),
            "tank_cold_h": self.tank_cold_h(),
            "mean_tank_c": tank_c.mean(),
            "hot_water_kwh": energy_kwh(trace["hot_water_w"], STEP_S),
            "below_band_h": (felt_c < BAND_C[0]).sum() * hours,
            "below_band_kh": self.too_cold_kh(),
            "compressor_starts": int(self.column("starts").sum()),
            "writes": int(self.column("writes").sum()),
        }
        if self.trial.pays_for_the_site:
            figures["battery_kwh"] = energy_kwh(self.column("battery_w").clip(0), STEP_S)
            figures["capacity_cost"] = self._for_the_peak().sum()
        if self.most_writes_a_day is not None:
            figures["most_writes_a_day"] = self.most_writes_a_day
        rounded = {name: _rounded(value) for name, value in (figures | self.peer).items()}
        return rounded | {"boptest": self.boptest} if self.boptest else rounded

    def _offered_share(self) -> float:
        """Of the baseline's energy in all offers, the part that was offered."""
        baseline_w = sum(sum(offer.baseline_w) for offer in self.offers)
        return sum(sum(offer.max_reduction_w) for offer in self.offers) / baseline_w if baseline_w else 0.0

    def write(self, folder: Path) -> None:
        (folder / "kpis.json").write_text(json.dumps(self.kpis(), indent=1) + "\n")
        with (folder / "trace.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["time", *COLUMNS])
            for time, *values in zip(self.steps, *(column.tolist() for column in self.trace().values()), strict=True):
                writer.writerow([iso(time), *("" if math.isnan(cell) else f"{round(cell, 5):.10g}" for cell in values)])
