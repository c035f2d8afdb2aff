"""A home battery behind SunSpec's models 124 and 160. It is written from those, apart from edged's own."""

import struct
from typing import Protocol

import numpy as np

from edged.base import HOUR_S
from hil.field.register_maps import Words

RESERVE_PERCENT = 10.0
_TAPERS_FROM_PERCENT = 92.0
_AT = 40070  # Model 124, after the common one.
WRITABLE = frozenset(_AT + place for place in (5, 12, 13, 15, 17))


class Cells(Protocol):
    capacity_wh: float
    power_w: float
    percent: float

    def run(self, given_w: float, seconds: float) -> None:
        """Discharging is above zero."""


class DrawnCells:
    """Its inverter loses a share, and a few watts whenever it works."""

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 8])
        self.capacity_wh = 1000 * float(rng.choice([5, 7.5, 10, 13]))
        self.power_w, self.percent = round(self.capacity_wh * rng.uniform(0.4, 0.6), -2), 40.0
        self._kept, self._idle_w = rng.uniform(0.95, 0.975), rng.uniform(5, 20)

    def run(self, given_w: float, seconds: float) -> None:
        taken_w = given_w / self._kept if given_w > 0 else given_w * self._kept
        taken_wh = (taken_w + self._idle_w * (given_w != 0)) * seconds / HOUR_S
        self.percent = min(max(self.percent - 100 * taken_wh / self.capacity_wh, 0), 100)


class HomeBattery:
    """It holds the site's meter at zero, between two rates that a client may set."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.given_w, self._written_at = cells, 0.0, 0.0
        self.words: Words = dict.fromkeys(range(40000, _AT + 26 + 50 + 2), 0)
        self.words |= {40000: 0x5375, 40001: 0x6E53, 40002: 1, 40003: 66, _AT: 124, _AT + 1: 24}
        self.words |= {_AT + 2: round(cells.power_w), _AT + 12: 10000, _AT + 13: 10000}
        self.words |= {_AT + 22: 0xFFFF, _AT + 25: 0xFFFE, _AT + 26: 160, _AT + 27: 48, _AT + 34: 2, _AT + 76: 0xFFFF}
        for at, name in ((_AT + 37, b"StCha 3"), (_AT + 57, b"StDisCha 4")):
            self.words |= dict(enumerate(struct.unpack(">8H", name.ljust(16, b"\0")), at))

    def written(self, time: float) -> None:
        self._written_at = time

    def set_to(self, given_w: float | None) -> None:
        """For a controller that is not edged."""
        rate = round(10000 * min(max((given_w or 0) / self.cells.power_w, -1), 1))
        self.words |= {
            _AT + 5: 3 * (given_w is not None),
            _AT + 12: rate & 0xFFFF,
            _AT + 13: -rate & 0xFFFF,
            _AT + 17: 1,
        }

    def respond(self, short_w: float, time: float, step_s: float) -> None:
        """`short_w` is what the site would import without it."""
        words, cells = self.words, self.cells
        if 0 < words[_AT + 15] < time - self._written_at:
            words[_AT + 5] = 0
        out_w, in_w = (cells.power_w * ((words[_AT + place] ^ 0x8000) - 0x8000) / 10000 for place in (12, 13))
        wanted_w = min(short_w, out_w) if words[_AT + 5] & 2 else short_w
        wanted_w = max(wanted_w, -in_w) if words[_AT + 5] & 1 else wanted_w
        wanted_w = wanted_w if words[_AT + 17] else max(wanted_w, min(short_w, 0))
        per_percent_w = cells.capacity_wh / 100 * HOUR_S / step_s
        tapered_w = cells.power_w * min((101 - cells.percent) / (101 - _TAPERS_FROM_PERCENT), 1)
        most_in_w = min(tapered_w, (100 - cells.percent) * per_percent_w)
        most_out_w = min(cells.power_w, max(cells.percent - RESERVE_PERCENT, 0) * per_percent_w)
        self.given_w = round(min(max(wanted_w, -most_in_w), most_out_w))
        words |= {_AT + 8: round(10 * cells.percent), _AT + 47: max(-self.given_w, 0), _AT + 67: max(self.given_w, 0)}
