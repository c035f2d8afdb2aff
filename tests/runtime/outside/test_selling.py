"""Caps by themselves, a day ahead, upward, best effort and money, seen from a buyer's side."""

import csv
import json
import urllib.request

import pytest
from support import T0, until

from edged.base import iso

HOUR, DAY = 3600, 86400


async def query(site, start, seconds, **more):
    name = f"q{len(site.heard)}"
    site.send("query", query_id=name, start=iso(start), end=iso(start + seconds), **more)
    return (await until(lambda: site.heard[f"offer/{name}"], 30))[0]


async def request(site, offer, name="r", **fields):
    return await site.ask("request", request_id=name, offer_id=offer["offer_id"], **fields)


def dear_from(site, hour):
    period = {"start": f"{hour:02}:00", "end": f"{hour + 2:02}:00", "price_per_kwh": 2.0}
    site.config["prices"]["periods"], site.config["comfort"] = [period], {}
    site.config["commands"]["cap_w"]["keep_alive_s"] = 600


def mean_w(site, start, seconds):
    return sum(site.joules[time] for time in range(start, start + seconds, 300)) / seconds


async def test_a_cap_can_be_booked_where_prices_have_taken_the_baseline_to_zero(site):
    dear_from(site, 1)
    await site.start()
    offer = await query(site, T0 + HOUR, HOUR)
    assert (offer["reason"], max(offer["baseline_w"]), set(offer["lowest_cap_w"])) == (None, 0, {0})
    assert min(offer["alone_w"]) > 1400
    assert (await request(site, offer, cap_w=0))["status"] == "accepted"
    await site.run(2 * HOUR + 300, 60)
    (report,) = site.heard["report"]
    assert (report["status"], set(report["cap_w"]), mean_w(site, T0 + HOUR, HOUR)) == ("delivered", {0}, 0)


async def test_an_answer_two_days_ahead_stands_over_a_kill_and_does_not_change_the_heating(site):
    await site.start()
    offer = await query(site, T0 + 47 * HOUR, 2 * HOUR)
    assert offer["valid_until"] >= iso(T0 + 40 * HOUR) and min(offer["max_reduction_w"]) > 1400
    for _ in range(23):
        await site.run(HOUR, 300)
        await query(site, site.time + HOUR, 300, stands_s=60)
    await site.stop()
    await site.start()
    await site.run(HOUR, 300)
    assert mean_w(site, T0, DAY) == pytest.approx(1500, abs=30)
    assert (await request(site, offer, reduction_w=offer["max_reduction_w"]))["status"] == "accepted"
    assert (await query(site, site.time + 49 * HOUR, HOUR))["reason"] == "window_out_of_range"


async def test_an_increase_is_kept_and_a_pump_that_does_not_draw_it_is_reported(site):
    site.house(rated_w=6000)
    site.takes_a_power()
    await site.start()
    for name, start, draws_w in (("kept", T0 + HOUR, None), ("missed", T0 + 4 * HOUR, 1500)):
        offer = await query(site, start, HOUR, direction="up")
        assert min(offer["max_increase_w"]) > 500 and not any(offer["max_reduction_w"])
        assert (await request(site, offer, name, increase_w=offer["max_increase_w"]))["status"] == "accepted"
        site.draws_w = draws_w
        await site.run(start + HOUR + 300 - site.time, 60)
    kept, missed = site.heard["report"]
    assert (kept["status"], missed["status"], missed["reasons"]) == (
        "delivered",
        "breached",
        ["heat_pump_drew_too_little"],
    )
    assert mean_w(site, T0 + HOUR, HOUR) >= max(kept["least_w"]) and kept["delivered_kwh"] > 0.5


async def test_taking_one_direction_ends_the_other_directions_offer_for_those_steps(site):
    site.house(rated_w=6000)
    site.takes_a_power()
    await site.start()
    down, up = [await query(site, T0 + 3 * HOUR, HOUR, direction=way) for way in ("down", "up")]
    assert (await request(site, up, increase_w=up["max_increase_w"]))["status"] == "accepted"
    assert (await request(site, down, "other", cap_w=0))["reason"] == "withdrawn"
    assert not any((await query(site, T0 + 3 * HOUR, HOUR))["max_reduction_w"])


