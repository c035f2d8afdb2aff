"""OCHRE's own environment: where it is, and the files that it ships."""

from dataclasses import dataclass
from pathlib import Path

from hil.plants.apart import packages_in

VERSION = "0.9.2"
WEATHER = "US_CO_Denver"


@dataclass(frozen=True)
class Environment:
    python: Path
    house: Path
    schedule: Path
    weather: Path


def environment_at(folder: Path | None) -> Environment:
    python, packages = packages_in(folder, "OCHRE", "ochre-nrel", VERSION)
    inputs, weathers = (packages / "ochre" / "defaults" / name for name in ("Input Files", "Weather"))
    weather = weathers / "USA_CO_Denver.Intl.AP.725650_TMY3.epw"
    return Environment(python, inputs / "bldg0112631-up11.xml", inputs / "bldg0112631_schedule.csv", weather)
