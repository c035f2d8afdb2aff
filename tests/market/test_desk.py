"""The contract, against Mosquitto and SQLite."""

import asyncio
import contextlib
import json
from dataclasses import replace
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import T0, an_offer, needs, until

from edged.base.clock import SteppedClock
from edged.base.errors import InputError
from edged.control.promises.ledger import Ledger
from edged.market import messages
from edged.market.aggregator import Aggregator
from edged.market.desk import Desk
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.storage.store import Store
from hil.field.brokers import Mosquitto

FULL = [1000.0] * 4


@pytest.fixture
async def market(mosquitto, tmp_path):
    ours, theirs = (Connection(Broker(port=mosquitto.address[1]), name) for name in ("site", "buyer"))
    it = SimpleNamespace(
        clock=SteppedClock(T0), ledger=Ledger(), store=Store(tmp_path), heard=[], mqtt=theirs, site=ours
    )
    it.desk, it.buyer = Desk("home", it.ledger, it.store, ours, it.clock, 25), Aggregator(theirs, repeat_s=0.5)
    it.buyer.listeners.append(lambda _, message: it.heard.append(message))
    it.desk.is_open = True
    it.desk.catch_up()

    def run_steps(*imports_w, cause=None):
        for import_w in imports_w:
            start, it.clock.time = int(it.clock.time), it.clock.time + 300
            it.desk.update(
                lambda c, start=start, import_w=import_w: c.metered(start, import_w, 25, cause), it.clock.time
            )
            it.desk.publish()

    it.run_steps = run_steps
    async with running(ours), running(theirs):
        it.desk.offer(an_offer())
        yield it


async def test_a_request_is_on_disk_when_it_is_accepted_and_a_repeat_gets_the_same_answer(market, tmp_path):
    first = await market.buyer.request("home", "r", "o1", FULL)
    assert first.status == "accepted"
    assert [kept.request_id for kept in Store(tmp_path, read_only=True).open_commitments()] == ["r"]
    market.clock.time += 9999
    assert await market.buyer.request("home", "r", "o1", [5.0] * 4) == first
    assert market.ledger.commitments["r"].reduction_w == tuple(FULL)


@pytest.mark.parametrize(
    ("after_s", "offer_id", "reduction_w", "reason"),
    [
        (0, "other", FULL, "unknown_offer"),
        (0, "o1", FULL[:3], "malformed"),
        (0, "o1", [1001.0, 0, 0, 0], "outside_offer"),
        (0, "o1", [-1.0, 0, 0, 0], "outside_offer"),
        (0, "gentle", [0, 600.0, 600.0, 600.0], "outside_offer"),
        (0, "gone", FULL, "withdrawn"),
        (301, "o1", FULL, "late"),
        (1201, "o1", [0, 0, 0, 0], "late"),
    ],
)
async def test_a_request_that_cannot_be_taken_is_rejected_and_changes_nothing(
    market, after_s, offer_id, reduction_w, reason
):
    market.ledger.put(an_offer(offer_id="gentle", max_ramp_w=500))
    market.ledger.put(an_offer(offer_id="gone").withdrawn("solver"))
    market.clock.time += after_s
    response = await market.buyer.request("home", "r", offer_id, reduction_w)
    assert (response.status, response.reason) == ("rejected", reason) and response.detail
    assert not market.ledger.commitments and not market.store.open_commitments()


@pytest.mark.parametrize(
    "payload",
    [
        b"\xff\xfe",
        b"[" * 5000,
        b"null",
        b'{"request_id": "r", "offer_id": "o1", "reduction_w": [NaN, 0, 0, 0]}',
        b'{"request_id": "r", "offer_id": "o1", "reduction_w": [true, "5", 0, 0]}',
        b'{"request_id": "r", "offer_id": "o1", "reduction_w": [0, 0, 0, 0], "pad": "' + b"x" * 20000 + b'"}',
    ],
    ids=range(6),
)
async def test_a_malformed_request_is_rejected(market, payload):
    market.mqtt.publish("edged/v1/home/request", payload)
    (response,) = await until(lambda: [m for m in market.heard if isinstance(m, messages.ResponseMessage)])
    assert (response.status, response.reason) == ("rejected", "malformed") and not market.ledger.commitments


async def test_all_of_the_retained_offer_can_be_had_inside_its_window(market):
    market.run_steps(0, 0, 0)
    offer = await until(lambda: (seen := market.buyer.offers.get("home")) and not seen.max_reduction_w[1] and seen)
    assert offer.max_reduction_w == [0, 0, 1000, 1000]
    assert (await market.buyer.request("home", "r", offer.offer_id, offer.max_reduction_w)).status == "accepted"


