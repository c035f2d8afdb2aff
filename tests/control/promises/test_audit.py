from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.building import History
from edged.control.promises import Accuracy, Correction, Ledger, Offer, accuracy_in, correction_from
from edged.control.slow_step import Work


def record(planned_w, import_w, **more):
    columns = {"planned_w": planned_w, "baseline_w": planned_w, "import_w": import_w} | more
    return History(T0, 300, *np.full((4, len(planned_w)), np.nan), columns)


def test_only_steps_with_no_request_are_compared():
    import_w = np.repeat([900.0, 700.0, 0.0, np.nan], 12)
    cap_w = np.where(import_w == 0, 0, np.nan)
    assert accuracy_in(record(np.full(48, 1000.0), import_w, cap_w=cap_w)) == Accuracy(2, 800, 200, 0.25, 0.2795)
    assert accuracy_in(record(np.zeros(48), np.zeros(48))).bias is None
    assert correction_from(record(np.full(48, 1000.0), import_w)) == Correction(), "too little is known"


@pytest.mark.parametrize("share", [0.6, 1.15])
def test_the_baseline_follows_the_meter_and_no_more_is_sold_than_was_planned(share):
    loop, planned_w = Loop(), np.random.default_rng(0).uniform(500, 4000, 600)
    plain = loop.offer()
    loop.ledger.offers.clear()
    audit = loop.prepare(Work(calibrate_on=record(planned_w, share * planned_w))).calibrated
    loop.state = replace(Loop().state, accuracy=audit.accuracy, correction=audit.correction)
    offer = loop.offer()
    assert offer.baseline_accuracy.bias == pytest.approx(1 / share - 1, abs=1e-3)
    assert offer.baseline_w == pytest.approx(share * np.array(plain.baseline_w), rel=0.02)
    assert (
        any(offer.max_reduction_w)
        and (np.array(offer.max_reduction_w) <= np.minimum(offer.planned_w, offer.baseline_w)).all()
    )
    assert sum(offer.max_reduction_w) < sum(plain.max_reduction_w) or share > 1


def test_the_baseline_of_an_offer_of_nothing_is_audited_however_many_offers_came_before():
    ledger, steps = Ledger(), (500.0,) * 24
    offers = [Offer(str(k), T0 + 7200 * k, 300, steps, steps, 500, T0 + 7200 * k, planned_w=steps) for k in range(102)]
    for offer in offers:
        ledger.put(offer if offer.start < offers[100].start else offer.withdrawn("pump_at_its_limit"))
    assert [ledger.published(offers[101].start + after_s) for after_s in (-300, 0)] == [(500, 500)] * 2
    assert len(ledger.offers) == 64
