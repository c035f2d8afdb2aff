import contextlib
import ssl
import subprocess
from dataclasses import replace

import openadr_spec
import pytest
from aiohttp import web
from support import T0, needs, site_file

from edged.base import InputError, iso
from edged.base.clock import SteppedClock
from edged.config import load_config
from edged.market.openadr.events import Asked
from edged.market.openadr.reports import Report, Row
from edged.market.openadr.server import server_for
from hil.market.vtn import Vtn, event


@contextlib.asynccontextmanager
async def client_of(vtn, folder, tls=None, **keys):
    (folder / "secret").write_text(f"\ufeff{vtn.secret}\r\n")
    vtn.clock = SteppedClock(T0)
    vtn.now = vtn.clock.now
    vtn.put("programs", {"programName": "flex"}, "rehearsal")
    async with vtn.serving(tls=tls):
        keys = {"url": vtn.url + "/", "client_id": vtn.client_id, "secret_file": "secret"} | keys
        client = server_for(load_config(site_file(folder, openadr=keys)).openadr, "home", vtn.clock, None)
        try:
            yield client
        finally:
            await client.close()


def shed(**more):
    return event(iso(T0 + 3600), 60, "SIMPLE", [1], **more)


@pytest.mark.parametrize("version", ["3.1", "3.0.1"])
async def test_it_enrols_once_and_takes_its_own_targets_and_program_alone(tmp_path, version):
    def targets(name):
        return [name] if version == "3.1" else [{"type": "GROUP", "values": [name]}]

    vtn = Vtn(version, grants=targets("street"))
    for name, more in {
        "all": {},
        "ours": {"targets": targets("street")},
        "theirs": {"targets": targets("other")},
    }.items():
        vtn.put("events", shed(**more), name)
    vtn.put("events", shed(programID="another"), "elsewhere")
    async with client_of(vtn, tmp_path, program="flex") as client:
        for _ in range(2):
            assert set((await client.poll({}, T0)).events) == {"all", "ours"}
            vtn.clock.elapsed_s += 4000
    assert client.version == version and len(vtn.objects["vens"]) == 1 and len(vtn.tokens) == 2


@pytest.mark.parametrize("version", ["3.1", "3.0.1"])
@pytest.mark.parametrize("keys", [{}, {"program": "flex"}], ids=["any program", "one program"])
@pytest.mark.parametrize("later_s", [60, 1000], ids=["a poll", "an enrolment"])
@pytest.mark.parametrize(
    ("paths", "status"), [("/auth", 503), ("/auth", 404), ("/vens /programs", 404), ("/vens", 403), ("", 403)]
)
async def test_a_passing_fault_loses_no_event_and_no_unit(tmp_path, version, keys, later_s, paths, status):
    """The server has forgotten the token, and says so with a 403 where no path is at fault."""

    async def intercept(request):
        if is_faulty and request.path.startswith(tuple(paths.split())):
            return web.Response(status=status)
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if token and token not in vtn.tokens and not paths:
            return web.Response(status=status)
        if version == "3.0.1" and request.path == "/events" and "targetType" not in request.query:
            return web.json_response([])
        return None

    street = ["street"] if version == "3.1" else [{"type": "GROUP", "values": ["street"]}]
    vtn, is_faulty = Vtn(version, grants=street, intercept=intercept), False
    vtn.put("events", event(iso(T0), 600, "PRICE", [120], targets=street, payloadDescriptors=[]), "e")
    async with client_of(vtn, tmp_path, **keys) as client:
        vtn.objects["programs"]["rehearsal"]["payloadDescriptors"] = [{"payloadType": "PRICE", "units": "MWH"}]
        known = (await client.poll({}, T0)).events
        vtn.tokens.clear()
        vtn.clock.elapsed_s, is_faulty = later_s, True
        with contextlib.suppress(InputError):
            assert (await client.poll(known, T0)).events == known
        is_faulty = False
        assert (await client.poll(known, T0)).events == known
    assert known["e"].intervals[0].values == {"price": (0.12,)}


async def test_a_list_that_is_forbidden_does_not_cost_a_login_each_time(tmp_path):
    async def forbid(request):
        return web.Response(status=403) if request.path in ("/vens", "/programs") else None

    async with client_of(vtn := Vtn(intercept=forbid, token_lasts_s=10**6), tmp_path) as client:
        await client.poll({}, T0)
        logins, vtn.clock.elapsed_s = len(vtn.tokens), 4000
        await client.poll({}, T0)
    assert len(vtn.tokens) == logins


