"""OCHRE's own environment: where it is, the files that it ships, and the driver's process in it."""

import atexit
import contextlib
import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from edged.base import InputError

VERSION = "0.9.2"
WEATHER = "US_CO_Denver"
_SET_UP = "run `make ochre`, and give --ochre .venv-ochre or OCHRE_DIR"
# As `python -I`, which would ignore the seed. OCHRE sums over sets, so with no fixed order no two runs are alike.
_ISOLATED = {"PYTHONHASHSEED": "0", "PYTHONSAFEPATH": "1", "PYTHONNOUSERSITE": "1"}
_idle: dict[Path, list["Driver"]] = {}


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


class Driver:
    """OCHRE takes seconds to load, so a process serves one house after another."""

    def __init__(self, python: Path) -> None:
        self._python, self._said = python, tempfile.TemporaryFile("w+")  # noqa: SIM115 - `_end` closes it.
        command = [str(python), str(Path(__file__).with_name("driver.py"))]
        env = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")} | _ISOLATED
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._said, text=True, env=env
            )
        except OSError as error:
            raise InputError(f"{python} cannot be run: {error.strerror}") from None
        atexit.register(self._end)

    def call(self, *request: object) -> list[float]:
        assert self._process.stdin and self._process.stdout
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps(request), file=self._process.stdin, flush=True)
        if not (line := self._process.stdout.readline()):
            status = self._process.wait()
            self._said.seek(0)
            raise InputError(f"OCHRE ended with status {status}. {self._said.read().strip()[-300:]}")
        reply: list[float] | dict[str, str] = json.loads(line)
        if isinstance(reply, dict):
            raise InputError(f"OCHRE failed: {reply['error']}")
        return reply

    def release(self) -> None:
        if self._process.poll() is None:
            _idle.setdefault(self._python, []).append(self)

    def _end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._said.close()


def driver_for(python: Path) -> Driver:
    return _idle[python].pop() if _idle.get(python) else Driver(python)
