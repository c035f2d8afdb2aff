"""A user's own FMU as the plant, tried on a tiny one that is compiled here."""

import contextlib
import json
import re
import subprocess
import tomllib
import zipfile
from datetime import date, datetime
from pathlib import Path

import fmpy
import numpy as np
import pytest
import tomli_w
from support import edged, needs

from edged.base.errors import InputError
from hil.field.conditions import make_conditions
from hil.plants.choice import check_plant, make_plant
from hil.references.drive import drive
from hil.rig.past import record_history
from hil.trial import Trial

HEADERS = Path(fmpy.__file__).parent / "c-code"
SOURCE = Path(__file__).with_name("tiny_house.c")
BINARY = f"binaries/{fmpy.platform}/house{fmpy.sharedLibraryExtension}"
START = datetime.fromisoformat("2019-01-03T00:00Z").timestamp()
WEATHER = (np.linspace(0, 10, 101), np.full(101, 50.0))
PARAMETER = 'causality="parameter" variability="fixed"'
VARIABLES = [  # In the order of their references.
    ("power", 'causality="input"', 'Real unit="kW" start="0"'),
    ("weather.outdoor", 'causality="input"', 'Real unit="degC" start="0"'),
    ("weather.sun", 'causality="input"', 'Real start="0"'),
    ("room.T", 'causality="output" initial="exact"', 'Real declaredType="Temperature" start="293.15"'),
    ("radiator.T", 'causality="output"', "Real"),
    ("wall.loss", PARAMETER, 'Real unit="W/K" min="0" start="200"'),
    ("fails_at", PARAMETER, 'Real start="1e99"'),
    ("only_step", PARAMETER, 'Real start="0"'),
    ("clock", 'causality="output"', "Real"),
    ("energy", 'causality="output"', "Real"),
    ("floors", PARAMETER, 'Integer start="1"'),
    ("heated", PARAMETER, 'Boolean start="true"'),
    ("glazing", PARAMETER, 'String start="double"'),
]
DESCRIPTION = (
    '<fmiModelDescription fmiVersion="2.0" modelName="house" guid="1">'
    '<CoSimulation modelIdentifier="house" canHandleVariableCommunicationStepSize="true"/>'
    '<TypeDefinitions><SimpleType name="Temperature"><Real unit="K"/></SimpleType></TypeDefinitions><ModelVariables>'
    + "".join(
        f'<ScalarVariable name="{name}" valueReference="{reference}" {role}><{kind}/></ScalarVariable>'
        for reference, (name, role, kind) in enumerate(VARIABLES)
    )
    + "</ModelVariables><ModelStructure/></fmiModelDescription>"
)
FIXED_STEP = ('Size="true"/>', 'Size="false"/><DefaultExperiment stepSize="100"/>')
MANUAL = (Path(__file__).parents[3] / "docs" / "harness.md").read_text()
MAP = tomllib.loads(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1])


def compiled(folder, *flags):
    """Every function of the standard that the source leaves out does nothing."""
    names = set(re.findall(r"#define (fmi2\w+) +fmi2FullName", (HEADERS / "fmi2Functions.h").read_text()))
    idle = names - set(re.findall(r"fmi2\w+", SOURCE.read_text()))
    (folder / "idle.c").write_text("".join(f"int {name}(void) {{ return 0; }}\n" for name in idle))
    command = [needs("cc"), "-shared", "-fPIC", f"-I{HEADERS}", SOURCE, "idle.c", *flags, "-o", "house.so"]
    subprocess.run(command, cwd=folder, check=True)
    return (folder / "house.so").read_bytes()


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def house(tmp_path, library):
    """Writes the FMU and the manual's map, with changes, and gives the plant's name."""

    def write(xml=("", ""), files=None, **changes):
        with zipfile.ZipFile(tmp_path / "house.fmu", "w") as archive:
            for name, data in (
                {"modelDescription.xml": DESCRIPTION.replace(*xml), BINARY: library} | (files or {})
            ).items():
                if data:
                    archive.writestr(name, data)
        fields = MAP | changes
        for table in ("read", "write", "parameters"):
            fields[table] = {key: value for key, value in (MAP[table] | fields[table]).items() if value is not None}
        (tmp_path / "house.toml").write_text(tomli_w.dumps(fields))
        return str(tmp_path / "house.toml")

    return write


def after(name, steps):
    with contextlib.closing(make_plant(Trial(name), START, WEATHER)) as plant:
        for power_w, seconds in steps:
            plant.step(power_w, seconds)
        return plant.read()


def as_water(variable):
    """Shows any variable in a reading."""
    return {"water_c": {"variable": variable, "unit": "C"}}


