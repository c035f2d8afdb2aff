"""Hold what the daemon said against what the plant did."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from edged.control.outlook import Comfort
from edged.market import messages
from hil.market.deal import Deal, step_times
from hil.report.outcome import Outcome

_TOLERANCE_W = 25  # The daemon's default.
_OFF_FOR_STEPS = 42  # A pump that rests looks the same for some hours.
_INVERTER_ERROR = 0.04  # Four standard deviations of its simulated reading.


class Witness:
    """Everything that the aggregator heard and sent."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now, self.online_since, self.disk_fails = now, np.inf, False
        self.answers: dict[str | None, set[str]] = defaultdict(set)
        self.reports: dict[str, list[messages.ReportMessage]] = defaultdict(list)
        self.cancelled_at: dict[str, float] = {}  # When the broker took the cancel.
        self.off_at: set[float] = set()  # The steps in which the pump was switched off.
        self.overtaken: set[str] = set()  # Requests that were sent after their cancel.
        self.unstored: set[str | None] = set()  # Refused while nothing could be written, so forgotten at a kill.

    def hear(self, _: str, message: messages.Message) -> None:
        if isinstance(message, messages.StatusMessage):
            self.online_since = min(self.online_since, self._now()) if message.state == "online" else np.inf
        elif isinstance(message, messages.ResponseMessage):
            if message.status == "rejected" and (self.disk_fails or message.reason == "storage"):
                self.unstored.add(message.request_id)
            elif message.reason not in ("finished", "unknown_offer") or message.request_id in self.answers:
                self.answers[message.request_id].add(message.reason if message.reason == "finished" else message.status)
        elif isinstance(message, messages.ReportMessage) and message not in self.reports[message.request_id]:
            self.reports[message.request_id].append(message)


def _caps_w(deal: Deal, report: messages.ReportMessage) -> dict[float, float]:
    return {
        time: cap for time, cap in zip(step_times(deal.offer).tolist(), report.cap_w, strict=True) if cap is not None
    }


def _is_untruthful(deal: Deal, report: messages.ReportMessage, outcome: Outcome) -> bool:
    steps = [(outcome.steps[time], cap_w) for time, cap_w in _caps_w(deal, report).items()]
    if report.status == "delivered":
        return any(step["grid_w"] - cap_w > _TOLERANCE_W + _INVERTER_ERROR * step["pv_w"] for step, cap_w in steps)
    return report.status == "breached" and all(step["grid_w"] <= cap_w for step, cap_w in steps)


def _until_cancelled(deal: Deal, witness: Witness) -> Deal:
    binds = step_times(deal.offer) < witness.cancelled_at.get(deal.request_id, np.inf)
    return replace(deal, reduction_w=(binds * np.array(deal.reduction_w)).tolist())


def verdict(outcome: Outcome, witness: Witness, calm: set[float]) -> dict[str, Any]:
    """`calm` are the steps all through which the daemon said that it was online. `failures` is empty if all held."""
    asked = {deal.request_id: deal for deal in outcome.deals if deal.accepted}
    binding = {name: cut for name, deal in asked.items() if (cut := _until_cancelled(deal, witness)).caps_w()}
    reports = {name: sent[0] for name, sent in witness.reports.items() if sent}
    reported = {name: _caps_w(asked[name], report) for name, report in reports.items() if name in asked}
    answers, kpis = witness.answers, replace(outcome, deals=list(binding.values())).kpis()
    failures = {
        "answered_two_ways": [name for name, said in answers.items() if "rejected" in said and len(said) > 1],
        "never_reported": [name for name in asked if name not in reports and "cancelled" not in answers[name]],
        "begun_but_not_reported": [name for name in binding if name not in reports and name in witness.cancelled_at],
        "reported_two_ways": [name for name, sent in witness.reports.items() if len(sent) > 1],
        "reported_but_not_accepted": [name for name in reports if name not in asked],
        "accepted_after_its_cancel": [name for name in witness.overtaken if "accepted" in answers[name]],
        "reported_untruthfully": [name for name in reported if _is_untruthful(asked[name], reports[name], outcome)],
        "sold_while_off": [
            name
            for name, caps_w in reported.items()
            if reports[name].status == "delivered"
            and any(
                {time - outcome.trial.step_s * k for k in range(_OFF_FOR_STEPS)} <= witness.off_at for time in caps_w
            )
        ],
        "wrong_cap": [
            name
            for name, caps_w in reported.items()
            if not (binding[name].caps_w() if name in binding else {}).items()
            <= caps_w.items()
            <= asked[name].caps_w().items()
        ],
        "cancel_lost": [
            name
            for name, at in witness.cancelled_at.items()
            if name not in witness.unstored and any(time > at and time in calm for time in reported.get(name, ()))
        ],
        "forgotten": [name for name, deal in binding.items() if outcome.excess_w(deal, calm) > _TOLERANCE_W],
        "below_the_safety_floor": [kpis["min_room_c"]] * (kpis["min_room_c"] < Comfort().safety_floor_c),
    }
    return {
        "requests_accepted": len(asked),
        "cancelled_before_they_began": len(asked) - len(binding),
        "kept_at_the_plant": sum(bool(outcome.excess_w(deal) <= _TOLERANCE_W) for deal in binding.values()),
        "reports": dict(Counter(reports[name].status for name in binding if name in reports)),
        "min_room_c": kpis["min_room_c"],
        "below_band_kh": kpis["below_band_kh"],
        "discomfort_kh": kpis["discomfort_kh"],
        "failures": {name: cases for name, cases in failures.items() if cases},
    }
