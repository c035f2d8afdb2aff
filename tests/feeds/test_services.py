"""Feeds against a local server that replays recorded replies."""

import json
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as Server
from support import T0

from edged.base.clock import SteppedClock
from edged.feeds import formats
from edged.feeds.config import Prices, PvForecast, Weather
from edged.feeds.forecasts import Forecasts
from edged.feeds.reader import parse
from edged.feeds.series import instants
from edged.feeds.source import Occasion
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection
from edged.runtime.storage.store import Store

FLAT, QUIET = Prices(source="time_of_use", price_per_kwh=0.2), Weather(source="mqtt", topic="w")


@pytest.fixture
async def service(tmp_path):
    it = SimpleNamespace(status=200, body=b"", headers={}, requests=[], clock=SteppedClock(T0))

    async def reply(request):
        it.requests.append(request)
        await request.read()
        return web.Response(status=it.status, body=it.body, headers=it.headers)

    async def here(job, *arguments):
        return job(*arguments)

    def start(prices=FLAT, weather=QUIET, pv=None, at=None):
        it.clock.time = datetime.fromisoformat(at).timestamp() if at else it.clock.time
        return Forecasts(
            (prices, weather, pv),
            (45.84, 6.86),
            "Europe/Paris",
            Store(tmp_path),
            it.clock,
            Connection(Broker(), "t"),
            here,
        )

    async def run_for(forecasts, minutes):
        for _ in range(minutes):
            await forecasts.refresh()
            it.clock.time, it.clock.elapsed_s = it.clock.time + 60, it.clock.elapsed_s + 60

    app = web.Application()
    app.router.add_route("*", "/{path:.*}", reply)
    (tmp_path / "token").write_text("s3cret\r\n")
    async with Server(app, host="127.0.0.1") as server:
        it.url, it.token, it.start, it.run_for = str(server.make_url("/api")), tmp_path / "token", start, run_for
        yield it


async def test_entsoe_is_asked_hourly_taxed_and_cached_across_a_restart(service, data):
    service.body = (data / "feeds" / "entsoe-BE_60M.xml").read_bytes()
    tariff = {"fee_per_kwh": 0.1, "tax_percent": 20, "export_per_kwh": -0.01, "export_market_share": 1}
    prices = Prices(source="entsoe", url=service.url, area="10YBE----------2", token_file=service.token, **tariff)
    await service.run_for(service.start(prices, at="2024-10-07T22:00Z"), 10)
    await service.run_for(forecasts := service.start(prices), 10)
    (request,) = service.requests
    assert (request.query["securityToken"], request.query["documentType"], request.query["periodStart"]) == (
        "s3cret",
        "A44",
        "202410060000",
    )
    assert np.ravel(forecasts.prices(int(service.clock.time), 300, 1)) == pytest.approx([0.16498 * 1.2, 0.05498])
    await service.run_for(forecasts, 45)
    assert len(service.requests) == 2 and forecasts.problems(service.clock.time)["prices"] is None
    # Tomorrow is not out yet, so today's prices stand in.
    assert forecasts.prices(int(service.clock.time) + 86400, 300, 12)[0] == pytest.approx(
        forecasts.prices(int(service.clock.time), 300, 12)[0]
    )


@pytest.mark.parametrize(
    ("status", "body", "said"),
    [
        (503, b"<html>", "HTTP 503"),
        (401, b"", "refused the token"),
        (
            400,
            b"<Acknowledgement_MarketDocument><Reason><text>No data for s3cret</text></Reason>"
            b"</Acknowledgement_MarketDocument>",
            "No data for ***",
        ),
        (200, b" " * 5_000_000, "larger than 4 MiB"),
    ],
    ids=range(4),
)
async def test_a_failing_service_is_retried_ever_more_slowly_and_its_token_is_never_shown(service, status, body, said):
    service.status, service.body = status, body
    forecasts = service.start(Prices(source="entsoe", url=service.url, area="xx", token_file=service.token))
    await service.run_for(forecasts, 120)
    problem = forecasts.problems(service.clock.time)["prices"]
    assert len(service.requests) == 5 and said in problem and "s3cret" not in problem


