import re
from dataclasses import replace

import numpy as np
import pytest
from support import T0, TWO_STATES, Loop

from edged.base.clock import SteppedClock
from edged.control.promises import Ledger
from edged.runtime.control import Control
from edged.runtime.storage.store import Store
from edged.runtime.views.month import Month
from edged.web import wording


def month_of(power_w, days=4, timezone="UTC", steered=lambda _: None, unseen_w=(0, 0), site=None):
    """From 30 December, with power at 0.10 before noon in UTC and at 0.30 after."""
    store, loop, times = Store(None), Loop(TWO_STATES), np.arange(T0 - 2 * 86400, T0 + days * 86400, 300)
    warming_w = np.add(power_w, unseen_w)[(times % 86400 >= 43200) * 1]
    rises_k = loop.model.dynamics.room_c(np.zeros(2), warming_w - warming_w.mean(), np.zeros((len(times), 3)))
    for time, rise_k in zip(times.tolist(), rises_k, strict=True):
        is_dear = time % 86400 >= 43200
        powers = dict.fromkeys(("heat_pump_w", "heating_w", "import_w"), power_w[is_dear])
        weather = {"room_c": 20.8 + rise_k, "setpoint_c": 21, "outdoor_sensed_c": 2, "solar_sensed_w_m2": 0}
        row = powers | weather | {"price_per_kwh": 0.1 + 0.2 * is_dear, "steered": steered(time)}
        store.add_step(time, row | (site(is_dear, power_w[is_dear]) if site else {}))
    control = Control(replace(loop.settings, timezone=timezone), Ledger(), SteppedClock(), None)
    control.state = replace(loop.state, snapshot=replace(loop.state.snapshot, time=T0 + days * 86400 - 3 * 3600))
    return Month(control, store, "EUR").facts()


def test_cost_counts_from_the_owners_midnight():
    cost = month_of((1000, 1000), timezone="Europe/Berlin")["cost"]
    assert (cost["today"], cost["month"]) == pytest.approx((0.3 + 1.2 + 2.7, 0.3 + 3 * 4.8 + 1.2 + 2.7))
    assert cost["since"] == "2025-12-31T23:00:00Z"


@pytest.mark.parametrize(("power_w", "percent"), [((1000, 1000), 0), ((1500, 500), 25), ((500, 1500), -25)])
def test_the_saving_is_against_the_same_heat_given_evenly(power_w, percent):
    facts = month_of(power_w, days=9)
    assert facts["saving"]["low_percent"] <= percent <= facts["saving"]["high_percent"] < percent + 5
    alone = facts["cost"]["month"] / (1 - percent / 100)
    assert facts["saving"]["month"] == pytest.approx(alone * facts["saving"]["percent"] / 100, rel=0.05)
    assert (round(facts["month"]["mean_room_c"], 1), facts["month"]["mean_setpoint_c"]) == (20.8, 21)
    label, figure, _ = wording.month(facts | {"timezone": "UTC"})[2]
    assert f"{label} {figure}".startswith({0: "Saved nothing", 25: "Saved €", -25: "Paid extra €"}[percent])


def test_no_saving_is_claimed_for_the_days_on_which_the_pump_was_left_alone():
    always, some, never = (
        month_of((1500, 500), days=9, steered=lambda time, days=days: time < T0 + days * 86400)["saving"]
        for days in (9, 2.75, 0)
    )
    assert 0.3 * always["month"] < some["month"] <= always["month"] / 3
    assert (never["low_month"], never["month"], never["high_month"]) == (0, 0, 0)


def test_a_short_record_gives_no_saving():
    assert month_of((1500, 500), days=2)["saving"] is None


@pytest.mark.parametrize("kwh", [0, 0.001, 0.04, 0.099, 3])
def test_a_little_is_never_worded_as_zero(kwh):
    entry = {"start": "2026-01-01T00:00Z", "end": "2026-01-01T01:00Z", "promised_kwh": kwh, "most_w": 1000 * kwh}
    entry |= {"reasons": [], "state": "cancelled", "request_id": "r", "energy_kwh": kwh, "reason": None}
    facts = {"timezone": "UTC", "time": entry["start"], "offer": entry}
    assert not re.search(r"(?<![\d.])0(\.0)? k?W", wording.offer(facts) + " ".join(wording.request(entry, facts)))


def test_a_day_that_is_not_near_is_named_by_its_date():
    facts = {"timezone": "Europe/Berlin", "time": "2026-01-20T12:00Z"}
    said = [wording.local(f"{day}T12:00Z", facts) for day in ("2026-01-21", "2026-01-07", "2001-01-21")]
    assert said == ["Wed 13:00", "7 Jan 13:00", "21 Jan 2001 13:00"]


def test_a_large_sum_drops_its_cents_to_fit_its_tile():
    assert [wording.money(sum, "HUF") for sum in (999.99, -17197.69)] == ["999.99 HUF", "−17,198 HUF"]


def test_the_range_covers_a_thermostat_that_heats_when_the_room_is_cold():
    """Gains that the model does not know came in the cheap hours, or in the dear ones."""
    dear, cheap = (month_of((1000, 1000), days=9, unseen_w=sun_w)["saving"] for sun_w in ((800, 0), (0, 800)))
    assert dear["low_percent"] <= 0 < 15 < dear["high_percent"]
    assert cheap["low_percent"] < -15 < 0 <= cheap["high_percent"]


class SunnyMornings:
    """A flat 0.30 in and 0.10 out, with 3 kW of PV before noon and a battery that holds the meter at zero."""

    def __init__(self, battery_kwh, is_read=True):
        self.most_j, self.stored_j, self.is_read, self.bill = battery_kwh * 3.6e6, 0, is_read, 0

    def __call__(self, is_dark, power_w):
        short_w = 300 + power_w - (pv_w := 3000 * (not is_dark))
        battery_w = min(max(short_w, (self.stored_j - self.most_j) / 300 / 0.95), self.stored_j / 300 * 0.95)
        self.stored_j -= 300 * battery_w * (1 / 0.95 if battery_w > 0 else 0.95)
        self.bill += (short_w - battery_w) * (0.3 if short_w > battery_w else 0.1) / 12000
        row = {"price_per_kwh": 0.3, "export_per_kwh": 0.1, "pv_w": pv_w, "import_w": power_w * is_dark}
        return row | (
            {"household_w": 300, "battery_w": battery_w} if self.is_read else {"household_w": 300 - battery_w}
        )


@pytest.mark.parametrize(("battery_kwh", "was_empty"), [(0, True), (6, True), (11, False), (16, False)])
def test_cost_and_saving_are_what_the_pump_does_to_the_sites_bill(battery_kwh, was_empty):
    sites = {power_w: SunnyMornings(battery_kwh) for power_w in ((0, 0), (1000, 1000), (1500, 500))}
    *_, facts = (month_of(power_w, days=9, site=site) for power_w, site in sites.items())
    without, alone, steered = (site.bill for site in sites.values())
    saving, true = facts["saving"], 100 * (alone - steered) / (alone - without)
    assert saving["low_percent"] <= true <= saving["high_percent"] + 1  # The record begins two days before the month.
    assert saving["percent"] == pytest.approx(true, abs=3) if was_empty else saving["percent"] < true
    assert facts["cost"]["month"] == pytest.approx((steered - without) * 9 / 11, rel=0.05)


def test_with_a_battery_that_is_not_read_the_saving_is_not_known():
    facts = month_of((1500, 500), days=9, site=SunnyMornings(10, is_read=False))
    assert facts["saving"] is None and wording.month(facts | {"timezone": "UTC"})[2][:2] == ("Saved", "not known")
