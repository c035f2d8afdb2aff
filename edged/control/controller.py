"""Put the controller together. Nothing below this asks which mode it is in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from edged.control.building import ThermalModel
from edged.control.guaranteed.strategy import CAP, CAUTION
from edged.control.mpc import Promise, Tracker, Trust, tracker_for
from edged.control.paper.strategy import EXACT, FAITH
from edged.control.settings import Settings


@dataclass(frozen=True)
class Controller:
    settings: Settings
    promise: Promise
    trust: Trust
    tracker: Callable[[ThermalModel], Tracker]  # Kept for as long as the model is, so that OSQP starts warm.


def assemble(settings: Settings) -> Controller:
    options = settings.options
    tracker = lru_cache(maxsize=1)(partial(tracker_for, options=options))
    return Controller(
        settings, EXACT if options.promise == "exact" else CAP, CAUTION if options.adapt else FAITH, tracker
    )
