"""What a run with a buyer sold, beside the pump alone and beside a twin run with no buyer."""

import numpy as np

from edged.base import DAY_S, energy_kwh
from hil.market.deal import step_times
from hil.report.outcome import DELIVERED_WITHIN_W, Outcome
from hil.trial import STEP_S

_NEAR_ZERO_W = 100
_HARD_FROST_C = -5.0  # As the day's mean.
_TOLERANCE_W = 25 + DELIVERED_WITHIN_W  # The site's own, by default.


def sold(run: Outcome, twin: Outcome, alone: Outcome) -> dict[str, float]:
    """`booked_off_kwh` is what the caps that were booked ahead leave out of what the pump alone drew."""
    days, outdoor_c = run.times // DAY_S, run.column("outdoor_c")
    asked = [one for one in run.offers if one.query_id and one.baseline_w]
    asked = [one for one in asked if outdoor_c[days == one.start.timestamp() // DAY_S].mean() > _HARD_FROST_C]
    deals = [deal for deal in run.deals if deal.accepted]
    booked_w = {time: w for deal in deals if deal.is_firm and deal.offer.query_id for time, w in deal.caps_w().items()}
    expected = [(deal, time, w) for deal in deals if not deal.is_firm for time, w in deal.caps_w().items()]
    moved_w = {
        deal.request_id: [
            abs(bound_w - baseline_w) if deal.least_w() else max(baseline_w - bound_w, 0)
            for time, baseline_w in zip(step_times(deal.offer).tolist(), deal.offer.baseline_w, strict=True)
            if (bound_w := (deal.caps_w() | deal.least_w()).get(time)) is not None
        ]
        for deal in deals
    }
    by_step_w = {
        "booked_off_kwh": [max(alone.steps[time]["grid_w"] - cap_w, 0) for time, cap_w in booked_w.items()],
        "raised_kwh": [w for deal in deals if deal.least_w() for w in moved_w[deal.request_id]],
        "expected_kwh": [w for deal in deals if not deal.is_firm for w in moved_w[deal.request_id]],
        "came_kwh": [twin.steps[time]["grid_w"] - run.steps[time]["grid_w"] for _, time, _ in expected],
        "stated_cost": [w * (deal.offer.price_per_kwh or 0) for deal in deals for w in moved_w[deal.request_id]],
    }
    is_offered = [
        not one.reason or any(one.expected_reduction_w) or np.mean(one.baseline_w) < _NEAR_ZERO_W for one in asked
    ]
    claimed = [deal for deal in deals if deal.report and deal.report.status == "delivered"]
    return {name: round(energy_kwh(powers_w, STEP_S), 4) for name, powers_w in by_step_w.items()} | {
        "days_asked": len(asked),
        "days_offered": int(sum(is_offered)),
        "falsely_delivered": sum(run.excess_w(deal) > _TOLERANCE_W for deal in claimed),
    }