@pytest.mark.parametrize(
    ("source", "asked"), [("energy_charts", "bzn"), ("awattar", "start"), ("home_assistant", None)]
)
async def test_the_other_price_services_are_asked_in_their_own_way(service, source, asked):
    service.body = json.dumps({"unix_seconds": [T0, T0 + 900], "price": [80, 90]}).encode()
    await (
        forecasts := service.start(Prices(source=source, url=service.url, area="de", token_file=service.token))
    ).refresh()
    (request,) = service.requests
    assert asked in request.query if asked else request.headers["Authorization"] == "Bearer s3cret"
    assert forecasts.prices(T0, 900, 2)[0] == pytest.approx([0.08, 0.09])


async def test_forecast_solars_rate_limit_is_respected_and_its_nights_are_zero(service, data):
    service.status, service.body = 429, (data / "feeds" / "forecast-solar-ratelimit.json").read_bytes()
    pv = PvForecast(source="forecast_solar", url=service.url, peak_power_w=2160, azimuth_deg=90)
    await service.run_for(forecasts := service.start(pv=pv, at="2024-04-27T00:00Z"), 48)
    assert len(service.requests) == 1 and "rate limit" in forecasts.problems(service.clock.time)["pv_forecast"]
    service.status, service.body = 200, (data / "feeds" / "forecast-solar.json").read_bytes()
    await service.run_for(forecasts, 2)
    assert service.requests[-1].path == "/api/estimate/45.8400/6.8600/30/-90/2.16"
    outlook = forecasts.outlook(int(service.clock.time), 300, 144, 5.0)
    assert not outlook.pv_guessed.any() and not outlook.pv_w[:36].any() and outlook.pv_w.max() > 400


async def test_open_meteo_feeds_pvlib_and_when_it_is_late_the_bounds_are_told(service, data):
    service.body = (data / "feeds" / "open-meteo.json").read_bytes()
    weather = Weather(source="open_meteo", url=service.url)
    forecasts = service.start(weather=weather, pv=PvForecast(source="pvlib", peak_power_w=5000), at="2025-02-24T00:00Z")
    assert forecasts.outlook(int(service.clock.time), 300, 288, None) is None
    await forecasts.refresh()
    assert (service.requests[0].query["timezone"], service.requests[0].query["timeformat"]) == ("GMT", "unixtime")
    outlook = forecasts.outlook(int(service.clock.time), 300, 288, None)
    assert not outlook.weather_guessed.any() and not outlook.pv_w[:60].any()
    assert 1500 < outlook.pv_w.max() <= 5000 and np.corrcoef(outlook.pv_w, outlook.solar_w_m2)[0, 1] > 0.9

    service.status, service.body = 500, b""
    service.clock.time, service.clock.elapsed_s = service.clock.time + 60 * 3600, 60 * 3600
    await forecasts.refresh()
    late = forecasts.outlook(int(service.clock.time), 300, 288, None)
    assert 0 < late.weather_guessed[0] < late.weather_guessed[-1] == 1 and np.isfinite(late.outdoor_c).all()
    assert "HTTP 500" in forecasts.problems(service.clock.time)["weather"]


async def test_pvlib_follows_weather_that_is_pushed_and_is_late_when_that_is(service):
    forecasts = service.start(pv=PvForecast(source="pvlib", peak_power_w=5000), at="2025-06-01T00:00Z")
    start = int(service.clock.time)

    def push(sun):
        hours = start + 3600.0 * np.arange(48)
        table = {"outdoor_c": instants(hours, np.full(48, 15.0)), "solar_w_m2": instants(hours, np.full(48, sun))}
        forecasts.feeds["weather"].accept(table)

    def noon():
        outlook = forecasts.outlook(start + 35 * 3600, 300, 1, None)
        return outlook.pv_w[0], outlook.pv_guessed[0]

    await service.run_for(forecasts, 1)  # The retained message has not come yet.
    push(600.0)
    await service.run_for(forecasts, 1)
    sunny_w, guessed = noon()
    assert sunny_w > 2000 and not guessed and forecasts.problems(service.clock.time)["pv_forecast"] is None

    push(100.0)
    await service.run_for(forecasts, 6)
    assert 0 < noon()[0] < sunny_w / 4

    await service.run_for(forecasts, 13 * 60)
    assert noon()[1] > 0 and forecasts.problems(service.clock.time)["pv_forecast"]


