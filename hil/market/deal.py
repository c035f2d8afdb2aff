"""A request as its buyer knows it, and whether the plant kept it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edged.base import Array
from edged.market.messages import OfferMessage, ReportMessage, ResponseMessage


def step_times(offer: OfferMessage) -> Array:
    return offer.start.timestamp() + offer.step_s * np.arange(len(offer.baseline_w), dtype=float)


@dataclass
class Deal:
    request_id: str
    offer: OfferMessage
    reduction_w: list[float] | None
    response: ResponseMessage | None = None
    more: dict[str, Any] = field(default_factory=dict)  # The request's other fields.
    report: ReportMessage | None = None

    @property
    def accepted(self) -> bool:
        return self.response is not None and self.response.status == "accepted"

    @property
    def is_firm(self) -> bool:
        return not self.more.get("best_effort")

    def _moved_w(self, by_w: list[float] | None, sign: int) -> dict[float, float]:
        steps = zip(step_times(self.offer).tolist(), self.offer.baseline_w, by_w or (), strict=False)
        return {time: baseline_w + sign * watts for time, baseline_w, watts in steps if watts > 0}

    def caps_w(self) -> dict[float, float]:
        booked = zip(step_times(self.offer).tolist(), self.more.get("cap_w", ()), strict=False)
        return {time: cap_w for time, cap_w in booked if cap_w is not None} or self._moved_w(self.reduction_w, -1)

    def least_w(self) -> dict[float, float]:
        return self._moved_w(self.more.get("increase_w"), 1)

    def missed_w(self, import_w: Mapping[float, float]) -> float:
        """The most by which these imports, by the step's start, miss it in any interval of settlement."""
        missed = {time: import_w[time] - cap_w for time, cap_w in self.caps_w().items() if time in import_w}
        missed |= {time: least_w - import_w[time] for time, least_w in self.least_w().items() if time in import_w}
        intervals = np.unique(np.array(list(missed)) // (self.offer.settle_s or 1), return_inverse=True)[1]
        return float((np.bincount(intervals, list(missed.values())) / np.bincount(intervals)).max()) if missed else 0.0
