"""Have the worker assess a window, and check its offer against the site as it is by then."""

import math
import secrets

from edged.base.times import DAY_S
from edged.control.promises.offers import Offer, no_offer
from edged.market.messages import QueryMessage
from edged.runtime import health
from edged.runtime.process import jobs
from edged.runtime.site import Site

QUERY_AHEAD_S = DAY_S
QUERY_MOST_STEPS = 96
MOST_QUERIES = 8  # Waiting, and standing.


async def ahead(site: Site, query: QueryMessage) -> Offer:
    step_s, now = site.step_s, site.clock.now()
    first = max(math.ceil(query.start.timestamp() / step_s) * step_s, site.step_start + step_s)
    steps = int((query.end.timestamp() - first) // step_s)
    if not (0 < steps <= QUERY_MOST_STEPS and first <= now + QUERY_AHEAD_S + step_s):
        return await assess(site, site.step_start, 0, query.query_id, "window_out_of_range")
    crowded = sum(offer.query_id is not None for offer in site.ledger.standing(now)) >= MOST_QUERIES
    return await assess(site, first, steps, query.query_id, "too_many_queries" if crowded else None)


async def assess(site: Site, first: int, steps: int, query_id: str | None = None, refusal: str | None = None) -> Offer:
    present, name = site.present, secrets.token_hex(8)
    situation, plan = site.situation(), site.controller.current_plan(present.snapshot.time)
    at = (first - present.snapshot.time) // site.step_s
    refusal = refusal or health.offers_stopped(site)
    if refusal or situation is None or plan is None or not 0 <= at <= len(plan.heat_w) - steps:
        return no_offer(name, first, site.step_s, steps, refusal or "window_out_of_range", query_id)
    error = site.config.simulation.assessment_error if site.config.simulation else (0.0, 0.0)
    offer = await site.worker.run(jobs.offer, situation, plan, slice(at, at + steps), (name, query_id), error)

    # The solve took time, so the offer is checked against the site as it is now.
    if offer.reason is None:
        refusal = "late" if site.clock.now() > offer.valid_until else health.offers_stopped(site)
        if refusal or not site.controller.could_keep(offer, present.snapshot, present.outlook, site.clock.now()):
            return no_offer(name, first, site.step_s, steps, refusal or "cannot_be_kept", query_id)
    return offer
