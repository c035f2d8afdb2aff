"""One running FMU. Its steps call the library directly, with arrays that are made once."""

import ctypes
import functools
import os
import re
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from edged.base import InputError
from hil.plants.fmu.variables import Setting
from hil.plants.fortran import LIBGFORTRAN, provide_libgfortran

_WARNING, _DISCARD, _ERROR, _FATAL = 1, 2, 3, 4
_STATUSES = {_DISCARD: "discard", _ERROR: "error", _FATAL: "fatal"}

# FMPy's proxy, which formats the messages, has one logger for the whole process.
_complaints: deque[str] = deque(maxlen=3)


@functools.cache
def _callbacks() -> Any:
    from fmpy import fmi2
    from fmpy.logging import addLoggerProxy

    def log(_environment: int, _name: bytes, status: int, _category: bytes, message: bytes | None) -> None:
        if status >= _WARNING and message:
            _complaints.append(" ".join(message.decode(errors="replace").split())[:300])

    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(log)
    callbacks.allocateMemory, callbacks.freeMemory = (
        fmi2.defaultCallbacks.allocateMemory,
        fmi2.defaultCallbacks.freeMemory,
    )
    addLoggerProxy(ctypes.byref(callbacks))
    return callbacks


def _said() -> str:
    return f". It said: {' | '.join(_complaints)}" if _complaints else ""


def _load(folder: Path, description: Any, retry: bool = True) -> Any:
    from fmpy.fmi2 import FMU2Slave

    here, name = Path.cwd(), description.coSimulation.modelIdentifier
    try:
        return FMU2Slave(guid=description.guid, unzipDirectory=str(folder), modelIdentifier=name, instanceName="plant")
    except Exception as error:  # FMPy raises no narrower kind.
        os.chdir(here)  # It has stayed in the library's folder.
        cause = str(error.__context__ or error).replace(f"{folder}{os.sep}", "")
    if retry and LIBGFORTRAN in cause:
        provide_libgfortran()
        return _load(folder, description, retry=False)
    if missing := re.match(r"(\S+): cannot open shared object", cause):
        raise InputError(f"it needs the library {missing[1]}; install it, or add its folder to LD_LIBRARY_PATH")
    raise InputError(f"its binary cannot be loaded: {cause}" + ("" if retry else f"; install {LIBGFORTRAN}"))


class Instance:
    def __init__(self, folder: Path, description: Any, inputs: Sequence[int], outputs: Sequence[int]) -> None:
        self._fmu = _load(folder, description)
        _complaints.clear()
        try:
            self._fmu.instantiate(callbacks=_callbacks())
        except Exception:
            self._fmu.freeLibrary()
            raise InputError(f"the FMU could not be instantiated{_said()}") from None
        self._library, self._component = self._fmu.dll, self._fmu.component
        self.time, self._running, self._status = 0.0, False, 0
        self.inputs, self._outputs = (ctypes.c_double * len(inputs))(), (ctypes.c_double * len(outputs))()
        self._set = (self._component, (ctypes.c_uint * len(inputs))(*inputs), len(inputs), self.inputs)
        self._get = (self._component, (ctypes.c_uint * len(outputs))(*outputs), len(outputs), self._outputs)

    def _failure(self, function: str, status: int) -> InputError:
        self._status = status
        how = _STATUSES.get(status, status)
        return InputError(f"the FMU failed at its time {self.time:.10g} s: {function} returned {how}{_said()}")

    def start(self, time: float, settings: Sequence[Setting]) -> None:
        """`inputs` holds the first values."""
        from fmpy.fmi1 import FMICallException

        self.time = time
        try:
            self._fmu.setupExperiment(startTime=time)
            for setting in settings:
                getattr(self._fmu, f"set{setting.kind}")([setting.reference], [setting.value])
            self._fmu.fmi2SetReal(*self._set)
            self._fmu.enterInitializationMode()
            self._fmu.exitInitializationMode()
        except FMICallException as error:
            raise self._failure(error.function, error.status) from None
        self._running = True

    def outputs(self) -> list[float]:
        if (status := self._library.fmi2GetReal(*self._get)) > _WARNING:
            raise self._failure("fmi2GetReal", status)
        return self._outputs[:]

    def step(self, seconds: float) -> None:
        """With `inputs` held."""
        _complaints.clear()
        if (status := self._library.fmi2SetReal(*self._set)) > _WARNING:
            raise self._failure("fmi2SetReal", status)
        if (status := self._library.fmi2DoStep(self._component, self.time, seconds, 1)) > _WARNING:
            raise self._failure("fmi2DoStep", status)
        self.time += seconds

    def close(self) -> None:
        """The standard forbids terminating after an error, and any call after a fatal one."""
        if self._running and self._status < _ERROR:
            self._library.fmi2Terminate(self._component)
        if self._status != _FATAL:
            self._fmu.freeInstance()
