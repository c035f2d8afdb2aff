import asyncio
import contextlib
import json
import time
import urllib.request
from datetime import UTC, datetime, timedelta

import openadr_spec
import pytest
import tomli_w
from aiohttp import web
from support import T0, until

from edged.base import iso
from edged.cli.check import check as check_site
from edged.cli.status import as_text
from edged.config import load_config
from hil.field.brokers import free_port
from hil.market.vtn import Vtn, event

AUTUMN_NIGHT = 1_792_884_600  # 2026-10-25T01:30+02:00. At 03:00 Berlin's clocks go back to 02:00.


@contextlib.asynccontextmanager
async def server_for(site, version="3.1"):
    vtn = Vtn(version, now=lambda: site.time, token_lasts_s=1500)
    vtn.calls, vtn.fault = [], None

    async def intercept(request):
        vtn.calls.append(await openadr_spec.recorded(request))
        return vtn.fault and await vtn.fault(request)

    vtn.intercept = intercept
    vtn.put("programs", {"programName": "rehearsal"}, "rehearsal")
    (site.folder / "secret").write_text(vtn.secret + "\n")
    async with vtn.serving():
        site.config["openadr"] = {"version": "3", "url": vtn.url, "client_id": vtn.client_id, "secret_file": "secret"}
        yield vtn


async def fetched(site, path):
    url = f"http://127.0.0.1:{site.config['web']['port']}/{path}"
    return await asyncio.to_thread(lambda: urllib.request.urlopen(url).read().decode())


async def facts(site):
    return json.loads(await fetched(site, "status.json"))


def drawn_w(site, start, minutes):
    return [round(site.joules[time] / 300) for time in range(start, start + 60 * minutes, 300)]


async def run_to(site, time):
    await site.run(time - site.time, every_s=60)


def reported(vtn, kind):
    reports = [one for one in vtn.objects["reports"].values() if one["payloadDescriptors"][0]["payloadType"] == kind]
    return [[one["payloads"][0]["values"][0] for one in report["resources"][0]["intervals"]] for report in reports]


@pytest.mark.parametrize("version", ["3.1", "3.0.1"])
async def test_prices_a_shed_a_change_and_a_cancellation_across_a_kill_and_a_clock_change(site, version):
    site.time = site.began = t0 = AUTUMN_NIGHT
    site.config["site"]["timezone"] = "Europe/Berlin"
    async with server_for(site, version) as vtn:
        for number in range(118):  # The two that matter come on the third page.
            vtn.put("events", event(iso(t0 + 900 * number), 15, "PRICE", [0.3 + number / 1e4]))
        asked = [{"payloadType": kind} for kind in ("DEMAND", "BASELINE", "LOAD_SHED_DELTA_AVAILABLE")]
        shed = event("2026-10-25T02:30:00+02:00", 30, "DISPATCH_SETPOINT", [0.5, 0.5], *asked)
        vtn.put("events", shed, "shed")
        vtn.put("events", event("2026-10-25T03:00:00+01:00", 30, "SIMPLE", [3]), "later")
        await site.start()
        await run_to(site, t0 + 900)
        now = await facts(site)
        assert now["price_per_kwh"] == 0.3001 and now["openadr"]["event_count"] == 119
        spans = [(one["start"], one["end"]) for one in now["commitments"]]
        assert spans == [(iso(t0 + 3600), iso(t0 + 7200)), (iso(t0 + 9000), iso(t0 + 10800))]

        await run_to(site, t0 + 4200)
        said = await site.stop()
        assert len(vtn.tokens) >= 3, "each lasts 25 minutes"
        await site.start()
        await run_to(site, t0 + 4500)
        shed["intervals"][1]["payloads"][0]["values"] = [0.1]
        vtn.put("events", shed, "shed")
        vtn.tokens.update(dict.fromkeys(vtn.tokens, site.time))  # They end sooner than the server had said.
        if version == "3.1":
            del vtn.objects["events"]["later"]
        else:
            vtn.objects["events"]["later"]["intervalPeriod"] = {"start": "0001-01-01T00:00:00", "duration": "PT0S"}
        await run_to(site, t0 + 9600)
        now, said = await facts(site), said + await site.stop()

    assert min(drawn_w(site, t0 + 3000, 10)) > 1000 and max(drawn_w(site, t0 + 3600, 30)) <= 500
    assert max(drawn_w(site, t0 + 5400, 30)) <= 100
    assert min(drawn_w(site, t0 + 9000, 10)) > 1000 and site.room_c > 20
    assert not now["commitments"] and {one["state"] for one in now["finished"]} == {"delivered", "cancelled"}
    assert reported(vtn, "DEMAND") == [
        [pytest.approx(sum(drawn_w(site, t0 + at, 30)) / 6000, abs=0.03) for at in (3600, 5400)]
    ]
    assert reported(vtn, "BASELINE")[0][0] > 1 and len(reported(vtn, "LOAD_SHED_DELTA_AVAILABLE")) == 1
    assert not site.heard["report"] and not site.heard["response"], "the other buyer hears nothing of it"
    assert {dict(query)["skip"] for _, path, query, *_ in vtn.calls if path == "/events"} == {"0", "50", "100"}
    assert "openadr_event" in said and "openadr_failed" not in said
    assert vtn.secret not in said and not any(token in said for token in vtn.tokens)
    if openadr_spec.FOLDER:
        openadr_spec.validate(vtn.calls, version)


