"""A researcher's own controller, named as `module:name`. The researcher's guide says what it gets."""

import importlib
import inspect
import math
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from edged.base import Array, InputError, iso
from hil.references.drive import Site, Steer
from hil.references.following import Follower
from hil.references.levers import Lever, Wishes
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
    export_per_kwh: float
    household_w: float
    tank_c: float | None
    drawn_w: float
    duty: str
    levers: Mapping[str, Lever]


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
        known = ", ".join(name for name in ("edged", *REFERENCES, "emhass") if name != "optimum")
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


def seen_at(site: Site, step: int) -> Seen:
    conditions, read, drew = site.conditions, site.sensed, site.draw
    ahead = conditions.published(step)
    price, outdoor_c, sun, pv_w = (ahead[name].copy() for name in ("price_per_kwh", "outdoor_c", "solar_w_m2", "pv_w"))
    return Seen(
        site.time, STEP_S, site.plant.rated_w, read.room_c, read.outdoor_c, read.solar_w_m2, site.spare_pv_w,
        price, outdoor_c, sun, pv_w, conditions.export_per_kwh, float(conditions.household_w[step]),
        read.tank_c, drew.power_w, drew.duty, dict(site.levers),
    )  # fmt: skip


def _is_a_number(value: object) -> bool:
    return not isinstance(value, bool) and isinstance(value, Real) and math.isfinite(value)


def _fault_in(given: object, levers: Mapping[str, Lever]) -> str | None:
    if not isinstance(given, Mapping):
        return None if given is None or _is_a_number(given) else "give watts, or None, or a dict of levers"
    for name, value in given.items():
        if name not in levers:
            return f"this pump's levers are {', '.join(levers)}"
        states = levers[name].states
        if value is not None and not (value in states if states else _is_a_number(value)):
            return f"{name} takes {' or '.join(states) or 'a number'}"
    return None


def own_controller(spec: str) -> Steer:
    controller, follower = load_controller(spec), Follower()

    def steer(site: Site, step: int) -> Wishes:
        given = _attempt(spec, f"at {iso(site.time)}", lambda: controller(seen_at(site, step)))
        if fault := _fault_in(given, site.levers):
            raise InputError(f"--controller {spec}: at {iso(site.time)} it gave {given!r:.60}; {fault}")
        if given is None:
            return {}
        return given if isinstance(given, Mapping) else follower.wishes(site, float(given))

    return steer
