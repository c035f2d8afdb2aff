"""Which fault comes when."""

from dataclasses import dataclass

import numpy as np

# By kind: its share of the faults that are not kills, and the most steps that it lasts.
KINDS = {
    "broker_restart": (2, 1),
    "modbus_lost": (2, 4),
    "modbus_slow": (2, 4),
    "modbus_garbled": (2, 4),
    "sensor_dead": (1.5, 32),
    "sensor_frozen": (0.5, 24),
    "sensor_implausible": (1, 6),
    "feeds_missing": (0.3, 1),
    "solver_hung": (0.5, 1),
    "solver_killed": (1, 1),
    "clock_back": (0.4, 4),
    "clock_forward": (0.4, 4),
    "request_repeated": (2, 1),
    "request_reordered": (2, 1),
    "request_oversized": (2, 1),
}
KILLS_SHARE = 0.2
KILLS_END_AT = 0.7  # Of the run. After that one process runs on, so that a leak would show.
CALM_STEPS = 3  # After each fault, so that its recovery is seen apart from the next fault.
_FIRST_STEP = 6


@dataclass(frozen=True)
class Fault:
    kind: str
    first: int
    end: int  # The step after its last.


def schedule(rng: np.random.Generator, steps: int, count: int) -> list[Fault]:
    """Up to `count` faults that do not overlap. Every kind comes once before any comes twice."""
    kills, shares = round(count * KILLS_SHARE), np.array([share for share, _ in KINDS.values()])
    others = [*KINDS, *rng.choice(list(KINDS), count, p=shares / shares.sum()).tolist()][: count - kills]
    rng.shuffle(others)
    split = max(0, round(count * KILLS_END_AT) - kills)
    kinds = rng.permutation(["kill"] * kills + others[:split]).tolist() + others[split:]
    lengths = [int(rng.integers(1, KINDS.get(kind, (0, 3))[1] + 1)) for kind in kinds]
    spare = max(0, steps - _FIRST_STEP - sum(lengths) - CALM_STEPS * (len(kinds) + 1))
    faults, at = [], _FIRST_STEP
    for kind, length, gap in zip(kinds, lengths, rng.multinomial(spare, np.full(count, 1 / count)), strict=True):
        faults.append(Fault(kind, at + int(gap), at + int(gap) + length))
        at = faults[-1].end + CALM_STEPS
    return [fault for fault in faults if fault.end + CALM_STEPS <= steps]
