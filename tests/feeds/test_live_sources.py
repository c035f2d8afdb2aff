import contextlib
import re
from datetime import datetime

import pytest
from aiohttp import web
from support import T0, site_file

from edged.base import DAY_S, InputError, iso
from edged.base.clock import SteppedClock
from edged.config import load_config
from edged.feeds.config import Prices, PvForecast
from edged.feeds.feed import LiveFeed
from edged.feeds.services import fetch
from edged.feeds.source import Occasion
from edged.home_assistant.link import Home
from edged.mqtt.connection import Connection
from edged.runtime.process.worker import Worker
from edged.runtime.storage.store import Store
from edged.runtime.wiring import forecasts_for


@contextlib.asynccontextmanager
async def service(answer):
    await (runner := web.ServerRunner(web.Server(answer))).setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    yield f"http://127.0.0.1:{runner.addresses[0][1]}/"
    await runner.cleanup()


@pytest.fixture
def token(tmp_path):
    (tmp_path / "token").write_text("secret\n")
    return tmp_path / "token"


async def test_tibber_is_asked_for_quarter_hours_and_names_the_homes_to_choose_from(token):
    async def answer(request):
        query = (await request.json())["query"]
        assert "QUARTER_HOURLY" in query and query.count("{") == query.count("}")
        if request.headers["Authorization"] != "Bearer secret":
            return web.json_response({"errors": [{"message": "invalid token"}]}, status=400)
        rows = [{"startsAt": iso(T0 + 900 * k), "total": 0.3} for k in range(4)]
        homes = [{"id": name, "currentSubscription": {"priceInfo": {"today": rows, "tomorrow": []}}} for name in "ab"]
        return web.json_response({"data": {"viewer": {"home": homes[1]} if '"b"' in query else {"homes": homes}}})

    async with service(answer) as url:
        with pytest.raises(InputError, match="2 homes, 'a', 'b'"):
            await fetch(Prices(source="tibber", url=url, token_file=token), (0, 0), T0)
        feed = Prices(source="tibber", url=url, token_file=token, home_id="b")
        assert (await fetch(feed, (0, 0), T0))["price_per_kwh"].values.tolist() == [0.3] * 4
        token.write_text("wrong")
        with pytest.raises(InputError, match="Tibber says 'invalid token'"):
            await fetch(feed, (0, 0), T0)


def test_octopus_is_asked_under_the_product_that_the_tariff_names():
    feed = Prices(source="octopus", tariff="E-1R-AGILE-24-10-01-C")
    request = feed.origin.request(feed, Occasion((0, 0), T0, ""))
    assert re.search(
        "/products/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/standard-unit-rates/$", request.url
    )
    assert request.query["period_to"] == iso(T0 + 3 * DAY_S) and request.query["page_size"] >= 4 * 48


async def test_nord_pool_gives_today_while_tomorrow_is_not_out():
    async def answer(request):
        assert (request.query["deliveryArea"], request.query["currency"]) == ("NO1", "NOK")
        row = {"deliveryStart": iso(T0), "deliveryEnd": iso(T0 + 900), "entryPerArea": {"NO1": 840}}
        is_out = request.query["date"] == "2026-01-01"
        return web.json_response({"multiAreaEntries": [row]}) if is_out else web.Response(status=204)

    async with service(answer) as url:
        table = await fetch(Prices(source="nord_pool", url=url, area="no1", currency="NOK"), (0, 0), T0 - 1800)
    assert table["price_per_kwh"].values == pytest.approx([0.84])


@pytest.mark.parametrize("status", [200, 500])
async def test_solcast_is_called_eight_times_a_day_whether_it_fails_or_edged_restarts(token, status):
    async def answer(_):
        calls.append(clock.time)
        rows = [{"period_end": iso(T0 + 1800), "period": "PT30M", "pv_estimate": 1.5}]
        return web.json_response({"forecasts": rows * (status == 200)}, status=status)

    calls, store, clock = [], Store(None), SteppedClock(T0)
    async with service(answer) as url:
        config = PvForecast(source="solcast", url=url, resource_id="roof", token_file=token, refresh_s=600)
        for clock.time in range(T0, T0 + DAY_S, 600):
            feed = LiveFeed("pv_forecast", config, store, clock)
            await feed.refresh(lambda: fetch(config, (0, 0), clock.time), is_service=True)
    assert len(calls) == 8 and (status == 500 or feed.table["pv_w"].values.tolist() == [1500])


def test_a_tariff_has_seasons_public_holidays_and_fees_by_the_time_of_day(tmp_path):
    week = ["mon", "tue", "wed", "thu", "fri"]
    periods = [
        {"start": "08:00", "end": "20:00", "days": week, "months": [12, 1], "price_per_kwh": 0.4},
        {"start": "11:00", "end": "13:00", "fee_per_kwh": 0.1},
    ]
    site = {"holidays": "BE", "timezone": "Europe/Brussels"}
    config = load_config(site_file(tmp_path, site=site, prices={"periods": periods, "fee_per_kwh": 0.01}))
    forecasts = forecasts_for(config, Store(None), SteppedClock(), Connection(config.mqtt, "t"), Home(), Worker(1))
    at = {"01-01T09": 0.21, "01-02T09": 0.41, "01-02T11": 0.5, "02-02T09": 0.21}  # New Year's Day is a Thursday.
    starts = (int(datetime.fromisoformat(f"2026-{when}:00Z").timestamp()) for when in at)
    assert [forecasts.prices(start, 300, 1)[0][0] for start in starts] == pytest.approx(list(at.values()))