async def test_an_event_is_booked_on_the_day_before_also_where_prices_leave_nothing_to_reduce(site):
    site.config["prices"]["periods"] = [{"start": "17:00", "end": "19:00", "price_per_kwh": 2.0}]
    site.config["comfort"], site.config["commands"]["cap_w"]["keep_alive_s"] = {}, 600
    async with server_for(site) as vtn:
        vtn.put("events", event(iso(start := T0 + 41 * 3600), 60, "DISPATCH_SETPOINT", [0.2]))
        await site.start()
        await run_to(site, T0 + 600)
        (booked,) = (await facts(site))["commitments"]
    assert (booked["start"], booked["end"], booked["most_w"]) == (iso(start), iso(start + 3600), 0)


async def test_a_server_that_is_away_slow_or_wrong_changes_no_promise_and_a_report_waits_on_disk(site):
    async def hang(_):
        await asyncio.sleep(60)

    async def fail(request):
        return web.Response(status=503) if request.path == "/reports" else None

    async def garble(_):
        return web.json_response({"events": []})

    async with server_for(site) as vtn:
        vtn.put("events", event(iso(T0 + 900), 15, "SIMPLE", [3], {"payloadType": "USAGE"}), "shed")
        name = "<b>\x1b[2J\nPromised"
        vtn.put("events", event(iso(T0 + 2400), 10, "IMPORT_CAPACITY_LIMIT", [0.7], eventName=name), "limit")
        await site.start()
        await run_to(site, T0 + 600)
        assert r"grid limit (<b>\x1b[2J\nPromised)" in as_text(await facts(site))
        assert "(&lt;b&gt;" in await fetched(site, "")
        vtn.fault = garble
        await run_to(site, T0 + 1200)
        assert site.status["reasons"] == ["site_not_metered", "openadr"]
        vtn.fault = hang
        await run_to(site, T0 + 2100)
        await site.stop()
        vtn.fault = lambda _: asyncio.sleep(0, web.Response(status=500))
        await site.start()
        await run_to(site, T0 + 3300)
        vtn.fault = fail
        await run_to(site, T0 + 3900)
        assert (await facts(site))["openadr"]["reports_waiting"] == 1 and "openadr_report" in site.status["reasons"]
        await site.stop()
        vtn.fault = None
        await site.start()
        await run_to(site, T0 + 4200)
    assert drawn_w(site, T0 + 900, 15) == [0, 0, 0] and reported(vtn, "USAGE") == [[0]]
    assert max(drawn_w(site, T0 + 2400, 10)) <= 700 < min(drawn_w(site, T0 + 3300, 10))
    assert site.status["reasons"] == []


