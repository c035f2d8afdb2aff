"""Energym's own FMUs, run by FMPy from a checkout. Nothing is written to it, and none of its code is run."""

import platform
import shutil
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from edged.base import InputError
from hil.plants.fortran import provide_libgfortran
from hil.plants.plant import Reading

YEAR_S = 365 * 86400
_KELVIN = 273.15
_SIMPLE = {"P_nominal": 5e3, "COP_nominal": 5.0, "therm_cond_G": 500.0, "heat_capa_C": 1e7, "QRooInt_flow": 700.0}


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
    "SwissHouseRSlaA2W-v0": _Kind("swiss_house", "HP_u_RSla_1RC_Sun_A2W", {}, 0.03),
    "SwissHouseRSlaW2W-v0": _Kind("swiss_house", "HP_u_RSla_1RC_Sun_W2W", {}, 0.03),
}
WEATHERS = {
    "CH_VD_Lausanne": "Lausanne_Fixed",
    "CH_BS_Basel": "Basel_Fixed",
    "CH_GE_Geneva": "Geneva_Fixed",
    "CH_GR_Davos": "Davos_Fixed",
    "CH_TI_Bellinzona": "Bellinzona_Fixed",
    "CH_ZH_Maur": "Switzerland_CHE_Maur",
}


def second_of_year(time: float) -> float:
    return (time - datetime(datetime.fromtimestamp(time, UTC).year, 1, 1, tzinfo=UTC).timestamp()) % YEAR_S


def seconds_left(time: float) -> float:
    """An FMU can hang where its weather wraps around, so none is run past the end of its year."""
    return YEAR_S - 3600 - second_of_year(time)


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


class EnergymPlant:
    def __init__(self, checkout: Path | None, name: str, weather: str, start: float) -> None:
        if name not in PLANTS:
            raise InputError(f"the harness has no Energym plant {name!r}; use one of: {', '.join(PLANTS)}")
        if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
            raise InputError("Energym's plants run on x86-64 Linux only; use --plant builtin")
        import fmpy
        from fmpy.fmi2 import FMU2Slave

        kind = PLANTS[name]
        archive = _in_checkout(checkout, kind.family, "fmus", "linux", f"{kind.fmu}.fmu")
        climate = weather_file(checkout, weather, kind.family)
        provide_libgfortran()
        self._folder = tempfile.TemporaryDirectory(prefix="edged-fmu-")
        fmpy.extract(archive, self._folder.name)
        shutil.copyfile(climate, next(Path(self._folder.name).rglob("*.mos")))
        description = fmpy.read_model_description(self._folder.name, validate=False)
        self._reference = {variable.name: variable.valueReference for variable in description.modelVariables}
        self._fmu = FMU2Slave(
            guid=description.guid,
            unzipDirectory=self._folder.name,
            modelIdentifier=description.coSimulation.modelIdentifier,
            instanceName="plant",
        )
        self._water = kind.water
        self._time = second_of_year(start)
        self._fmu.instantiate()
        self._fmu.setupExperiment(startTime=self._time)
        self._set(kind.parameters | {"u": 0.0})
        self._fmu.enterInitializationMode()
        self._fmu.exitInitializationMode()
        self.rated_w, self.curve_slope = self._get("P_nominal")[0], kind.curve_slope

    def _set(self, values: dict[str, float]) -> None:
        self._fmu.setReal([self._reference[name] for name in values], list(values.values()))

    def _get(self, *names: str) -> list[float]:
        return list(self._fmu.getReal([self._reference[name] for name in names]))

    def read(self) -> Reading:
        room, outdoor, sun, water = self._get("temRoo.T", "TOut.T", "sunRad.y", self._water)
        return Reading(room - _KELVIN, outdoor - _KELVIN, max(sun, 0.0), water - _KELVIN)

    def step(self, power_w: float, seconds: float) -> None:
        self._set({"u": min(max(power_w / self.rated_w, 0.0), 1.0)})
        self._fmu.doStep(currentCommunicationPoint=self._time, communicationStepSize=seconds)
        self._time += seconds

    def close(self) -> None:
        self._fmu.terminate()
        self._fmu.freeInstance()
        self._folder.cleanup()
