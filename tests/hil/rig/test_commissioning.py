"""`edged init` and `edged check`, against `edged-hil serve`."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import edged

from edged.base.errors import InputError
from edged.cli.setup.writing import Choices, write_configuration
from edged.config import load_config
from edged.devices.profile import load_profile, shipped
from hil.field.brokers import free_port


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The configuration that `serve` suggests."""
    folder = tmp_path_factory.mktemp("served")
    flags = ["--pump", "idm", "--modbus-port", "0", "--mqtt-port", "0", "--hours", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "hil", "serve", *flags], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            guide = "".join(iter(lambda: server.stdout.readline() or "Stop with Ctrl-C.\n", "Stop with Ctrl-C.\n"))
            assert edged(*shlex.split(guide.split("  edged ")[1].replace("\\\n", "")), cwd=folder).returncode == 0
            yield (folder / "site.toml").read_text()
        finally:
            server.terminate()


def check(folder, config, wait=5):
    (folder / "site.toml").write_text(config)
    done = edged("check", "--wait", wait, cwd=folder)
    return done.returncode, " ".join(done.stdout.split())


def test_check_shows_each_value_with_its_unit(served, tmp_path):
    code, shown = check(tmp_path, served, wait=30)
    assert code == 0 and "None failed" in shown and not (tmp_path / "state").exists()
    for line in (
        r"heat_pump outdoor_c \S+ °C",
        r"meter power_w \S+ W",
        r"reading room_c \S+ °C",
        r"prices \S+ per kWh",
        "surplus set to 0 W",
    ):
        assert re.search(line, shown)


def test_check_names_the_likely_cause_of_each_failure(served, tmp_path):
    profile = (Path(__file__).parents[3] / "edged/devices/profiles/idm.toml").read_text()
    profile = profile.replace("address = 1000", "address = 1001").replace(
        '1050, type = "f32", word_order = "low_first"', '1050, type = "f32"'
    )
    (tmp_path / "mine.toml").write_text(profile.replace("address = 1364", 'table = "input", address = 1364'))
    wrong = (
        served.replace('"idm"', '"mine.toml"')
        .replace("device_id = 3", "device_id = 9")
        .replace('"temperature"', '"temp"')
    )
    wrong = re.sub(r'(profile = "sunspec"\nhost = .*\nport = )\d+', rf"\g<1>{free_port()}", wrong).replace(
        "house/prices", "house/price"
    )
    code, shown = check(tmp_path, wrong)
    assert code == 1
    for cause in (
        "off by one (edged counts from 0): address = 1000 gives",
        "table = 'holding' gives",
        "device_id 9 is likely wrong: 3 answers",
        "cannot connect to 127.0.0.1",
        "no field 'temp'; its fields are: 'temperature', 'battery'",
        "nothing came on hil/house/price",
    ):
        assert cause in shown


@pytest.mark.parametrize("pump", [name for name in shipped() if load_profile(name).kind == "heat_pump"])
def test_init_writes_a_configuration_that_loads_and_never_replaces_one(tmp_path, pump):
    topic = 'a "quoted"\\topic'
    choices = Choices(
        "home",
        "Europe/Oslo",
        (60, 10),
        "127.0.0.1",
        pump,
        "/dev/ttyS9#7",
        3000,
        "127.0.0.1",
        5000,
        "sdm120",
        None,
        topic,
        "awattar",
        "at",
        "t",
    )
    write_configuration(choices, path := tmp_path / "site.toml")
    config = load_config(path)
    assert (config.heat_pump.device_id, config.readings["room_c"].topic, config.pv_forecast.source) == (
        7 if config.heat_pump.is_on_modbus else None,
        topic,
        "pvlib",
    )
    with pytest.raises(InputError, match="exists"):
        write_configuration(choices, path)
