"""Hold what the daemon said against what the plant did."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from edged.control.outlook import Comfort
from edged.market import messages
from hil.market.buyer import Deal
from hil.report.outcome import Outcome

MOST_PSS_MIB = 250
_TOLERANCE_W = 25  # The daemon's default.
_METER_ERROR_W = 60  # Four standard deviations of the simulated inverter's reading, at its peak.


class Witness:
    """Everything that the aggregator heard."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._now, self.online_since = now, np.inf
        self.answers: dict[str | None, set[str]] = defaultdict(set)
        self.reports: dict[str, list[messages.ReportMessage]] = defaultdict(list)

    def hear(self, _: str, message: messages.Message) -> None:
        if isinstance(message, messages.StatusMessage):
            self.online_since = min(self.online_since, self._now()) if message.state == "online" else np.inf
        elif isinstance(message, messages.ResponseMessage):
            self.answers[message.request_id].add(message.status)
        elif isinstance(message, messages.ReportMessage) and message not in self.reports[message.request_id]:
            self.reports[message.request_id].append(message)


def _untruthful(deal: Deal, report: messages.ReportMessage, outcome: Outcome) -> bool:
    excess_w = outcome.excess_w(deal)
    if report.status == "delivered":
        return excess_w > _TOLERANCE_W + _METER_ERROR_W
    return report.status == "breached" and excess_w <= 0


def verdict(
    outcome: Outcome, witness: Witness, calm: set[float], slow_recoveries: list[str], peak_mib: float
) -> dict[str, Any]:
    """`calm` are the steps all through which the daemon said that it was online. `failures` is empty if all held."""
    accepted = [deal for deal in outcome.deals if deal.accepted]
    reported = [(deal, witness.reports[deal.request_id][0]) for deal in accepted if witness.reports[deal.request_id]]
    kpis, known = outcome.kpis(), {deal.request_id for deal in accepted}
    failures = {
        "answered_two_ways": [name for name, answers in witness.answers.items() if name and len(answers) > 1],
        "never_reported": [deal.request_id for deal in accepted if not witness.reports[deal.request_id]],
        "reported_two_ways": [name for name, reports in witness.reports.items() if len(reports) > 1],
        "reported_but_not_accepted": [name for name, sent in witness.reports.items() if sent and name not in known],
        "reported_untruthfully": [deal.request_id for deal, report in reported if _untruthful(deal, report, outcome)],
        "wrong_cap": [
            deal.request_id
            for deal, report in reported
            if not np.array_equal([cap for cap in report.cap_w if cap is not None], list(deal.caps_w().values()))
        ],
        "forgotten": [deal.request_id for deal in accepted if outcome.excess_w(deal, calm) > _TOLERANCE_W],
        "too_much_memory": [peak_mib] * (peak_mib >= MOST_PSS_MIB),
        "slow_to_recover": slow_recoveries,
        "below_the_safety_floor": [kpis["min_room_c"]] * (kpis["min_room_c"] < Comfort().safety_floor_c),
    }
    return {
        "requests_accepted": len(accepted),
        "kept_at_the_plant": kpis["requests_delivered"],
        "reports": dict(Counter(report.status for _, report in reported)),
        "min_room_c": kpis["min_room_c"],
        "discomfort_kh": kpis["discomfort_kh"],
        "failures": {name: cases for name, cases in failures.items() if cases},
    }
