"""The adapter for 2.0b, against a server that answers with set messages."""

import contextlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import fromstring
from xml.sax.saxutils import escape

import pytest
from aiohttp import web
from support import T0

from edged.base import InputError
from edged.base.clock import SteppedClock
from edged.market.config import OpenAdr
from edged.market.openadr.server import server_for
from hil.field.brokers import free_port

messaging = pytest.importorskip("openleadr.messaging")

START, HOUR, OK = datetime.fromtimestamp(T0, UTC), timedelta(hours=1), {"response_code": 200, "request_id": "r"}
WATTS = {"name": "powerReal", "description": "RealPower", "unit": "W", "scale": "none"}
WATTS |= {"power_attributes": {"hertz": 50, "voltage": 230, "ac": True}}


def signal(name, kind, value, measurement=None):
    intervals = [{"dtstart": START, "duration": HOUR, "signal_payload": value}]
    about = {"signal_name": name, "signal_type": kind, "signal_id": "1.2.3"}
    return about | {"intervals": intervals, "measurement": measurement}


@contextlib.asynccontextmanager
async def client_of(*signals, name="e", currency=None, garble=lambda text: text):
    """`name` is that of the site, of the event and of the request."""
    about = {"event_id": escape(name), "modification_number": 0, "market_context": "http://market.invalid"}
    event = {
        "event_descriptor": about | {"event_status": "far", "priority": 0, "created_date_time": START},
        "active_period": {"dtstart": START, "duration": HOUR},
        "event_signals": list(signals),
        "targets": [{"ven_id": escape(name)}],
    }
    profile = {"profile_name": "2.0b", "transports": [{"transport_name": "simpleHttp"}]}
    answers = {
        "EiRegisterParty": ("oadrCreatedPartyRegistration", {"registration_id": "0", "profiles": [profile]}),
        "EiEvent": ("oadrDistributeEvent", {"request_id": escape(name), "events": [event]}),
    }

    async def answer(request):
        heard.append(await request.read())
        messaging.validate_xml_schema(heard[-1])
        kind, fields = answers.get(request.path[1:], ("oadrResponse", {}))
        text = messaging.create_message(kind, response=OK, ven_id=escape(name), vtn_id="10.0.0.1", **fields)
        return web.Response(text=garble(text))

    heard = []
    await (runner := web.ServerRunner(web.Server(answer))).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    config = OpenAdr(version="2.0b", url=f"http://127.0.0.1:{runner.addresses[0][1]}", ven_name=name)
    client = server_for(config, "home", SteppedClock(T0), currency)
    client.sent = lambda at, tag: fromstring(heard[at]).findall(f".//{{*}}{tag}")[-1].text
    try:
        yield client
    finally:
        await client.close()
        await runner.cleanup()


@pytest.mark.parametrize("name", ["007", "1.10", "true", "Müller & <Söhne>"])
async def test_names_and_ids_go_back_as_they_came(name):
    async with client_of(signal("SIMPLE", "level", 1), name=name) as client:
        event = (await client.poll({}, T0)).events[name]
        await client.answer({name: replace(event, opted_in=True)})
    assert client.sent(0, "oadrVenName") == name and client.sent(-1, "optType") == "optIn"
    assert [client.sent(-1, tag) for tag in ("eventID", "requestID", "venID")] == [name] * 3


async def test_a_signal_after_a_simple_one_keeps_its_unit():
    async with client_of(signal("SIMPLE", "level", 1), signal("LOAD_DISPATCH", "setpoint", 90, WATTS)) as client:
        intervals = (await client.poll({}, T0)).events["e"].intervals
    assert [one.values for one in intervals] == [{"level": (1,)}, {"setpoint_w": (90,)}]


async def test_prices_in_another_currency_are_declined():
    euros = {"name": "currencyPerKWh", "description": "currencyPerKWh", "unit": "EUR", "scale": "c"}
    async with client_of(signal("ELECTRICITY_PRICE", "price", 25, euros), currency="EUR") as client:
        assert (await client.poll({}, T0)).events["e"].intervals[0].values == {"price": (0.25,)}
    async with client_of(signal("ELECTRICITY_PRICE", "price", 25, euros), currency="SEK") as client:
        assert "in EUR, and this site's are in SEK" in (await client.poll({}, T0)).declined["e"]


@pytest.mark.parametrize(
    "garble", [lambda _: "<html/>", lambda text: text[:-9], lambda text: text.replace("?>", "?><!DOCTYPE x>", 1)]
)
async def test_an_answer_that_is_not_plain_openadr_is_refused(garble):
    async with client_of(signal("SIMPLE", "level", 1), garble=garble) as client:
        with pytest.raises(InputError, match=r"is not OpenADR 2\.0b"):
            await client.poll({}, T0)


async def test_a_server_with_its_own_queue_sets_the_pace_sends_events_singly_and_ends_the_registration():
    """openleadr's own server, with a handler for polls."""
    from openleadr import OpenADRServer

    def one_event(name):
        about = {"event_id": name, "modification_number": 0, "market_context": "http://market.invalid"}
        event = {
            "event_descriptor": about | {"event_status": "far", "priority": 0, "created_date_time": START},
            "active_period": {"dtstart": START, "duration": HOUR},
            "event_signals": [signal("SIMPLE", "level", 1)],
            "targets": [{"ven_id": "ven"}],
        }
        return "oadrDistributeEvent", {"events": [event | {"response_required": "never"}], "response": OK}

    @web.middleware
    async def record(request, handler):
        heard.append(messaging.parse_message(await request.read())[0])
        return await handler(request)

    heard, queue, known = [], [one_event("a"), one_event("b")], {}
    server = OpenADRServer(vtn_id="VTN", http_port=(port := free_port()), requested_poll_freq=timedelta(seconds=7))
    server.add_handler("on_create_party_registration", lambda _: ("ven", "reg"))
    server.add_handler("on_poll", lambda ven_id: queue.pop(0) if queue else None)
    server.app.middlewares.append(record)
    await server.run()
    config = OpenAdr(version="2.0b", url=f"http://127.0.0.1:{port}/OpenADR2/Simple/2.0b")
    client = server_for(config, "home", SteppedClock(T0), None)
    try:
        for _ in range(3):
            known = listing.events if (listing := await client.poll(known, T0)) else known
        assert (set(known), client.poll_s) == ({"a", "b"}, 7)
        queue.append(("oadrCancelPartyRegistration", {"registration_id": "reg", "request_id": "r"}))
        assert not (await client.poll(known, T0)).events and await client.poll({}, T0) is None
    finally:
        await client.close()
        await server.stop()
    assert heard[-1] == "oadrCanceledPartyRegistration" and "cancelled" in client.problem