async def test_a_pump_that_cannot_be_capped_gives_a_best_effort_that_is_never_called_delivered(site):
    del site.config["commands"]["cap_w"]
    site.config["heat_pump"]["backup_power_w"] = 0
    site.house(w_per_k=300)
    await site.start()
    offer = await query(site, T0 + HOUR, HOUR)
    expected_w = offer["expected_reduction_w"]
    assert (offer["reason"], any(offer["max_reduction_w"]), min(expected_w) > 500) == (
        "device_cannot_be_capped",
        False,
        True,
    )
    assert "best_effort" in (await request(site, offer, "firm", reduction_w=expected_w))["detail"]
    assert (await request(site, offer, reduction_w=expected_w, best_effort=True))["status"] == "accepted"
    await site.run(2 * HOUR + 300, 60)
    (report,) = site.heard["report"]
    assert report["status"] == "best_effort"
    assert report["delivered_kwh"] == pytest.approx(1.5 - mean_w(site, T0 + HOUR, HOUR) / 1000, abs=0.1)
    record = (await query(site, T0 + 9 * HOUR, HOUR))["expected_accuracy"]
    assert (record["requests"], record["delivered_kwh"]) == (1, pytest.approx(report["delivered_kwh"], abs=1e-3))


async def test_a_price_under_the_cost_is_refused_and_what_is_paid_shows_everywhere_once(site):
    site.config["comfort"], site.config["model"]["given"]["cop_droop_per_w"] = {}, 3e-4
    await site.start()
    offer = await query(site, T0 + HOUR, HOUR)
    half_w = [watts // 2 for watts in offer["max_reduction_w"]]
    assert 0 < offer["price_per_kwh"] < 0.2
    refused = await request(site, offer, "mean", reduction_w=half_w, price_per_kwh=offer["price_per_kwh"] / 2)
    assert refused["reason"] == "price_too_low"
    for name, reduction_w in (("half", half_w), ("all", offer["max_reduction_w"])):
        assert (await request(site, offer, name, reduction_w=reduction_w, price_per_kwh=0.5))["status"] == "accepted"
    await site.run(2 * HOUR + 600, 60)
    kwh = sum(offer["max_reduction_w"]) / 12000
    assert sum(report["payment"] for report in site.heard["report"]) == pytest.approx(0.5 * kwh, abs=0.01)
    with urllib.request.urlopen(f"http://127.0.0.1:{site.config['web']['port']}/status.json") as page:
        assert json.load(page)["month"]["earned"] == pytest.approx(0.5 * kwh, abs=0.01)
    await (await site.command("export", "--out", site.folder / "out")).wait()
    rows = list(csv.DictReader((site.folder / "out" / "requests.csv").read_text().splitlines()))
    assert sum(float(row["payment"]) for row in rows) == pytest.approx(0.5 * kwh, abs=0.01)


@pytest.mark.parametrize(("settle_s", "status"), [(1800, "delivered"), (None, "breached")])
async def test_a_burst_is_judged_by_the_buyers_interval(site, settle_s, status):
    await site.start()
    offer = await query(site, T0 + 1800, 1800, **({"settle_s": settle_s} if settle_s else {}))
    assert (await request(site, offer, cap_w=600))["status"] == "accepted"
    await site.run(1800, 60)
    for draws_w, seconds in ((0, 900), (1500, 300), (0, 900)):
        site.draws_w = draws_w
        await site.run(seconds, 60)
    assert site.verdicts() == [status]


async def test_a_report_has_the_mean_of_earlier_like_days(site):
    await site.start()
    await site.run(DAY, 300)  # A Thursday.
    offer = await query(site, T0 + DAY + 1800, 900)
    await request(site, offer, cap_w=0)
    await site.run(3000, 60)
    (report,) = site.heard["report"]
    assert (report["past_days"], report["past_w"]) == (1, pytest.approx([mean_w(site, T0 + 1800, 900)] * 3, abs=20))


async def test_a_bad_new_field_is_named(started):
    window = {"query_id": "q", "start": iso(T0 + HOUR), "end": iso(T0 + 2 * HOUR)}
    for field in ({"direction": "left"}, {"settle_s": 0}, {"settle_s": 700}, {"settle_s": 400}, {"stands_s": "1"}):
        response = await started.ask("query", **window, **field)
        assert response["reason"] == "malformed" and next(iter(field)) in response["detail"]
    offer = started.heard["offer"][-1]
    none = [0] * len(offer["baseline_w"])
    for number, field in enumerate(
        ({"cap_w": -1}, {"cap_w": ["low"]}, {"cap_w": [0]}, {"increase_w": [w + 1 for w in none]},
         {"cap_w": 0, "reduction_w": none}, {"best_effort": "yes", "reduction_w": none},
         {"price_per_kwh": -1, "reduction_w": none})
    ):  # fmt: skip
        response = await request(started, offer, f"r{number}", **field)
        assert response["status"] == "rejected" and next(iter(field)) in response["detail"]
