"""Put the controller together. Nothing below this asks which mode or which way of steering it is in."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from edged.control.building import ThermalModel
from edged.control.guaranteed.plan import plain_plan
from edged.control.guaranteed.strategy import CAP, CAP_IN_BLOCKS, CAUTION
from edged.control.mpc import Promise, Tracker, Tracking, Trust, plain, robust, tracker_for
from edged.control.paper.strategy import EXACT, FAITH
from edged.control.settings import Settings


@dataclass(frozen=True)
class Controller:
    settings: Settings
    promise: Promise
    trust: Trust
    tracking: Tracking
    tracker: Callable[[ThermalModel], Tracker]  # Kept for as long as the model is, so that OSQP starts warm.


def assemble(settings: Settings) -> Controller:
    options = settings.options
    cap = CAP if settings.pump.modulates else CAP_IN_BLOCKS
    cap, tracking = (cap, robust) if options.robust_tracking else (replace(cap, plan=plain_plan), plain)
    tracker = lru_cache(maxsize=1)(partial(tracker_for, options=options))
    promise, trust = EXACT if options.promise == "exact" else cap, CAUTION if options.adapt else FAITH
    return Controller(settings, promise, trust, tracking, tracker)
