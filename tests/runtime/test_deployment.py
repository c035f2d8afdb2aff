"""The shipped broker configuration and service unit."""

import asyncio
import contextlib
import re
import sys
from pathlib import Path

import pytest
from support import needs, program, until

from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from hil.field.brokers import Mosquitto

ROOT = Path(__file__).parents[2]


@pytest.fixture
async def secured(tmp_path):
    """Gives a function that starts the shipped configuration on loopback."""
    needs("mosquitto")
    (certs := tmp_path / "certs").mkdir()
    for name, subject in (("server", "broker"), ("stranger", "broker"), ("clients-ca", "anna")):
        await program(
            "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes",
            "-days", 2, "-subj", f"/CN={subject}", "-addext", "subjectAltName=IP:127.0.0.1",
            "-keyout", certs / f"{name}.key", "-out", certs / f"{name}.crt",
        )  # fmt: skip
    (tmp_path / "edged.acl").write_text((ROOT / "deploy/mosquitto/edged.acl").read_text())
    (tmp_path / "edged.passwords").touch()
    for user in ("anna", "bert", "aggregator", "grid-operator"):
        (tmp_path / user).write_text(f"secret-{user}\n")
        await program("mosquitto_passwd", "-b", tmp_path / "edged.passwords", user, f"secret-{user}")
    shipped = (ROOT / "deploy/mosquitto/edged.conf").read_text().replace("/etc/mosquitto", str(tmp_path))
    shipped = re.sub(r"(?m)^(listener|max_queued_messages|set_tcp_nodelay) .*", "", shipped)
    return lambda certificates=False: Mosquitto(
        tmp_path, re.sub(r"(?m)^# (?=cafile|require_|use_)", "", shipped) if certificates else shipped
    )


def connection(broker, folder, user, **changes):
    login = {"username": user, "password_file": folder / user, "ca_file": folder / "certs/server.crt"} | changes
    return Connection(Broker(port=broker.address[1], tls=True, **login), user)


async def test_one_sites_credentials_can_neither_read_nor_command_another(secured, tmp_path):
    async with secured() as broker, contextlib.AsyncExitStack() as stack:
        users = {user: connection(broker, tmp_path, user) for user in ("anna", "bert", "aggregator", "grid-operator")}
        heard = {user: set() for user in users}
        for user, mqtt in users.items():
            mqtt.subscribe(
                "#", lambda m, user=user: heard[user].add(f"{m.payload.decode()}>{m.topic.removeprefix('edged/v1/')}")
            )
            await stack.enter_async_context(running(mqtt))
        for user, mqtt in users.items():
            for name in ("offer", "request", "limit", "home/set/away", "sim/tick"):
                mqtt.publish(f"edged/v1/anna/{name}", user)
            await mqtt.flush()
        for site in ("anna", "bert"):  # These come last, so all that was let through has come by then.
            users[site].publish(f"edged/v1/{site}/report", site)
            users["aggregator"].publish(f"edged/v1/{site}/cancel", "aggregator")
        await until(lambda: heard["bert"] and len(heard["anna"]) >= 3 and len(heard["aggregator"]) >= 3)
    assert heard["bert"] == {"aggregator>bert/cancel"}
    assert heard["anna"] == {"aggregator>anna/request", "grid-operator>anna/limit", "aggregator>anna/cancel"}
    assert heard["aggregator"] == {"anna>anna/offer", "anna>anna/report", "bert>bert/report"}


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"ca_file": "certs/stranger.crt"}, "CERTIFICATE_VERIFY_FAILED"),
        ({"ca_file": None}, "CERTIFICATE_VERIFY_FAILED"),
        ({"host": "localhost"}, "mismatch"),
        ({"password_file": "bert"}, "Not authorized"),
    ],
)
async def test_a_wrong_certificate_name_or_password_is_refused(secured, tmp_path, capsys, changes, problem):
    changes = {key: tmp_path / value if value and key != "host" else value for key, value in changes.items()}
    async with secured() as broker:
        task = asyncio.create_task((mqtt := connection(broker, tmp_path, "anna", **changes)).run())
        await until(lambda: mqtt.tried)
        task.cancel()
    assert problem in mqtt.problem and "secret-" not in mqtt.problem + str(capsys.readouterr())


async def test_a_client_certificate_can_stand_for_the_password(secured, tmp_path):
    files = {"cert_file": tmp_path / "certs/clients-ca.crt", "key_file": tmp_path / "certs/clients-ca.key"}
    async with secured(certificates=True) as broker:
        async with running(connection(broker, tmp_path, "anna", username=None, password_file=None, **files)) as mqtt:
            assert mqtt.problem is None
        task = asyncio.create_task((mqtt := connection(broker, tmp_path, "anna")).run())
        await until(lambda: mqtt.tried)
        task.cancel()
        assert mqtt.problem


async def test_the_service_unit_verifies_and_is_well_sandboxed(tmp_path):
    unit = (ROOT / "systemd/edged.service").read_text()
    (tmp_path / "edged.service").write_text(unit.replace("/opt/edged/current/bin", str(Path(sys.executable).parent)))
    verified = await program("systemd-analyze", "verify", tmp_path / "edged.service")
    assert verified.returncode == 0 and "edged" not in verified.stderr
    scored = await program("systemd-analyze", "security", "--offline=true", tmp_path / "edged.service")
    assert float(re.search(r"exposure level for edged.service: ([\d.]+)", scored.stdout)[1]) <= 3.0


def test_the_brokers_set_up_gives_its_password_file_to_the_user_that_reads_it():
    shipped = (ROOT / "deploy/mosquitto/edged.conf").read_text()
    (file,) = re.findall(r"(?m)^password_file (.*)", shipped)
    assert f"chown mosquitto {file}" in shipped
