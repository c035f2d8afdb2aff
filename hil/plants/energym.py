"""Energym's own FMUs, run from a checkout. Nothing is written to it, and none of its code is run."""

import functools
import platform
import re
from dataclasses import dataclass
from pathlib import Path

from edged.base import InputError
from hil.plants.fmu.mapfile import FmuMap
from hil.plants.fmu.plant import FmuPlant
from hil.plants.plant import YEAR_S, Weather

_SIMPLE = {"P_nominal": 5e3, "COP_nominal": 5.0, "therm_cond_G": 500.0, "heat_capa_C": 1e7, "QRooInt_flow": 700.0}
_YEARS = 3  # A run of a year, from the last day of the first, and the forecast after it.
_SWISS = {"P_nominal": 1e3}


@dataclass(frozen=True)
class _Kind:
    family: str
    fmu: str
    parameters: dict[str, float]
    curve_slope: float
    water: str = "sla.vol[1].T"  # In the emitter. The return pipe's sensor stalls when the flow stops.


PLANTS = {
    "SimpleHouseRad-v0": _Kind("simple_house", "HP_u_Rad_1RC_Sun", _SIMPLE, 0.7, "rad.vol[4].T"),
    "SimpleHouseRSla-v0": _Kind("simple_house", "HP_u_RSla_1RC_Sun", _SIMPLE, 0.5),
    "SwissHouseRSlaA2W-v0": _Kind("swiss_house", "HP_u_RSla_1RC_Sun_A2W", _SWISS, 0.03),
    "SwissHouseRSlaW2W-v0": _Kind("swiss_house", "HP_u_RSla_1RC_Sun_W2W", _SWISS, 0.03),
}
WEATHERS = {
    "CH_VD_Lausanne": "Lausanne_Fixed",
    "CH_BS_Basel": "Basel_Fixed",
    "CH_GE_Geneva": "Geneva_Fixed",
    "CH_GR_Davos": "Davos_Fixed",
    "CH_TI_Bellinzona": "Bellinzona_Fixed",
    "CH_ZH_Maur": "Switzerland_CHE_Maur",
}


def _in_checkout(checkout: Path | None, *parts: str) -> Path:
    if checkout is None:
        raise InputError("this needs Energym: clone github.com/bsl546/energym, and give --energym or ENERGYM_DIR")
    path = checkout.joinpath("simulation", "modelica", *parts)
    if not path.is_file():
        raise InputError(f"{path} is missing; is {checkout} a checkout of Energym?")
    return path


def weather_file(checkout: Path | None, weather: str, family: str = "simple_house") -> Path:
    if weather not in WEATHERS:
        raise InputError(f"Energym has no weather {weather!r}; use one of: {', '.join(WEATHERS)}")
    return _in_checkout(checkout, family, "wf", f"{WEATHERS[weather]}.mos")


@functools.cache
def _repeated(weather: Path) -> str:
    """These FMUs can hang where their weather wraps around. So they get a table that outlasts any run."""
    lines = weather.read_text(encoding="latin-1").splitlines()
    rows = [line.split(maxsplit=1) for line in lines if line[:1].isdigit()]
    table = [(float(time), rest) for time, rest in rows]
    for year in range(1, _YEARS):
        later = [(float(time) + year * YEAR_S, rest) for time, rest in rows]
        table += [row for row in later if row[0] > table[-1][0]]
    heading = [re.sub(r"tab1\(\d+", f"tab1({len(table)}", line) for line in lines if not line[:1].isdigit()]
    return "\n".join([*heading, *(f"{time:.1f}\t{rest}" for time, rest in table), ""])


def fmu_file(checkout: Path | None, family: str, fmu: str) -> Path:
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise InputError("Energym's plants run on x86-64 Linux only; use --plant builtin")
    return _in_checkout(checkout, family, "fmus", "linux", f"{fmu}.fmu")


def put_weather(climate: Path, unpacked: Path) -> None:
    next(unpacked.rglob("*.mos")).write_text(_repeated(climate), encoding="latin-1")


def energym_plant(checkout: Path | None, name: str, weather: str, weather_at: Weather, start: float) -> FmuPlant:
    if name not in PLANTS:
        raise InputError(f"the harness has no Energym plant {name!r}; use one of: {', '.join([*PLANTS, 'tank'])}")
    kind = PLANTS[name]
    fields = {
        "version": 1,
        "fmu": fmu_file(checkout, kind.family, kind.fmu),
        "rated_power_w": kind.parameters["P_nominal"],
        "curve_slope": kind.curve_slope,
        "read": {"room_c": "temRoo.T", "outdoor_c": "TOut.T", "solar_w_m2": "sunRad.y", "water_c": kind.water},
        "write": {"power_w": {"variable": "u", "unit": "share"}},
        "parameters": kind.parameters,
    }
    move_there = functools.partial(put_weather, weather_file(checkout, weather, kind.family))
    return FmuPlant(name, FmuMap.model_validate(fields), weather_at, start, move_there)
