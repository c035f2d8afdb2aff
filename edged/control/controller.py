"""Put the controller together. Nothing below this asks which mode or which way of steering it is in."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

from edged.control.building import ThermalModel
from edged.control.guaranteed.strategy import CAUTION, cap_promise
from edged.control.mpc import Promise, Tracker, Tracking, Trust, plain, robust, tracker_for
from edged.control.paper.strategy import EXACT, FAITH
from edged.control.settings import Settings
from edged.control.supervision import FULL, LEAST, Authority, only_watching


@dataclass(frozen=True)
class Controller:
    settings: Settings
    promise: Promise
    trust: Trust
    authority: Authority
    tracking: Tracking
    tracker: Callable[[ThermalModel], Tracker]  # Kept for as long as the model is, so that OSQP starts warm.


def assemble(settings: Settings) -> Controller:
    options = settings.options
    cap = cap_promise(settings.pump, options.robust_tracking)
    promise, authority = (EXACT, FULL) if options.promise == "exact" else (cap, LEAST)
    trust, tracking = CAUTION if options.adapt else FAITH, robust if options.robust_tracking else plain
    tracker = lru_cache(maxsize=1)(partial(tracker_for, options=options))
    return Controller(
        settings, promise, trust, only_watching(authority) if options.watch_only else authority, tracking, tracker
    )