@pytest.mark.parametrize("first", ["mqtt", "openadr"])
async def test_two_buyers_never_get_the_same_warmth(site, first):
    async with server_for(site) as vtn:
        await site.start()
        await run_to(site, T0 + 300)
        request, baseline_w = site.request(cap_w=1000), site.heard["offer"][-1]["baseline_w"]
        if first == "mqtt":
            assert (await site.ask("request", **request))["status"] == "accepted"
        vtn.put(
            "events", event(iso(site.begins), 30, "DISPATCH_SETPOINT_RELATIVE", [-0.4], {"payloadType": "BASELINE"})
        )
        await run_to(site, T0 + 600)
        if first == "openadr":
            assert (await site.ask("request", **request))["reason"] == "withdrawn"
        (ours,) = [one for one in (await facts(site))["commitments"] if one["request_id"] != "r"]
        assert (
            ours["most_w"] == 400 and (await site.ask("cancel", request_id=ours["request_id"]))["status"] == "rejected"
        )
        offer = site.heard["offer"][-1]
        at = int(site.begins - datetime.fromisoformat(offer["start"]).timestamp()) // 300
        await run_to(site, site.begins + 2100)
    most_w = 600 if first == "mqtt" else max(baseline_w) - 400
    assert offer["reason"] is None and offer["baseline_w"][at] <= most_w + 50
    assert max(drawn_w(site, site.begins, 30)) <= most_w + 50 * (first == "openadr")
    assert site.verdicts() == ["delivered"] * (first == "mqtt")
    assert reported(vtn, "BASELINE")[0][0] == pytest.approx(most_w / 1000 + 0.4, abs=0.15)


async def test_version_2_against_openleadrs_own_server(site):
    openleadr = pytest.importorskip("openleadr")
    site.time = site.began = t0 = int(time.time()) // 7200 * 7200 + 7200
    server, opts = openleadr.OpenADRServer(vtn_id="VTN", http_port=(port := free_port())), {}
    server.add_handler("on_create_party_registration", lambda info: info["ven_name"] == "home" and ("ven", "reg"))

    def add(name, signal, kind, start, minutes, value):
        interval = {"dtstart": datetime.fromtimestamp(start, UTC), "duration": timedelta(minutes=minutes)}
        server.add_event(
            "ven", signal, kind, [interval | {"signal_payload": value}], event_id=name,
            callback=lambda ven_id, event_id, opt_type: opts.update({event_id: opt_type}),
        )  # fmt: skip

    site.config["openadr"] = {"version": "2.0b", "url": f"http://127.0.0.1:{port}/OpenADR2/Simple/2.0b"}
    await site.start()
    await run_to(site, t0 + 120)
    assert "openadr" in site.status["reasons"]
    await server.run()
    try:
        add("price", "ELECTRICITY_PRICE", "price", t0, 240, 0.41)
        add("shed", "LOAD_DISPATCH", "setpoint", t0 + 1200, 30, 0.6)
        add("too_much", "LOAD_DISPATCH", "delta", t0 + 3300, 10, 30.0)
        add("later", "SIMPLE", "level", t0 + 4200, 15, 3)
        add("unknown", "CHARGE_STATE", "setpoint", t0 + 3000, 10, 1.0)
        await run_to(site, t0 + 900)
        await until(lambda: len(opts) == 5, 5)
        assert [name for name, opt in sorted(opts.items()) if opt == "optOut"] == ["too_much", "unknown"]
        now = await facts(site)
        assert now["price_per_kwh"] == 0.41 and len(now["commitments"]) == 2
        await run_to(site, t0 + 1500)
        (shed,) = [one for one in server.events["ven"] if one.event_descriptor.event_id == "shed"]
        shed.event_signals[0].intervals[0]["duration"] = shed.active_period["duration"] = timedelta(minutes=15)
        shed.event_descriptor.modification_number += 1
        server.cancel_event("ven", "later")
        await run_to(site, t0 + 4800)
    finally:
        await server.stop()
    assert max(drawn_w(site, t0 + 1200, 15)) <= 600 < min(drawn_w(site, t0 + 2400, 40))
    assert {one["request_id"].rpartition("/")[2]: one["state"] for one in (await facts(site))["finished"]} == {
        "shed": "delivered",
        "later": "cancelled",
    }


