"""A program that needs a virtual environment of its own. A script in it answers each line of JSON with one."""

import atexit
import contextlib
import json
import os
import subprocess
import tempfile
from pathlib import Path

from edged.base import InputError

# As `python -I`, which would ignore the seed. OCHRE sums over sets, so with no fixed order no two runs are alike.
_ISOLATED = {"PYTHONHASHSEED": "0", "PYTHONSAFEPATH": "1", "PYTHONNOUSERSITE": "1"}
_idle: dict[tuple[Path, Path], list["Driver"]] = {}


def packages_in(folder: Path | None, name: str, package: str, version: str) -> tuple[Path, Path]:
    """The environment's Python, and the folder of its packages."""
    set_up = f"run `make {name.lower()}`, and give --{name.lower()} .venv-{name.lower()} or {name}_DIR"
    if folder is None:
        raise InputError(f"this needs {name}: {set_up}")
    python = folder.absolute() / "bin" / "python"
    record = f"lib/python*/site-packages/{package.replace('-', '_')}-{version}.dist-info"
    if not ((found := next(folder.absolute().glob(record), None)) and python.is_file()):
        raise InputError(f"{folder} is not a virtual environment with {package} {version}; {set_up}")
    return python, found.parent


class Driver:
    """Such a program takes seconds to load, so a process serves one house after another."""

    def __init__(self, name: str, python: Path, script: Path) -> None:
        self._name, self._key = name, (python, script)
        self._said = tempfile.TemporaryFile("w+")  # noqa: SIM115 - `_end` closes it.
        command = [str(python), str(script)]
        env = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")} | _ISOLATED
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
            raise InputError(f"{self._name} ended with status {status}. {self._said.read().strip()[-300:]}")
        reply: list[float] | dict[str, str] = json.loads(line)
        if isinstance(reply, dict):
            raise InputError(f"{self._name} failed: {reply['error']}")
        return reply

    def release(self) -> None:
        if self._process.poll() is None:
            _idle.setdefault(self._key, []).append(self)

    def _end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._said.close()


def driver_for(name: str, python: Path, script: Path) -> Driver:
    return idle.pop() if (idle := _idle.get((python, script))) else Driver(name, python, script)
