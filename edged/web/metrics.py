"""A site's facts, for Prometheus."""

from collections.abc import Iterator
from typing import Any, get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from edged.control.mpc import Rung

_GAUGES = {
    "room_c": ("room_temperature_celsius", "The room temperature."),
    "setpoint_c": ("set_point_celsius", "The set point now."),
    "low_c": ("comfort_low_celsius", "The lower comfort limit now."),
    "high_c": ("comfort_high_celsius", "The upper comfort limit now."),
    "outdoor_c": ("outdoor_temperature_celsius", "The outdoor temperature."),
    "heat_pump_w": ("heat_pump_power_watts", "The heat pump's power."),
    "grid_w": ("grid_import_watts", "The heat pump's grid import."),
    "pv_w": ("pv_power_watts", "The PV output."),
    "cap_w": ("cap_watts", "The promised cap on grid import; absent when there is none."),
    "price_per_kwh": ("import_price", "The price of a kWh now, in the tariff's currency."),
    "cycle_s": ("cycle_duration_seconds", "How long the last fast cycle took."),
    "alive": ("alive", "Whether the fast cycle is running."),
}
_COUNTERS = {
    "cycles": "Fast cycles completed.",
    "late_cycles": "Fast cycles that ended after a fifth of their step.",
    "skipped_cycles": "Steps that had no fast cycle.",
    "messages_dropped": "Messages left unanswered by a rate limit.",
}


def _labelled(name: str, meaning: str, label: str, values: dict[str, Any]) -> Metric:
    family = GaugeMetricFamily(f"edged_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], float(value))
    return family


class _Site(Collector):
    def __init__(self, facts: dict[str, Any]) -> None:
        self._facts = facts

    def collect(self) -> Iterator[Metric]:
        facts = self._facts
        for key, (name, meaning) in _GAUGES.items():
            if facts[key] is not None:
                yield GaugeMetricFamily(f"edged_{name}", meaning, float(facts[key]))
        for key, meaning in _COUNTERS.items():
            yield CounterMetricFamily(f"edged_{key}", meaning, facts[key])
        yield GaugeMetricFamily("edged_offer_watts", "The deepest reduction on offer.", facts["offer"]["most_w"])
        yield GaugeMetricFamily("edged_degraded", "Whether anything is wrong.", float(bool(facts["problems"])))
        yield GaugeMetricFamily("edged_commitments", "Accepted requests that are open.", len(facts["commitments"]))
        rungs = {rung: rung == facts["control"] for rung in get_args(Rung)}
        yield _labelled("control", "What steers the heat pump.", "rung", rungs)
        parts = {part["name"]: part["problem"] is None for part in facts["parts"]}
        yield _labelled("part_healthy", "Whether a device, feed or broker works.", "part", parts)
        days = (record := dict(facts["record"])).pop("days")
        yield _labelled("recent_requests", f"Requests that ended in the last {days} days.", "status", record)


def exposition(facts: dict[str, Any]) -> bytes:
    return generate_latest(_Site(facts))
