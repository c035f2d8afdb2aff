"""The reference aggregator's portfolio, dispatch and settlement, against light sites on Mosquitto."""

import asyncio
import contextlib
import csv
import json
import time
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from support import edged, until

from edged.base import InputError, iso
from edged.market.dispatch import Dispatch, Terms
from edged.market.messages import ReportMessage, utc
from edged.market.settlement import Entry, owed, read_entries, write_entries
from edged.mqtt.connection import running
from hil.bench.fleet import LightSite, aggregator_of
from hil.field.brokers import client_of


@contextlib.asynccontextmanager
async def fleet(broker, step_s=300, **prices):
    """Each offers 1 kW. The site `hope` only expects it."""
    sites = {name: LightSite(name, client_of(broker.address, name)) for name in prices}
    for name, site in sites.items():
        offer = replace(site.desk.rolling, price_per_kwh=prices[name], lowest_cap_w=(1000.0,) * 24)
        if step_s != 300:
            start = int(time.time()) // step_s * step_s + step_s
            offer = replace(offer, start=start, step_s=step_s, valid_until=start + 23 * step_s)
        if name == "hope":
            offer = replace(
                offer.withdrawn("device_cannot_be_capped"), expected_reduction_w=(1000.0,) * 24, price_per_kwh=0.0
            )
        site.desk.offer(offer)
    async with contextlib.AsyncExitStack() as stack:
        for site in sites.values():
            await stack.enter_async_context(running(site.mqtt))
        yield sites


async def aggregator(broker, folder, *arguments):
    return await asyncio.to_thread(edged, "aggregator", "--port", broker.address[1], *arguments, cwd=folder)


async def dispatched(broker, sites, target_w, terms):
    async with aggregator_of(len(sites), client_of(broker.address, "buyer")) as buyer:
        start = max(offer.start.timestamp() for offer in buyer.offers.values())
        await (dispatch := Dispatch(buyer.offers, start, start + 1800, time.time, terms)).run(buyer, target_w)
    return {name: float(share.promised_w[0]) for name, share in dispatch.shares.items() if share.request_ids}, start


async def test_a_portfolio_keeps_firm_and_expected_apart_as_a_table_json_and_a_plot(mosquitto, tmp_path):
    async with fleet(mosquitto, a=0.05, b=0.2, c=0.05, hope=0):
        table, data = await asyncio.gather(
            aggregator(mosquitto, tmp_path, "portfolio", "--plot", "curve.svg"),
            aggregator(mosquitto, tmp_path, "portfolio", "--json"),
        )
    whole = json.loads(data.stdout)["periods"][2]
    assert whole["firm"] == [{"price_per_kwh": 0.05, "kw": 2}, {"price_per_kwh": 0.2, "kw": 3}]
    assert whole["expected"] == [{"price_per_kwh": 0, "kw": 1}]
    assert [whole["start"], "3.00", "3", "0.050", "0.200", "1.00", "1", "0.000", "0.000"] in map(
        str.split, table.stdout.splitlines()
    )
    dashes = [
        one.get("stroke-dasharray")
        for one in ElementTree.parse(tmp_path / "curve.svg").iter()
        if one.get("fill") == "none"
    ]
    assert len(dashes) == 2 * dashes.count(None) >= 6


@pytest.mark.parametrize(
    ("target_w", "terms", "promised_w"),
    [
        (1500, Terms(), {"cheap": 1000, "middling": 500}),
        (3500, Terms(price_per_kwh=0.2), {"cheap": 1000, "middling": 1000}),
        (3500, Terms(best_effort=True), {"cheap": 1000, "middling": 1000, "dear": 1000, "hope": 500}),
    ],
)
async def test_the_cheapest_are_taken_first_and_a_best_effort_last(mosquitto, target_w, terms, promised_w):
    async with fleet(mosquitto, dear=0.3, cheap=0.01, middling=0.1, hope=0) as sites:
        assert (await dispatched(mosquitto, sites, target_w, terms))[0] == promised_w


async def test_the_sites_are_let_go_one_by_one_and_nothing_more_is_bought_for_that(mosquitto):
    async with fleet(mosquitto, a=0.1, b=0.2, c=0.3) as sites:
        _, start = await dispatched(mosquitto, sites, 3000, Terms(stagger_s=1800))
    promises = [one for site in sites.values() for one in site.ledger.commitments.values()]
    assert [one.span[1] - start for one in promises] == [1800, 2700, 3600]
    assert {sum(one.reduction_w) for one in promises} == {6000}


async def test_a_site_that_drops_out_is_replaced_and_the_rest_is_settled(mosquitto, tmp_path):
    async def live(site):
        while True:
            await asyncio.sleep(0.2)
            site.desk.update(lambda one: one.metered(int(time.time()) - 1, 900, 25, None), time.time())
            site.desk.publish()

    async with fleet(mosquitto, step_s=1, first=0.1, spare=0.2) as sites:
        flags = "dispatch", "--kw", 1, "--minutes", 0.1, "--price-per-kwh", 600, "--wait"
        lives, dispatching = (
            asyncio.create_task(live(sites["spare"])),
            asyncio.create_task(aggregator(mosquitto, tmp_path, *flags)),
        )
        await until(lambda: sites["first"].ledger.commitments)
        sites["first"].desk.close()
        said = (await dispatching).stdout
        settled = await aggregator(mosquitto, tmp_path, "settle")
        lives.cancel()
    rows = {row["site"]: row for row in csv.DictReader((tmp_path / "settlement.csv").read_text().splitlines())}
    assert "first dropped out" in said and rows["spare"]["status"] == "delivered", said
    assert (
        float(rows["spare"]["payment"]) == pytest.approx(600 * float(rows["spare"]["kwh"]))
        and float(rows["spare"]["kwh"]) > 0
    )
    assert (rows["first"]["status"], rows["first"]["payment"], settled.returncode) == ("no_report", "", 1)


def entry(name, **changes):
    fields = {
        "request_id": name, "offer_id": "o", "status": "delivered", "start": utc(0), "step_s": 1800, "reasons": [],
        "baseline_w": [1000.0] * 2, "cap_w": [0.0, None], "import_w": [0.0, 500.0], "delivered_kwh": 0.5,
        "past_w": [2000.0] * 2, "past_days": 10,
    }  # fmt: skip
    return Entry(
        site="a", request_id=name, offer_id="o", ends=3600, price_per_kwh=0.4, report=ReportMessage(**fields | changes)
    )


def test_a_site_is_owed_by_either_baseline_once_for_each_step_and_not_for_what_is_in_doubt():
    entries = [
        entry("first"), entry("again", cap_w=[0.0, 500.0], delivered_kwh=0.25),
        entry("off", reasons=["heat_pump_idle"]), entry("new", past_days=0),
    ]  # fmt: skip
    assert [one.payment for one in owed(entries, "edged")] == pytest.approx([0.2, 0.1, 0, 0.2])
    assert [one.kwh for one in owed(entries, "past")] == [1, 0.75, 0, None]


def test_a_line_that_a_crash_cut_short_costs_only_itself(tmp_path):
    write_entries(book := tmp_path / "book", [entry("a"), entry("b")])
    book.write_bytes(book.read_bytes()[:-40])
    write_entries(book, [entry("c"), entry("a").model_copy(update={"is_void": True})])
    assert read_entries(book) == ([entry("c")], [3])
    book.write_text(f"time,price\n{iso(0)},{np.pi}\n")
    with pytest.raises(InputError, match="not a book"):
        read_entries(book)