async def test_a_server_that_is_upgraded_loses_no_event(tmp_path):
    vtn = Vtn("3.0.1", grants=[{"type": "GROUP", "values": ["street"]}])
    vtn.put("events", shed(targets=vtn.grants), "e")
    async with client_of(vtn, tmp_path) as client:
        known = (await client.poll({}, T0)).events
        vtn.version, vtn.grants, vtn.tokens = "3.1", ["street"], {}
        for one in (*vtn.objects["events"].values(), *vtn.objects["vens"].values()):
            one["targets"] = vtn.grants
        with pytest.raises(InputError, match=r"now speaks 3\.1"):
            await client.poll(known, T0)
        assert (await client.poll(known, T0)).events == known != {}


@pytest.mark.skipif(not openadr_spec.FOLDER, reason="OPENADR_SPEC_DIR is not set")
@pytest.mark.parametrize("version", ["3.1", "3.0.1"])
async def test_its_calls_are_valid_by_the_specification(tmp_path, version):
    calls, rows = [], (Row(-1, T0, T0 + 900, 1.5, False), Row(-1, T0 + 900, T0 + 1800, None, False))

    async def record(request):
        calls.append(await openadr_spec.recorded(request))

    (vtn := Vtn(version, intercept=record)).put("events", shed(), "e")
    async with client_of(vtn, tmp_path, program="flex", targets=["street"], scope="read_all") as client:
        await client.poll({}, T0)
        assert await client.send(Report("n", "e", "rehearsal", Asked("USAGE", True, False), rows, T0)) is None
    openadr_spec.validate(calls, version)
    del calls[-1][-1]["clientName"]
    with pytest.raises(Exception, match="clientName"):
        openadr_spec.validate(calls, version)


async def test_an_event_that_is_deleted_between_two_pages_does_not_hide_another(tmp_path):
    async def delete_one(request):
        if request.query.get("skip") == "50":
            vtn.objects["events"].pop("e0", None)

    vtn = Vtn()
    for number in range(120):
        vtn.put("events", shed(), f"e{number}")
    async with client_of(vtn, tmp_path) as client:
        known = (await client.poll({}, T0)).events
        vtn.intercept = delete_one
        assert len(known) == 120 and "e50" in (await client.poll(known, T0)).events


@pytest.mark.parametrize(
    ("path", "reply", "cause"),
    [
        ("/events", lambda _: web.json_response([{"id": f"e{k}"} for k in range(50)]), "same page"),
        ("/events", lambda _: web.Response(body=b"[" + b" " * 5_000_000 + b"]"), "larger than 4 MiB"),
        ("/events", lambda _: web.Response(text="[" * 9999), "not JSON"),
        ("/events", lambda _: web.Response(text="<html>"), "not JSON"),
        ("/events", lambda _: web.Response(status=307, headers={"Location": "/vens"}), "HTTP 307"),
        ("/events", lambda _: web.Response(status=429, headers={"Retry-After": "90"}), "fewer calls"),
        ("/events", lambda _: web.Response(status=401), "HTTP 401"),
        ("/auth/server", lambda _: web.json_response({"tokenURL": "ftp://127.0.0.1/token"}), "its tokenURL"),
        ("/auth/token", lambda vtn: web.json_response({"error": f"bad {vtn.secret}"}, status=400), r"bad \*\*\*"),
        ("/auth/token", lambda _: web.json_response({"access_token": "two\nlines"}), "access_token"),
    ],
)
async def test_a_wrong_answer_fails_the_whole_poll_and_names_the_cause(tmp_path, path, reply, cause):
    async def intercept(request):
        return reply(vtn) if request.path == path else None

    async with client_of(vtn := Vtn(intercept=intercept), tmp_path) as client:
        with pytest.raises(InputError, match=cause):
            await client.poll({}, T0)


async def test_a_secret_is_not_shown_when_the_server_repeats_the_form(tmp_path):
    async def repeat(request):
        return web.json_response({"error": await request.text()}, status=400) if request.method == "POST" else None

    async with client_of(Vtn(secret="a+b/c= ~*ü", intercept=repeat), tmp_path) as client:
        with pytest.raises(InputError, match=r"client_secret=\*\*\*'"):
            await client.look()