@pytest.mark.parametrize(
    ("imports_w", "status", "reasons"),
    [
        ((5000, 1020, 0, 5000), "delivered", []),
        ((0, 1030, None, 0), "breached", ["safety_floor"]),
        ((0, 900, None, 0), "unverified", []),
    ],
)
async def test_a_request_ends_in_one_truthful_report(market, imports_w, status, reasons):
    await market.buyer.request("home", "r", "o1", [0, 1000, 1000, 0])
    market.run_steps(0, *imports_w, 0, cause="safety_floor")
    report = await until(lambda: market.buyer.reports.get(("home", "r")))
    assert (report.status, report.reasons, report.cap_w) == (status, reasons, [None, 1000, 1000, None])
    await until(lambda: not market.store.unreported())
    assert market.heard.count(report) == 1


async def test_a_report_waits_for_the_broker(market, mosquitto):
    await market.buyer.request("home", "r", "o1", FULL)
    await mosquitto.stop()
    await until(lambda: not market.site.connected.is_set())
    market.run_steps(0, 0, 0, 0, 0)
    assert len(market.store.unreported()) == 1
    await mosquitto.start()
    await until(lambda: not market.store.unreported())
    await market.buyer.request("home", "r", "o1", FULL)  # Whoever missed it asks again.
    assert (await until(lambda: market.buyer.reports.get(("home", "r")))).status == "delivered"


async def test_a_cancellation_frees_the_steps_to_come_and_those_that_ran_are_reported(market):
    for name in ("early", "late"):
        await market.buyer.request("home", name, "o1", FULL)
    assert (await market.buyer.cancel("home", "early")).status == "cancelled"
    assert (await market.buyer.request("home", "early", "o1", FULL)).status == "cancelled"
    market.run_steps(0, 500)
    assert (await market.buyer.cancel("home", "late")).status == "cancelled"
    assert min(market.ledger.caps(T0 + 600, 300, 4, T0 + 600).promised_w) == float("inf")
    market.run_steps(4000)
    assert (await until(lambda: market.buyer.reports.get(("home", "late")))).cap_w == [1000, None, None, None]
    assert ("home", "early") not in market.buyer.reports


async def test_a_request_that_its_cancellation_overtook_is_not_accepted(market):
    assert (await market.buyer.cancel("home", "r")).reason == "unknown_request"
    assert (await market.buyer.request("home", "r", "o1", FULL)).status == "rejected"


async def test_with_a_full_disk_a_request_is_refused(market):
    connection = market.store.db._db
    connection.execute(f"PRAGMA max_page_count={connection.execute('PRAGMA page_count').fetchone()[0]}")
    wide = an_offer(offer_id="wide", baseline_w=(2000.123456,) * 288, max_reduction_w=(1000.123456,) * 288)
    market.ledger.put(replace(wide, valid_until=T0 + 300))
    response = await market.buyer.request("home", "r", "wide", [1.0] * 288)
    assert (response.status, response.reason) == ("rejected", "storage") and not market.ledger.commitments
    connection.execute("PRAGMA max_page_count=100000")
    assert (await market.buyer.request("home", "r2", "wide", [1.0] * 288)).status == "accepted"


async def test_a_site_that_vanishes_is_shown_offline_by_its_will(mosquitto):
    ours, theirs = (Connection(Broker(port=mosquitto.address[1]), name) for name in ("site", "buyer"))
    Desk("home", Ledger(), Store(None), ours, SteppedClock(), 25)
    buyer, client = Aggregator(theirs), ours._client()
    async with running(theirs):
        with contextlib.suppress(Exception):
            async with client:
                client._client.socket().shutdown(2)
                await asyncio.sleep(0.2)
        assert (await until(lambda: buyer.statuses.get("home"))).state == "offline"


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=8,
)


@given(st.sampled_from([messages.RequestMessage, messages.QueryMessage, messages.LimitMessage]), st.data())
def test_any_bytes_give_a_message_or_a_clear_error(kind, data):
    near = st.fixed_dictionaries(dict.fromkeys(kind.model_fields, JSON | st.just("2026-01-01T00:00:00Z")))
    payload = data.draw(st.binary() | near.map(lambda fields: json.dumps(fields).encode()))
    try:
        message = messages.read(kind, payload)
    except InputError as error:
        assert 0 < len(str(error)) < 300
    else:
        assert messages.read(kind, message.model_dump_json().encode()) == message


@pytest.mark.parametrize("name", ["a/b", "+", "#", "a\n", "", "x" * 65])
def test_a_query_id_cannot_reach_outside_its_topic(name):
    query = {"query_id": name, "start": "2026-01-01T00:00:00Z", "end": "2026-01-01T01:00:00Z"}
    with pytest.raises(InputError, match="query_id"):
        messages.read(messages.QueryMessage, json.dumps(query).encode())


async def test_a_broker_that_takes_few_messages_at_once_gets_them_all(tmp_path):
    needs("mosquitto")
    async with Mosquitto(tmp_path, "allow_anonymous true\nmax_inflight_messages 2") as broker:
        mqtt, sent = Connection(Broker(port=broker.address[1]), "t"), []
        async with running(mqtt):
            for number in range(50):
                mqtt.publish("t", "x", on_sent=lambda number=number: sent.append(number))
            assert await mqtt.flush() and sent == list(range(50))