async def test_a_damaged_cache_is_as_good_as_none(service, tmp_path):
    Store(tmp_path).put("feed/weather", '{"source": "', durable=True)
    assert service.start().outlook(T0, 300, 1, 4.0).outdoor_c.tolist() == [4.0]


async def test_a_time_of_use_table_follows_local_time_and_a_file_is_read_again(service, tmp_path):
    peak = {"start": "17:00", "end": "19:00", "days": ["thu"], "price_per_kwh": 0.4}
    (tmp_path / "w.csv").write_text("time,outdoor\n2026-01-01 00:00,3\n2026-01-01 03:00,3\n")
    forecasts = service.start(
        Prices(source="time_of_use", price_per_kwh=0.2, periods=[peak]), Weather(source="file", file=tmp_path / "w.csv")
    )
    assert np.flatnonzero(forecasts.prices(T0, 3600, 48)[0] == 0.4).tolist() == [16, 17]
    await service.run_for(forecasts, 1)
    (tmp_path / "w.csv").write_text("time,outdoor\n2026-01-01 00:00,7\n2026-01-01 03:00,7\n")
    await service.run_for(forecasts, 5)
    assert forecasts.outlook(T0, 300, 1, None).outdoor_c[0] == 7


def test_one_new_module_adds_a_service_to_the_configuration_and_the_reader(tmp_path, monkeypatch):
    (tmp_path / "acme.py").write_text(
        "from edged.feeds.series import held\n"
        "from edged.feeds.source import Source\n"
        "def read(document, hints, note):\n"
        "    return {'price_per_kwh': held(*document['acme'])} if 'acme' in document else None\n"
        "SOURCE = Source('acme', 'price_per_kwh', ('area',), read=read)\n"
    )
    with pytest.raises(ValueError, match="use one of: awattar, energy_charts"):
        Prices(source="acme", area="de")
    monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(tmp_path)])
    formats.sources.cache_clear()
    try:
        assert (
            parse('{"acme": [[0, 3600], [0.1, 0.2]]}', Prices(source="acme", area="de"))["price_per_kwh"].values[1]
            == 0.2
        )
        for section, cause in ((Prices, "needs area"), (Weather, "no such source")):
            with pytest.raises(ValueError, match=cause):
                section(source="acme")
    finally:
        formats.sources.cache_clear()


async def test_a_paid_key_of_open_meteo_is_sent_to_the_customers_host(service):
    weather = Weather(source="open_meteo", token_file=service.token)
    assert "//customer-api." in weather.origin.request(weather, Occasion((1, 2), T0, "s3cret")).url
    await service.run_for(service.start(weather=weather.model_copy(update={"url": service.url})), 1)
    assert service.requests[0].query["apikey"] == "s3cret"


async def test_home_assistants_own_nord_pool_integration_is_asked_through_its_action(service):
    rows = [{"start": "2026-01-01T00:00:00+00:00", "end": "2026-01-01T01:00:00+00:00", "price": 0.62}]
    service.body = json.dumps({"changed_states": [], "service_response": {"FI": rows}}).encode()
    prices = Prices(
        source="home_assistant", url=service.url[:-4], token_file=service.token, config_entry="01K", area="FI"
    )
    await service.run_for(forecasts := service.start(prices), 1)
    assert {(one.method, one.path_qs) for one in service.requests} == {
        ("POST", "/api/services/nordpool/get_prices_for_date?return_response=")
    }
    assert [await one.json() for one in service.requests] == [
        {"config_entry": "01K", "areas": "FI", "date": day} for day in ("2026-01-01", "2026-01-02")
    ]
    assert forecasts.prices(T0, 300, 1)[0] == pytest.approx(0.00062)
