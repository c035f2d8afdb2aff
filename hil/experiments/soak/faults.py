"""Which fault comes when."""

from dataclasses import dataclass

import numpy as np

# By kind: its share of the faults, and the most steps that it lasts.
KINDS = {
    "kill": (3, 3),
    "kill_briefly": (1.5, 1),  # For under a minute of a step, in which the pump may draw more.
    "stop": (1, 3),
    "database_damaged": (0.1, 1),
    "disk_full": (1, 6),
    "broker_restart": (2, 1),
    "modbus_lost": (1.5, 4),
    "modbus_slow": (1, 4),
    "modbus_garbled": (1, 4),
    "pump_ignores_caps": (0.5, 12),
    "pump_reboots": (1, 1),
    "pump_restores": (1, 1),  # It restarts with the lowest cap that it was ever given.
    "pump_off": (0.15, 48),
    "meter_stuck": (0.7, 12),  # The pump's meter repeats its power, and goes on counting.
    "meter_reversed": (0.1, 24),  # The site's.
    "sensor_dead": (1, 32),
    "sensor_frozen": (0.5, 24),
    "sensor_implausible": (1, 6),
    "feeds_missing": (0.15, 200),
    "solver_hung": (0.3, 1),
    "solver_killed": (1, 1),
    "clock_back": (0.3, 4),
    "clock_forward": (0.3, 4),
    "clock_year": (0.1, 30),
    "sensor_zero": (0.5, 1),
    "grid_limit": (0.7, 12),
    "cancel": (1, 1),
    "request_repeated": (2, 1),
    "request_reordered": (1.5, 1),
    "request_oversized": (1, 1),
    "request_burst": (0.5, 1),
}
STOPS = ("kill", "kill_briefly", "stop", "database_damaged")
STOPS_END_AT = 0.7  # Of the run. After that one process runs on, so that a leak would show.
_FIRST_STEP, _LAST_CALM_STEPS = 6, 4
_FOLLOWS_SHARE = 0.4  # So many begin during another.


@dataclass(frozen=True)
class Fault:
    kind: str
    first: int
    end: int  # The step after its last.


def _lane(kind: str) -> str:
    """Two faults of one part cannot hold at once."""
    return "daemon" if kind in STOPS else kind.partition("_")[0]


def schedule(rng: np.random.Generator, steps: int, count: int) -> list[Fault]:
    """Up to `count` faults, which may overlap. Every kind comes once before any comes twice."""
    shares = np.array([share for share, _ in KINDS.values()])
    kinds = [*KINDS, *rng.choice(list(KINDS), count, p=shares / shares.sum()).tolist()][:count]
    faults: list[Fault] = []
    busy = {_lane(kind): np.zeros(steps + 1, dtype=bool) for kind in KINDS}
    for kind in kinds:
        last = round(steps * STOPS_END_AT) if kind in STOPS else steps - _LAST_CALM_STEPS
        for _ in range(50 * (last > _FIRST_STEP)):
            first = int(rng.integers(_FIRST_STEP, last))
            if faults and rng.random() < _FOLLOWS_SHARE:
                other = faults[rng.integers(len(faults))]
                first = int(rng.integers(other.first, other.end))
            end = first + int(rng.integers(1, KINDS[kind][1] + 1))
            if end <= last and not busy[_lane(kind)][first - 1 : end + 1].any():
                busy[_lane(kind)][first:end] = True
                faults.append(Fault(kind, first, end))
                break
    return faults
