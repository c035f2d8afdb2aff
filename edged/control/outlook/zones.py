"""Several rooms. The model is of their mean, and each zone is known by how far it lies from that."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from edged.base import HOUR_S, Array, Index, Mask
from edged.control.outlook.comfort import Comfort

_LEARNS_IN_S = 3 * HOUR_S  # Of one hour of the day, and so in three days.
_FADES_S = 3 * HOUR_S  # Sun on one side, or an open door.
_ELSEWHERE_K = 6.0  # No room is so far from its set point while the others keep theirs.
_LACKS_K, _LACKS_FOR_S = 2.5, 6 * HOUR_S  # Nor does its own thermostat leave it so far short, for so long.


@dataclass(frozen=True)
class Zone:
    name: str
    comfort: Comfort


@dataclass(frozen=True, eq=False)
class Spread:
    """Arrays are by zone. NaN is what is not known."""

    usual_k: Array = field(default_factory=lambda: np.empty((24, 0)))  # By the local hour first.
    now_k: Array = field(default_factory=lambda: np.empty(0))
    scatter_k: Array | float = 0.0  # About `usual_k`.
    lacked_s: Array | float = 0.0
    is_misplaced: Mask = field(default_factory=lambda: np.empty(0, dtype=bool))

    def _usual_k(self, hours: Index | int) -> Array:
        return np.nan_to_num(np.where(np.isnan(self.usual_k[hours]), self.now_k, self.usual_k[hours]))

    def mean_c(self, zones_c: Array, hour: int) -> float | None:
        """A zone that is not read is taken to be where it usually is."""
        if len(self.now_k) != len(zones_c):
            return float(np.nanmean(zones_c)) if np.isfinite(zones_c).any() else None
        counts = np.isfinite(zones_c) & ~self.is_misplaced
        return float((zones_c - self._usual_k(hour) * (not counts.all()))[counts].mean()) if counts.any() else None

    def after(self, zones_c: Array, aims_c: Array, has_lever: Mask, hour: int, step_s: int) -> "Spread":
        """`aims_c` is what each zone's thermostat is set to, or else what is wished for it."""
        if len(self.now_k) != len(zones_c):
            self = Spread(np.full((24, len(zones_c)), np.nan), np.full(len(zones_c), np.nan))
        short_k = aims_c - zones_c
        kept = np.abs(short_k) < _LACKS_K
        stands_out = ~kept & (2 * kept.sum() >= np.isfinite(short_k).sum())
        lacked_s = (self.lacked_s + step_s) * (stands_out & has_lever & (short_k > 0))
        is_misplaced = (stands_out & (np.abs(short_k) > _ELSEWHERE_K) & ~has_lever) | (lacked_s >= _LACKS_FOR_S)
        self = replace(self, lacked_s=lacked_s, is_misplaced=is_misplaced)
        now_k = np.where(is_misplaced, np.nan, zones_c - (self.mean_c(zones_c, hour) or math.nan))
        usual_k, share = self.usual_k.copy(), step_s / _LEARNS_IN_S
        missed_k = np.nan_to_num(now_k - usual_k[hour])
        usual_k[hour] = np.where(np.isnan(usual_k[hour]), now_k, usual_k[hour] + share * missed_k)
        scatter_k = self.scatter_k + (np.abs(missed_k) - self.scatter_k) * share / 24
        return replace(self, usual_k=usual_k, now_k=now_k, scatter_k=scatter_k)

    def ahead_k(self, hours: Index, step_s: int) -> Array:
        """By zone and step. What is unusual now fades."""
        usual_k = self._usual_k(hours).T
        fading = np.exp(-np.arange(len(hours)) * step_s / _FADES_S)
        return np.asarray(usual_k + np.nan_to_num(self.now_k - usual_k[:, 0])[:, None] * fading)


def band_of_the_mean(bands_c: Array, spread: Spread, has_lever: Mask, hours: Index, step_s: int) -> Array:
    """From each zone's. Zones with a lever can all be at their limits at once; of the others, the worst binds."""
    low_c, setpoint_c, high_c = bands_c.mean(axis=1)
    if not (rides := ~has_lever & ~spread.is_misplaced).any():
        return np.array([low_c, setpoint_c, high_c])
    off_k, scatter_k = spread.ahead_k(hours, step_s), np.reshape(spread.scatter_k, (-1, 1))
    worst_c = (bands_c[0] - off_k + scatter_k)[rides].max(axis=0)
    # The worst zone keeps half of the way from its limit to its set point.
    raised_k = max((worst_c - (low_c + setpoint_c) / 2).max(), 0)
    return np.array([worst_c, setpoint_c + raised_k, (bands_c[2] - off_k)[rides].min(axis=0)])