async def test_the_servers_certificate_is_verified(tmp_path):
    make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=vtn -keyout key -out cert -addext"
    subprocess.run([needs("openssl"), *make.split(), "subjectAltName=IP:127.0.0.1"], cwd=tmp_path, capture_output=True)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(tmp_path / "cert", tmp_path / "key")
    async with client_of(Vtn(), tmp_path, tls) as client:
        with pytest.raises(InputError, match="certificate is not trusted"):
            await client.look()
    async with client_of(Vtn(), tmp_path, tls, ca_file="cert") as client:
        assert (await client.look()).startswith("3.1")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"url": "http://vtn.invalid", "version": "2.0b"}, "only for loopback"),
        ({"url": "https://me:secret@vtn.invalid", "version": "2.0b"}, "no login in it"),
        ({"url": "https://vtn.invalid", "version": 3}, "needs client_id"),
    ],
)
def test_a_section_that_cannot_work_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_config(site_file(tmp_path, openadr=keys))


@pytest.mark.parametrize("version", ["3.1", "3.0.1"])
async def test_the_operators_name_and_the_targets_of_the_pump_count_but_not_a_chargers(tmp_path, version):
    def targets(*names):
        return list(names) if version == "3.1" else [{"type": "GROUP", "values": list(names)}]

    vtn, many = Vtn(version), [f"area{k}" for k in range(12)]
    vtn.put("vens", {"venName": "site-0017", "targets": targets(*many)}, "v")
    for name in ("heat_pump", "charger"):
        vtn.put("resources", {"venID": "v", "resourceName": name, "targets": targets(f"{name}s")})
    vtn.put("resource_groups", {"targets": ["pool"]})
    for name in ("area11", "heat_pumps", "chargers", "pool"):
        vtn.put("events", shed(targets=targets(name)), name)
    async with client_of(vtn, tmp_path) as client:
        found = {name: one.for_the_pump for name, one in (await client.poll({}, T0)).events.items()}
    assert found == {"area11": False, "heat_pumps": True} | ({"pool": True} if version == "3.1" else {})


@pytest.mark.parametrize("keys", [{}, {"ven_name": "home"}])
async def test_a_second_home_takes_a_name_of_its_own_unless_it_was_given_that_one(tmp_path, keys):
    vtn = Vtn(grants=["street"])
    vtn.put("vens", {"venName": "home", "clientID": "the neighbour"})
    vtn.put("events", shed(targets=["street"]), "e")
    async with client_of(vtn, tmp_path, **keys) as client:
        events = (await client.poll({}, T0)).events
    assert "check openadr.ven_name" in client.problem if keys else (list(events), client.problem) == (["e"], None)


async def test_each_sites_report_is_stored_and_a_conflict_counts_only_if_the_server_has_it(tmp_path):
    asked = Asked("DEMAND", False, False, is_peak=True, is_aggregate=True)
    report = Report("n", "e", "rehearsal", asked, (Row(0, T0, T0 + 900, 1.5, True),), T0)
    (vtn := Vtn()).put("events", shed(), "e")
    for vtn.client_id in ("first", "second"):
        async with client_of(vtn, tmp_path) as client:
            assert [await client.send(report) for _ in range(2)] == [None, None]
            assert "409" in await client.send(replace(report, name="m", event_id="deleted"))
    stored = vtn.objects["reports"].values()
    said = [(one["payloadDescriptors"][0]["readingType"], one["resources"][0]["resourceName"]) for one in stored]
    assert said == [("PEAK", "AGGREGATED_REPORT")] * 2


@pytest.mark.parametrize(("page_size", "old"), [(20, 24), (50, 2100)])
async def test_neither_short_pages_nor_old_events_hide_the_last(tmp_path, page_size, old):
    vtn = Vtn(page_size=page_size)
    for number in range(old):
        vtn.put("events", event(iso(T0 - 3600 * (number + 2)), 60, "SIMPLE", [1]))
    vtn.put("events", shed(), "e")
    async with client_of(vtn, tmp_path) as client:
        assert list((await client.poll({}, T0)).events) == ["e"] == list((await client.poll({}, T0)).events)
