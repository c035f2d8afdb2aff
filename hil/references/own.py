"""A researcher's own controller, named as `module:name`. docs/research.md says what it gets and gives."""

import importlib
import inspect
import math
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from edged.base import Array, InputError, iso
from hil.field.devices import Field
from hil.references.drive import Steer
from hil.trial import REFERENCES, STEP_S


@dataclass(frozen=True)
class Seen:
    """What edged would know too. Fields may be added, but none is renamed or removed."""

    time: float
    step_s: int
    rated_w: float
    room_c: float
    outdoor_c: float
    solar_w_m2: float
    spare_pv_w: float
    price_per_kwh: Array
    forecast_outdoor_c: Array
    forecast_solar_w_m2: Array
    forecast_pv_w: Array


def _attempt(spec: str, when: str, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "importlib" not in frame.filename]
        where = f" ({frames[-1].filename}, line {frames[-1].lineno})" * (frames[-1].filename != __file__)
        raise InputError(f"--controller {spec}: {when}: {type(error).__name__}: {error}{where}") from None


def load_controller(spec: str) -> Any:
    """The module is looked for in the working folder too. A class is instantiated, once for each run."""
    module_name, _, name = spec.rpartition(":")
    if not (module_name and name):
        known = ", ".join(name for name in ("edged", *REFERENCES) if name != "optimum")
        raise InputError(f"--controller {spec}: use {known}, or your own as module:name")
    if module_name.endswith(".py") or "/" in module_name:
        raise InputError(f"--controller {spec}: name the module, not its file: {Path(module_name).stem}:{name}")
    sys.path += [folder for folder in [str(Path.cwd())] if folder not in sys.path]
    module = _attempt(spec, f"{module_name} cannot be imported", lambda: importlib.import_module(module_name))
    if not callable(found := getattr(module, name, None)):
        own = [key for key, value in vars(module).items() if getattr(value, "__module__", None) == module.__name__]
        raise InputError(f"--controller {spec}: {module_name} has no such function or class; it has: {', '.join(own)}")
    controller = _attempt(spec, "it cannot be built", found) if inspect.isclass(found) else found
    _attempt(spec, "it must take one argument", lambda: inspect.signature(controller).bind(None))
    return controller


def own_controller(spec: str) -> Steer:
    controller = load_controller(spec)

    def steer(field: Field, step: int) -> float | None:
        ahead, read = field.conditions.published(step), field.sensed
        now = field.time, STEP_S, field.plant.rated_w, read.room_c, read.outdoor_c, read.solar_w_m2, field.spare_pv_w
        seen = Seen(*now, *(ahead[name].copy() for name in ("price_per_kwh", "outdoor_c", "solar_w_m2", "pv_w")))
        power_w = _attempt(spec, f"at {iso(field.time)}", lambda: controller(seen))
        if power_w is None:
            return None
        if isinstance(power_w, bool) or not (isinstance(power_w, Real) and math.isfinite(power_w)):
            raise InputError(f"--controller {spec}: at {iso(field.time)} it gave {power_w!r:.60}; give watts, or None")
        return float(power_w)

    return steer