def test_the_fmu_gets_the_power_and_the_weather_in_its_own_units(house):
    reading = after(f"fmu:{house(parameters={'wall.loss': 250})}", [(1500, 300)])
    assert reading.room_c == pytest.approx(20 + 300 * (300 * 15 + 2 * 50 - 250 * (20 - 0.05)) / 8e6, abs=1e-9)
    assert reading.water_c == pytest.approx(35 + 300 * (3 * 1500 - 300 * 15) / 6e5)
    assert (reading.outdoor_c, reading.solar_w_m2) == pytest.approx((0.1, 50))


@pytest.mark.parametrize(("unit", "given"), [("W", 1500), ("kW", 1.5), ("share", 0.5)])
def test_the_command_is_in_the_stated_unit_and_within_the_rating(house, unit, given):
    name = house(('unit="kW"', ""), write={"power_w": {"variable": "power", "unit": unit}}, read=as_water("energy"))
    assert after(name, [(1500, 1), (9000, 1), (-5, 1)]).water_c == pytest.approx(3 * given)


def test_fahrenheit_is_converted_both_ways(house):
    name = house(("degC", "degF"), read={"water_c": {"variable": "weather.outdoor", "unit": "°F"}})
    assert after(name, [(0, 600)]).water_c == pytest.approx(0.1)
    assert after(house(("degC", "degF"), read=as_water("weather.outdoor")), []).water_c == pytest.approx(32)


def test_parameters_and_start_values_of_every_type_reach_the_fmu(house):
    given = {
        "wall.loss": None,
        "wall": {"loss": 10},
        "floors": 3,
        "glazing": "single",
        "heated": False,
        "room.T": 283.15,
    }
    reading = after(house(parameters=given), [(3000, 300)])
    assert reading.room_c == pytest.approx(10 + 300 * (300 * 25 + 2 * 50 - 60 * 9.95) / 8e6, abs=1e-9)
    assert reading.water_c == pytest.approx(35 - 300 * 300 * 25 / 6e5)


@pytest.mark.parametrize(("zero", "time"), [("new_year", 172_800), ("start", 0), (date(2019, 1, 2), 86_400)])
def test_time_zero_sets_the_fmus_clock_and_a_failed_step_is_explained(house, zero, time):
    cause = f"house.toml: on 2019-01-03T00:05:00Z .* fmi2DoStep returned error.* the pipe burst after {time + 300} s"
    with pytest.raises(InputError, match=cause):
        after(house(time_zero=zero, parameters={"fails_at": time + 300}), [(0, 300)] * 2)


def test_a_reading_that_is_no_number_is_explained(house):
    with pytest.raises(InputError, match=r"read\.room_c: the FMU gave -inf"):
        after(house(parameters={"wall.loss": 1e307}), [(0, 300)])


@pytest.mark.parametrize(("changes", "step_s"), [({}, 100), ({"step_s": 20}, 20)])
def test_an_fmu_with_a_fixed_step_gets_only_that_step_and_all_the_energy(house, changes, step_s):
    name = house(FIXED_STEP, parameters={"only_step": step_s}, read=as_water("energy"), **changes)
    steps = [(1000, 15), (3000, 37.5), (0, 300), (2000, 247.5)]
    assert after(name, steps).water_c == pytest.approx(sum(w * s for w, s in steps) / 1000)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fmu": "gone.fmu"}, "gone.fmu: No such file"),
        ({"fmu": "house.toml"}, "not a zip archive"),
        ({"files": {"modelDescription.xml": None}}, "no modelDescription.xml"),
        ({"xml": ("</ModelVariables>", "")}, "modelDescription.xml cannot be read"),
        ({"files": {"modelDescription.xml": '<fmiModelDescription fmiVersion="1.0"/>'}}, "it is FMI 1.0"),
        ({"xml": ('"2.0"', '"3.0"')}, "it is FMI 3.0"),
        ({"xml": ("CoSimulation", "ModelExchange")}, "model exchange only"),
        ({"files": {BINARY: None, "binaries/win32/house.dll": "x"}}, "no binary for .*it has win32"),
        ({"files": {BINARY: "text"}}, "binary cannot be loaded"),
        ({"xml": (FIXED_STEP[0], FIXED_STEP[1].replace("100", "900"))}, "cannot vary its step.* 900 s"),
        ({"step_s": 7}, "step_s: it must divide"),
        ({"version": 2}, "version: it should be 1"),
        ({"curve_slop": 1}, "did you mean curve_slope"),
        ({"time_zero": "midnight"}, 'time_zero: use "new_year"'),
        ({"time_zero": date(2020, 1, 1)}, "before its time begins"),
        ({"read": {"room_c": None}}, "read.room_c: it is missing"),
        ({"read": {"room_c": 3}}, "read.room_c: give a variable's name"),
        ({"read": {"room_c": {"variable": "room.T", "units": "K"}}}, "did you mean unit"),
        ({"read": {"room_c": "Room.t"}}, "read.room_c: .* did you mean 'room.T'"),
        ({"read": {"room_c": "floors"}}, "of type Integer"),
        ({"read": {"room_c": "wall.loss"}}, "the unit 'W/K' .* does not fit"),
        ({"read": {"water_c": "radiator.T"}}, "declares no unit for 'radiator.T'"),
        ({"read": {"room_c": {"variable": "room.T", "unit": "C"}}}, "starts at 293.15 °C.* give its unit"),
        ({"write": {"power_w": "room.T"}}, "not an input.* its inputs are 'power'"),
        ({"write": {"power_w": {"variable": "power", "unit": "hp"}}}, "W, kW or share"),
        ({"write": {"power_w": {"variable": "power", "unit": "W"}}}, "declares 'power' in 'kW'"),
        ({"write": {"outdoor_c": {"variable": "weather.sun", "unit": "C"}}}, "the same variable"),
        ({"parameters": {"wall.los": 1}}, "parameters.wall.los: .* did you mean 'wall.loss'"),
        ({"parameters": {"wall.loss": -1}}, "allows 0 to inf"),
        ({"parameters": {"wall.loss": True}}, "give a number"),
        ({"parameters": {"floors": 1.5}}, "give a whole number"),
        ({"parameters": {"energy": 1}}, "it cannot be set"),
    ],
)
def test_a_bad_map_or_fmu_is_refused_with_its_cause(house, changes, cause):
    here = Path.cwd()
    with pytest.raises(InputError, match=f"house.toml: .*{cause}"):
        check_plant(Trial(house(**changes), start=START))
    assert Path.cwd() == here


