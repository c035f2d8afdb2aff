"""The driver's process. OCHRE takes seconds to load, so a process serves one house after another."""

import atexit
import contextlib
import json
import subprocess
import tempfile
from pathlib import Path

from edged.base import InputError

_idle: dict[Path, list["Driver"]] = {}


class Driver:
    def __init__(self, python: Path) -> None:
        self._python, self._said = python, tempfile.TemporaryFile("w+")  # noqa: SIM115 - `_end` closes it.
        command = [str(python), "-I", str(Path(__file__).with_name("driver.py"))]
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._said, text=True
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