async def test_a_site_without_the_section_imports_none_of_it(site):
    await site.start(before=("env", "PYTHONPROFILEIMPORTTIME=1"))
    await site.run(300, every_s=60)
    await site.book()
    await facts(site)
    imported = [line.rpartition("|")[2].strip() for line in (await site.stop()).splitlines() if "import time" in line]
    assert "edged.market.desk" in imported
    assert not [name for name in imported if "openadr" in name or "openleadr" in name]


async def test_check_names_what_is_wrong_with_the_login(site, capsys):
    async def check():
        (site.folder / "site.toml").write_text(tomli_w.dumps(site.config))
        await check_site(load_config(site.folder / "site.toml"), 0)
        return " ".join(capsys.readouterr().out.split())

    async with server_for(site) as vtn:
        assert "3.1, not enrolled yet, programs: 1, events: 0" in await check() and not vtn.objects["vens"]
        site.config["site"]["currency"] = "SEK"
        in_euros = [{"payloadType": "PRICE", "currency": "EUR"}]
        vtn.put("events", event(iso(time.time()), 60, "PRICE", [1], payloadDescriptors=in_euros), "euros")
        assert "event 'euros' cannot be read: its prices are in EUR" in await check()
        vtn.secret = "another"
        assert "check openadr.client_id and secret_file" in await check()


async def test_a_limit_for_the_pump_leaves_a_car_out_and_outlasts_a_price_in_another_currency(site):
    site.reads(grid_w=lambda: site.power_w + 11000)
    site.config["site"]["currency"] = "EUR"
    async with server_for(site) as vtn:
        vtn.grants = ["heat_pump"]
        limit = event(iso(T0), 60, "IMPORT_CAPACITY_LIMIT", [1.2], targets=["heat_pump"])
        limit["payloadDescriptors"].append({"payloadType": "PRICE", "currency": "GBP"})
        limit["intervals"][0]["payloads"].append({"type": "PRICE", "values": [0.3]})
        vtn.put("events", limit)
        await site.start()
        await run_to(site, T0 + 900)
    assert 1000 < site.power_w <= 1200 and site.status["reasons"] == ["openadr_event"]


async def test_an_event_that_starts_now_holds_once_and_half_an_emoji_harms_nothing(site):
    site.config["model"] = {"probe": False}
    async with server_for(site) as vtn:
        site.config["openadr"]["poll_s"] = 3600
        limit = vtn.put("events", event("0001-01-01T00:00:00Z", 60, "IMPORT_CAPACITY_LIMIT", [0.5]))
        del limit["createdDateTime"], limit["modificationDateTime"]
        vtn.put("events", event(iso(T0), 2880, "PRICE", [0.3], eventName="Peak \ud83d"))
        vtn.put("events", event(iso(T0), 30, "PRICE", [0.4]))
        await site.start()
        await site.run(27 * 3600, 300)
        assert "Peak \ufffd" in await fetched(site, "")
    assert max(drawn_w(site, T0 + 1800, 30)) <= 500 < min(drawn_w(site, T0 + 7200, 25 * 60))


async def test_usage_over_a_gap_is_marked(site):
    async with server_for(site) as vtn:
        vtn.put("events", event(iso(T0 + 300), 5, "PRICE", [0.2, 0.2], {"payloadType": "USAGE"}))
        await site.start()
        await site.run(660)
        site.is_metered = False
        await site.run(165)
        site.is_metered = True
        await site.run(435)
    (report,) = vtn.objects["reports"].values()
    marks = [[one["values"] for one in interval["payloads"][1:]] for interval in report["resources"][0]["intervals"]]
    assert marks == [[], [["ESTIMATED"]]]
