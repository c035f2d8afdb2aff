"""Where OCHRE is installed, and the files that it ships."""

from dataclasses import dataclass
from pathlib import Path

from edged.base import InputError

VERSION = "0.9.2"
WEATHER = "US_CO_Denver"
_SET_UP = "run `make ochre`, and give --ochre .venv-ochre or OCHRE_DIR"


@dataclass(frozen=True)
class Environment:
    python: Path
    house: Path
    schedule: Path
    weather: Path


def environment_at(folder: Path | None) -> Environment:
    if folder is None:
        raise InputError(f"this needs OCHRE: {_SET_UP}")
    python = folder.absolute() / "bin" / "python"
    found = next(folder.absolute().glob(f"lib/python*/site-packages/ochre_nrel-{VERSION}.dist-info"), None)
    if not (found and python.is_file()):
        raise InputError(f"{folder} is not a virtual environment with ochre-nrel {VERSION}; {_SET_UP}")
    inputs, weathers = (found.parent / "ochre" / "defaults" / name for name in ("Input Files", "Weather"))
    weather = weathers / "USA_CO_Denver.Intl.AP.725650_TMY3.epw"
    return Environment(python, inputs / "bldg0112631-up11.xml", inputs / "bldg0112631_schedule.csv", weather)
