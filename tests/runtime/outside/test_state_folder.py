"""A promise outlasts damage to the place where it is kept."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support import T0, needs

from edged.base import iso
from hil.market.vtn import Vtn, event

RELEASE_2 = Path(__file__).parent / "release-2"


async def during_a_request(site, how):
    request = await site.book()
    await site.run_until(300)
    await site.stop(how)
    site.levers.clear()
    return request, site.folder / "state" / "edged.sqlite3"


async def is_still_kept(site, request):
    await site.run(600)
    return site.power_w == 0 and (await site.ask("request", **request))["status"] == "accepted"


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM], ids=["emptied", "shortened"])
async def test_what_is_left_of_a_database_is_recovered_and_set_aside(started, how):
    request, file = await during_a_request(started, how)
    os.truncate(file, 0 if how == signal.SIGKILL else file.stat().st_size - 4096)
    left = {one.read_bytes() for one in file.parent.glob("edged.sqlite3*") if not one.name.endswith("shm")}
    await (await started.command("release")).communicate()  # The unit's clean-up reads it too.
    await started.start()
    assert await is_still_kept(started, request) and "database_set_aside" in started.status["reasons"]
    assert left <= {one.read_bytes() for one in file.parent.glob("*.damaged-*")}
    await started.run(1500)
    assert len(started.verdicts()) == 1


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
async def test_a_read_only_folder_still_gives_its_promises(started, how):
    request, file = await during_a_request(started, how)
    files = {one: one.read_bytes() for one in file.parent.iterdir()}
    for one in (*files, file.parent):
        one.chmod(0o555)
    await started.start(before=(needs("setpriv"), "--bounding-set=-dac_override") if os.geteuid() == 0 else ())
    assert await is_still_kept(started, request) and "storage" in started.status["reasons"]
    assert files == {one: one.read_bytes() for one in file.parent.iterdir()}
    for one in (*files, file.parent):
        one.chmod(0o755)
    await started.run(1500)
    assert started.status["state"] == "online" and len(started.verdicts()) == 1
    assert f"{file.parent} is read-only" in await started.stop()


async def test_a_promise_and_a_limit_that_the_first_release_stored_are_still_in_force(site):
    (site.folder / "state").mkdir()
    with closing(sqlite3.connect(site.folder / "state" / "edged.sqlite3")) as db:
        db.executescript((Path(__file__).parent / "stopped-v1.sql").read_text())
    assert "1200 W" in (await (await site.command("release")).communicate())[0].decode()
    site.time += 1500
    await site.start()
    await site.tick()
    assert await is_still_kept(site, {"request_id": "r", "offer_id": "any", "reduction_w": []})
    await site.run(2400)
    assert site.verdicts() == ["delivered"] and 0 < site.lever("cap_w", 9999) <= 1200


@pytest.mark.parametrize("put_right", ["while it runs", "between two runs"])
async def test_a_wrong_year_deletes_nothing_and_passes_once_the_clock_is_right(site, put_right):
    await site.start()
    await site.run(3600, 300)
    await site.stop(signal.SIGTERM)
    site.wrong_by_s = 3650 * 86400
    await site.start()
    await site.run(7200, 300)
    if put_right == "between two runs":
        await site.stop(signal.SIGTERM)
    site.wrong_by_s = 0
    await (site.tick() if site.process else site.start())
    await site.run(4200, 300)
    await site.book()
    assert site.status["state"] == "online"
    await site.stop(signal.SIGTERM)
    await (await site.command("export", "--out", site.folder)).communicate()
    assert (site.folder / "history.csv").read_text().count('\n"2026-01-01T00:') == 12


async def test_a_request_outlasts_a_wrong_year_that_passes_before_it_begins(started):
    site, begins = started, started.time // 300 * 300 + 5 * 3600
    offer = await site.query(begins, 900)
    await site.ask("request", request_id="r", offer_id=offer["offer_id"], reduction_w=offer["max_reduction_w"])
    site.wrong_by_s = 3650 * 86400
    await site.run(7200, 300)
    site.wrong_by_s = 0
    await site.run(begins - 300 - site.time, 300)
    assert site.verdicts() == []
    await site.run(1500, 60)
    assert site.verdicts() == ["delivered"]


async def test_what_the_second_release_stored_in_the_middle_of_a_request_goes_on(home_site):
    """It was killed half an hour in, with a lowered thermostat, an OpenADR limit, and two reports still to send."""
    site, vtn = home_site, Vtn(now=lambda: home_site.time)
    asked = {"payloadType": "USAGE", "frequency": 1, "repeat": -1}
    vtn.put("events", event(iso(T0), 15, "IMPORT_CAPACITY_LIMIT", [3] * 6, asked), "e")
    (state := site.folder / "state").mkdir(), (site.folder / "secret").write_text(vtn.secret)
    shutil.copy(RELEASE_2 / "setpoint.json", state)
    site.steer_by("setpoint_c", "cap_w")
    await site.home.turn("climate.hall", 19), await site.home.turn("number.cap", 500)
    site.time += 1800
    async with vtn.serving():
        site.config["openadr"] = {"url": vtn.url, "client_id": vtn.client_id, "secret_file": "secret"}
        with closing(sqlite3.connect(state / "edged.sqlite3")) as db:
            db.executescript((RELEASE_2 / "state.sql").read_text().replace("http://127.0.0.1:1", vtn.url))
        await site.start()
        await site.run(4200, 60)
    await site.stop(signal.SIGTERM)
    assert site.verdicts() == ["delivered"] and site.lever("setpoint_c", None) == 21, str(site.heard["report"])
    reported = [one["resources"][0]["intervals"][0]["id"] for one in vtn.objects["reports"].values()]
    await (await site.command("export", "--out", site.folder)).communicate()
    assert reported == [0, 1, 2, 3, 4, 5] and (site.folder / "history.csv").read_text().count('\n"2026-01-01T00:') == 12


async def test_the_owners_offset_that_the_second_release_stored_is_put_back(site):
    (site.folder / "state").mkdir(), shutil.copy(RELEASE_2 / "offset.json", site.folder / "state")
    site.config["commands"]["offset_k"] = {"topic": "pump/offset_k", "state": {"topic": "shift"}}
    site.mqtt.publish("shift", "-5", retain=True)
    await site.release()
    assert site.levers["offset_k"] == b"2"
