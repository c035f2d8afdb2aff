import re
import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from support import edged, site_file

from edged.base.errors import InputError
from edged.cli import commands
from edged.cli.reference import models, reference, tables
from edged.config import Config, load_config

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"heat_pump": {"rated_power": 1}}, "heat_pump.rated_power: no such key; did you mean rated_power_w?"),
        ({"heat_pump": {"rated_power_w": None}}, "heat_pump.rated_power_w: it is missing; add it"),
        ({"heat_pump": {"profile": "luxtronic"}}, "heat_pump.profile: no such profile; use"),
        ({"heat_pump": {"profile": "stiebel"}}, "readings.room_c: no device gives it; add"),
        ({"heat_pump": {"steering": "switch"}}, "heat_pump.steering: this device cannot be steered so; use cap"),
        ({"heat_pump": {"port": 70000}}, "heat_pump.port: it should be less than or equal to 65535"),
        ({"comfort": {"low_c": 25}}, "comfort: low_c, setpoint_c and high_c are 25, 21 and 24; make them rise"),
        ({"site": {"id": "a/#"}}, "site.id: it is part of every topic; use"),
        ({"site": {"timezone": "Berlin"}}, "site.timezone: 'Berlin' is not a time zone; use"),
        ({"mqtt": {"host": "broker.example.com"}}, "mqtt: the broker is on another host; set tls = true"),
        ({"mqtt": {"password": "hunter2"}}, "mqtt.password: no such key; did you mean password_file?"),
        ({"weather": {"source": "open_meteo"}}, "site.latitude: the weather or PV forecast needs it; add"),
        ({"readings": {"room_c": {"topic": "t", "unit": "kW"}}}, "readings.room_c.unit: 'kW' is not a unit"),
        ({"control": {"mode": "paper"}}, "model.file: with this mode or with learn = false, no model is learnt"),
        ({"model": {"file": "gone.json"}}, "model.file: "),
    ],
)
def test_a_wrong_configuration_names_the_file_the_key_and_the_fix(tmp_path, sections, message):
    with pytest.raises(InputError) as caught:
        load_config(path := site_file(tmp_path, **sections))
    assert f"{path}: {message}" in str(caught.value) and "hunter2" not in str(caught.value)


def test_the_daemon_stops_on_it_without_a_traceback(tmp_path):
    (tmp_path / "site.toml").write_text("[comfort]\nlow_c = 19,5\n")
    done = edged("run", cwd=tmp_path)
    assert done.returncode == 2 and re.fullmatch(r"error: site.toml: .*line 2.* low_c: write numbers .*\n", done.stderr)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_works(tmp_path, encoding):
    path = site_file(tmp_path, readings={"room_c": {"topic": "küche", "unit": "°F"}})
    clean = load_config(path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == clean


def test_a_users_own_profile_is_found_beside_the_configuration(tmp_path):
    text = (ROOT / "edged/devices/profiles/lambda.toml").read_text()
    (tmp_path / "mine.toml").write_text(text.replace("address = 103", "address = 1012"))
    config = load_config(site_file(tmp_path, heat_pump={"profile": "mine.toml"}))
    assert config.heat_pump.profile.read["power_w"].address == 1012 and config.settings().pump.lowest_cap_w is None
    (tmp_path / "mine.toml").write_text(text.replace("release = 0, keep", "keep"))
    with pytest.raises(InputError, match=r"mine.toml: write: nothing releases surplus_w"):
        load_config(tmp_path / "site.toml")


@pytest.mark.parametrize("example", ["modbus.toml", "relay.toml"])
def test_the_example_sites_load_with_their_secrets_as_systemd_credentials(tmp_path, monkeypatch, example):
    (tmp_path / "edged_aggregator-password").write_text("x")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    config = load_config(ROOT / "deploy" / "examples" / example)
    assert config.heat_pump.steering_with(config.commands) == {"modbus.toml": "cap", "relay.toml": "switch"}[example]


def test_every_key_is_in_the_manual():
    def origin(model, name):
        return next(one for one in reversed(model.__mro__) if name in getattr(one, "model_fields", ())), name

    known, manual = models(), (ROOT / "docs" / "configuration.md").read_text()
    assert manual == reference(), "run: edged keys > docs/configuration.md"
    listed = {origin(known[one["model"]], name) for one in tables() for name in " ".join(one["keys"]).split()}
    sections = known.keys() - {"Config", "Contact", "ModelDocument", "TariffPeriod"}
    assert not {origin(known[model], name) for model in sections for name in known[model].model_fields} - listed
    assert all(re.search(rf"[`\[]{name}[`\].]", manual) for name in Config.model_fields)


VALUES = st.recursive(
    st.booleans()
    | st.integers(-(2**63), 2**63 - 1)
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from(["~nobody/x", "a\0"])
    | st.times(),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["start", "topic", "x"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@given(st.data())
def test_any_value_under_any_key_gives_a_configuration_or_a_clear_error(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    shutil.copy(ROOT / "deploy" / "examples" / "relay.toml", path)
    config = tomllib.loads(path.read_text())
    section = data.draw(st.sampled_from(list(Config.model_fields)))
    kinds = [Config.model_fields[section].annotation, *getattr(Config.model_fields[section].annotation, "__args__", ())]
    if keys := [key for kind in kinds for key in getattr(kind, "model_fields", ())]:
        config.setdefault(section, {})[data.draw(st.sampled_from(keys))] = data.draw(VALUES)
    else:
        config[section] = data.draw(VALUES)
    path.write_text(tomli_w.dumps(config))
    try:
        assert load_config(path).settings().pump.rated_w >= 100
    except InputError as error:
        assert str(error).startswith(f"{path}: ")


def test_with_no_file_named_the_one_here_is_used_and_then_the_services(tmp_path, monkeypatch):
    (tmp_path / "etc").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(commands, "SERVICE_FILE", tmp_path / "etc" / "site.toml")
    assert commands.config_file(None) == Path("site.toml")
    assert site_file(tmp_path / "etc") == commands.config_file(None) and commands.config_file(Path("x")) == Path("x")
    assert site_file(tmp_path).samefile(commands.config_file(None))