@pytest.mark.parametrize(
    ("trial", "cause"),
    [
        (Trial("house.fmu"), "give a TOML map"),
        (Trial("castle"), "there is no plant"),
        (Trial("fmu:nowhere"), "nowhere: No such file"),
        (Trial(weather="Mars"), "there is no weather"),
    ],
)
def test_a_wrong_name_is_refused(trial, cause):
    with pytest.raises(InputError, match=cause):
        check_plant(trial)


def test_a_missing_shared_library_is_named(house, tmp_path):
    (tmp_path / "solver.c").write_text("int solver;\n")
    subprocess.run([needs("cc"), "-shared", "solver.c", "-o", "libhousesolver.so"], cwd=tmp_path, check=True)
    name = house(files={BINARY: compiled(tmp_path, "-Wl,--no-as-needed", "-L.", "-lhousesolver")})
    with pytest.raises(InputError, match=r"it needs the library libhousesolver\.so"):
        check_plant(Trial(name))


def test_a_users_fmu_runs_across_new_year(house, tmp_path):
    trial = Trial(house(), start=datetime.fromisoformat("2019-12-31T00:00Z").timestamp(), controller="thermostat")
    assert len(drive(trial, make_conditions(trial), lambda *_: {}, lambda: None).steps) == trial.steps
    record_history(trial, START + 3 * 86400, tmp_path / "history.csv")
    assert (tmp_path / "history.csv").read_text().splitlines()[-1].startswith("2019-01-04T23:55")


@pytest.mark.parametrize("rated_w", [2500, 8000])
def test_with_no_water_temperature_the_pump_left_alone_holds_the_room(house, rated_w):
    trial = Trial(house(read={"water_c": None}, rated_power_w=rated_w), controller="pump")
    steps = drive(trial, make_conditions(trial), lambda *_: {}, lambda: None).steps
    rooms_c = [step["room_end_c"] for step in steps.values()][72:]
    assert min(rooms_c) > 19 and max(rooms_c) < 22.5 and np.mean(rooms_c) == pytest.approx(20.7, abs=0.3)


def test_edged_steers_it_from_the_command_line(house, tmp_path):
    name = house(read={"water_c": None})
    done = edged("run", "--plant", name, "--hours", 1, "--out", tmp_path / "out", module="hil")
    assert done.returncode == 0, done.stderr
    kpis = json.loads((tmp_path / "out" / "kpis.json").read_text())
    assert kpis["discomfort_kh"] == 0 and kpis["gamma1_sum_w"] > 0


def test_an_energym_fmu_runs_through_a_map_with_its_own_weather(energym, tmp_path):
    fmu = energym / "simulation/modelica/swiss_house/fmus/linux/HP_u_RSla_1RC_Sun_A2W.fmu"
    (tmp_path / "swiss.toml").write_text(
        f"version = 1\nfmu = '{fmu}'\nrated_power_w = 1000\n"
        "read = { room_c = 'temRoo.T', outdoor_c = 'TOut.T', solar_w_m2 = 'sunRad.y' }\n"
        "write.power_w = { variable = 'u', unit = 'share' }\n"
    )
    cold, warm = (after(str(tmp_path / "swiss.toml"), [(power_w, 300)] * 144) for power_w in (0, 1000))
    assert 15 < cold.room_c < warm.room_c - 0.2 < 30
    assert warm.solar_w_m2 > 0 and warm.solar_w_m2 != 50 and warm.outdoor_c == cold.outdoor_c
